"""A unit's last pass counts whole, even where the passes are in two files, so the next run merges such units again.

Only a partition in which that changes a reading becomes stale.
"""

from fabdata.sql import Connection, table_columns


def migrate(con: Connection) -> None:
    if table_columns(con, "internal", "units"):
        con.execute(
            """INSERT INTO internal.pending
            SELECT step, unit FROM internal.units JOIN internal.pieces USING (step, unit)
            WHERE conflicts > 0 GROUP BY ALL HAVING min(pieces.time) < max(pieces.time)
                OR step IN (SELECT step FROM internal.steps WHERE units_from IS NOT NULL)"""
        )

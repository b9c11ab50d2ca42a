"""`missing` and `valid` allow for single precision, so the next run interprets files with typed columns again.

Only a partition in which that changes a reading becomes stale.
"""

from fabdata.sql import Connection, table_columns


def migrate(con: Connection) -> None:
    if table_columns(con, "internal", "files"):
        typed = "SELECT source FROM internal.files WHERE style = 'typed'"
        con.execute(f"DELETE FROM internal.sources WHERE source IN ({typed})")

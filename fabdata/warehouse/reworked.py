"""`internal.reworked`: the units of `measured` that passed their step more than once."""

from fabdata.sql import Connection, table_columns


def create_reworked(con: Connection) -> None:
    """Creates the table if it is not there yet."""
    con.execute("CREATE TABLE IF NOT EXISTS internal.reworked (step VARCHAR, unit VARCHAR, passes INTEGER)")


def reworked_units(con: Connection, step: str) -> dict[str, int]:
    """{unit's id: how many passes it made}, for those that made two or more. `measured` has the last pass."""
    if not table_columns(con, "internal", "reworked"):
        return {}
    return dict(con.execute("SELECT unit, passes FROM internal.reworked WHERE step = ? ORDER BY 1", [step]).fetchall())

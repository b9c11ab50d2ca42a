"""Earlier readers took some files wrongly, so the next load reads those at hand again, and the others from `raw`.

Only a partition in which that changes a reading becomes stale. A database is not asked for its rows again.
"""

from fabdata.sql import Connection, table_columns


def migrate(con: Connection) -> None:
    if table_columns(con, "internal", "files"):
        con.execute(
            "UPDATE internal.files SET dialect = 'outdated:' || dialect WHERE NOT starts_with(name, '<query>/')"
        )
        con.execute("UPDATE internal.sources SET settings = 'outdated:' || settings")

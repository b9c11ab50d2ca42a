"""A file has a place beside its name, which follows the incoming folder when that is moved."""

from fabdata.sql import Connection, table_columns


def migrate(con: Connection) -> None:
    if table_columns(con, "internal", "files"):
        con.execute("CREATE OR REPLACE TABLE internal.files AS SELECT *, name AS place FROM internal.files")

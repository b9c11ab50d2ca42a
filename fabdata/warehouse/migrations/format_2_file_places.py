"""A file's place is kept beside its name, so that it can follow the incoming folder when that is moved."""

from fabdata.sql import Connection, table_columns


def migrate(con: Connection) -> None:
    if table_columns(con, "internal", "files"):
        con.execute("CREATE OR REPLACE TABLE internal.files AS SELECT *, name AS place, 0 AS age FROM internal.files")

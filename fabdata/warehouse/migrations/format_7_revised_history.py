"""Adds `_revised_at` to `history`. It is NULL in the rows that are there, as each stands for one estimate alone."""

from fabdata.sql import Connection, quote


def migrate(con: Connection) -> None:
    tables = (
        "SELECT table_name FROM duckdb_tables() WHERE database_name = current_database() AND schema_name = 'history'"
    )
    for (table,) in con.execute(tables).fetchall():
        con.execute(f"ALTER TABLE history.{quote(table)} ADD COLUMN IF NOT EXISTS _revised_at TIMESTAMPTZ")

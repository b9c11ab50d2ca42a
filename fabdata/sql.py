"""The little SQL that every table's owner needs. Users' text enters a statement only through here."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeAlias
from uuid import uuid4

import duckdb
import pandas as pd

Connection: TypeAlias = duckdb.DuckDBPyConnection


def quote(name: str) -> str:
    """A name as an SQL identifier."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Text as an SQL string, for the statements that take no bound parameters (ATTACH, COPY, CREATE VIEW)."""
    return "'" + text.replace("'", "''") + "'"


def is_among(column: str, texts: Iterable[str]) -> str:
    """SQL for "the column holds one of these texts". Unlike a join, it lets DuckDB pass over other row groups."""
    listed = ", ".join(map(literal, texts))
    return f"{column} IN ({listed})" if listed else "false"


def as_instant(microseconds: int | None) -> pd.Timestamp | None:
    """What SQL's `epoch_us` gave, in UTC."""
    return None if microseconds is None else pd.Timestamp(microseconds, unit="us", tz="UTC")


def from_instant(column: str, since: pd.Timestamp | None) -> str:
    """SQL for "is not before this instant, to the second". With None or NaT, any value meets it."""
    if since is None or pd.isna(since):
        return "true"
    return f"{column} >= {literal(since.replace(microsecond=0).isoformat())}::TIMESTAMPTZ"


def table_columns(con: Connection, schema: str, table: str) -> dict[str, str]:
    """A table's column names and types, in order. Empty if there is no such table."""
    # Not from duckdb_columns(), which lists every table's columns before it picks this one's.
    try:
        relation = con.sql(f"FROM {quote(schema)}.{quote(table)}")
    except duckdb.CatalogException:
        return {}
    return dict(zip(relation.columns, map(str, relation.types), strict=True))


@contextmanager
def transaction(con: Connection) -> Iterator[None]:
    """Commits at the end of the block. After an error it does not, and closing the connection rolls back."""
    con.begin()
    yield
    # If the caller swallowed an error that aborted the transaction, COMMIT would roll back without a word.
    con.execute("SELECT 1")
    con.commit()


@contextmanager
def registered(con: Connection, frame: object) -> Iterator[str]:
    """Lends a pandas or Arrow table to SQL, under the name yielded."""
    name = f"lent_{uuid4().hex}"
    con.register(name, frame)
    yield name
    # Not in a `finally`: after an error the transaction is aborted, and this would raise over the real cause.
    con.unregister(name)


def row_count(con: Connection, schema: str, table: str) -> int:
    """How many rows a table has. Zero if there is no such table."""
    if not table_columns(con, schema, table):
        return 0
    return con.execute(f"SELECT count(*) FROM {quote(schema)}.{quote(table)}").fetchall()[0][0]

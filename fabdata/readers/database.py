"""Reads a query's rows through SQLAlchemy. Nothing is written, and no message holds the password."""

import itertools
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus

import sqlalchemy as sa

from fabdata.errors import BusyFileError, RefusedFileError
from fabdata.names import fold, suggest
from fabdata.readers.stamp_sums import term_in_sql

_BATCH_ROWS = 10_000
# In seconds. A server that vanishes without a word would otherwise hold the run, and the warehouse, for hours.
_POSTGRES_PATIENCE = {"connect_timeout": 20, "keepalives_idle": 60, "keepalives_interval": 10, "keepalives_count": 6}
_EDGES_A_QUERY = 50
_EXTRAS = {"postgresql": "postgres", "mysql": "mysql", "mariadb": "mysql", "mssql": "mssql", "oracle": "oracle"}
_READ_ONLY = {
    "postgresql": "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
    "mysql": "SET SESSION TRANSACTION READ ONLY",
    "mariadb": "SET SESSION TRANSACTION READ ONLY",
    "oracle": "SET TRANSACTION READ ONLY",
    "sqlite": "PRAGMA query_only = ON",
}


@dataclass(frozen=True)
class RowTotals:
    count: int
    checksum: int | None
    """The sum of `term_of` over the rows' `changed`, if known."""

    def agree_with(self, other: "RowTotals") -> bool:
        checksums = {self.checksum, other.checksum} - {None}
        return self.count == other.count and len(checksums) < 2


class DatabaseQuery:
    """The user's query, on an open connection. `changed` is one of its columns."""

    def __init__(self, connection: sa.Connection, query: str, changed: str | None) -> None:
        self._connection = connection
        self._text = query.strip().removesuffix(";").replace(":", "\\:")
        self._inner = sa.text(self._text + "\n").columns().subquery("bbgc_rows")  # It may end in a comment.
        self._everything: sa.Select = sa.select(sa.text("*")).select_from(self._inner)
        self.names: list[str] = []
        """The query's columns. Known from the start with `changed`, and otherwise once `rows` was called."""
        self.changed_at = 0
        if changed:
            self.names = list(connection.execute(self._everything.where(sa.false())).keys())
            if fold(changed) not in map(fold, self.names):
                hint = suggest(changed, self.names)
                raise RefusedFileError(f'the query has no column "{changed}", which `changed` names. {hint}')
            self.changed_at = list(map(fold, self.names)).index(fold(changed))
            self._changed: sa.ColumnClause = sa.column(self.names[self.changed_at])

    def rows(self, most: int | None = None) -> Iterator[Sequence[Any]]:
        """All rows, or the first so many, from a cursor that streams."""
        return self._stream(sa.text(self._text) if most is None else self._everything.limit(most))

    def newest(self) -> Any:
        """The highest `changed`, or None."""
        return self._connection.scalar(sa.select(sa.func.max(self._changed)).select_from(self._inner))

    def unstamped(self) -> Iterator[Sequence[Any]]:
        """The rows whose `changed` is NULL."""
        return self._stream(self._everything.where(self._changed.is_(None)))

    def between(self, lower: Any, upper: Any) -> Iterator[Sequence[Any]]:
        """The rows with lower <= `changed` < upper, in its order. None is no limit."""
        return self._stream(self._everything.where(*self._range(lower, upper)).order_by(self._changed))

    def totals_below(self, edges: Sequence[Any], like: Any) -> list[RowTotals]:
        """For each of the rising edges: of the rows below it, and not below the one before. `like` is a `changed`."""
        term = term_in_sql(self._changed, like, self._connection.dialect.name)
        totals: list[RowTotals] = []
        for start in range(0, len(edges), _EDGES_A_QUERY):
            own = edges[start : start + _EDGES_A_QUERY]
            are_below = [self._changed < sa.literal(edge) for edge in own]
            sums: list[sa.ColumnElement] = [sa.func.count(sa.case((is_below, 1))) for is_below in are_below]
            if term is not None:
                sums += [sa.func.sum(sa.case((is_below, term))) for is_below in are_below]
            within = self._range(edges[start - 1] if start else None, own[-1])
            found = self._connection.execute(sa.select(*sums).select_from(self._inner).where(*within)).one()
            running = [int(each or 0) for each in found]
            checksums = [None] * len(own) if term is None else _steps_of(running[len(own) :])
            totals += map(RowTotals, _steps_of(running[: len(own)]), checksums)
        return totals

    def _range(self, lower: Any, upper: Any) -> list[sa.ColumnElement[bool]]:
        tests: list[sa.ColumnElement[bool]] = [self._changed.is_not(None)]
        if lower is not None:
            tests.append(self._changed >= sa.literal(lower))
        if upper is not None:
            tests.append(self._changed < sa.literal(upper))
        return tests

    def _stream(self, statement: sa.Executable) -> Iterator[Sequence[Any]]:
        result = self._connection.execute(statement, execution_options={"stream_results": True})
        self.names = list(result.keys())
        return (row for batch in result.partitions(_BATCH_ROWS) for row in batch)


def _steps_of(running: Sequence[int]) -> list[int]:
    return [total - before for before, total in itertools.pairwise([0, *running])]


@contextmanager
def connected(url_env: str, folder: Path) -> Iterator[sa.Connection]:
    """A read-only transaction that is never committed. A SQLite file is looked for in `folder` first.

    Raises:
        BusyFileError: The URL is not set or not usable, or the server failed, here or inside the block.
    """
    url = _url_in(url_env, folder)
    backend = url.get_backend_name()
    try:
        patience = _POSTGRES_PATIENCE if "psycopg" in url.get_driver_name() else {}
        arguments = {key: value for key, value in patience.items() if key not in url.query}
        with sa.create_engine(url, poolclass=sa.NullPool, connect_args=arguments).connect() as connection:
            if backend in _READ_ONLY:
                connection.exec_driver_sql(_READ_ONLY[backend])
            yield connection
        return
    except RefusedFileError:
        raise
    except ImportError as error:
        advice = f'Install it, or bbgc\'s extra "{_EXTRAS[backend]}".' if backend in _EXTRAS else "Install it."
        message = f"the driver {error.name} is missing. {advice}"
    except Exception as error:  # Each driver has errors of its own.
        cause = _without_secrets(str(getattr(error, "orig", None) or error), url).strip().partition("\n")[0]
        message = f"the database cannot be read: {cause.rstrip('.')}. Check the server, the URL and `query`."
    # Raised out here, so that the driver's error, which may spell the URL out, is not chained to it.
    raise BusyFileError(message)


def whole_table(connection: sa.Connection, table: str) -> str:
    """The query for all of `name` or `schema.name`."""
    return "SELECT * FROM " + ".".join(map(connection.dialect.identifier_preparer.quote, table.split(".")))


def _url_in(url_env: str, folder: Path) -> sa.URL:
    text = os.environ.get(url_env, "").strip()
    if not text:
        raise BusyFileError(f"the variable {url_env} is not set. Set it to the database's SQLAlchemy URL.")
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url and url.get_backend_name() == "sqlite":
        return _with_existing_file(url, folder)
    # After a bare @ in a password, the rest of it would be looked up as a host, and named in the error.
    if url is None or "@" in f"{url.host}{url.database}{list(url.query)}":
        raise BusyFileError(
            f"{url_env} does not hold a URL such as postgresql+psycopg://user:password@host/database. "
            "In a password, write @ as %40."
        )
    return url


def _with_existing_file(url: sa.URL, folder: Path) -> sa.URL:
    """SQLite would create a file that is not there."""
    if "uri" in url.query:
        return url
    name = url.database or ""
    path = next((path for path in (folder / name, Path(name)) if path.is_file()), None)
    if path is None:
        raise BusyFileError(f"there is no SQLite file {folder / name}.")
    return url.set(database=str(path))


def _without_secrets(text: str, url: sa.URL) -> str:
    secrets = [url.password or "", os.environ.get("PGPASSWORD", "")]
    for key, values in url.normalized_query.items():
        if any(word in key.lower() for word in ("pass", "pwd", "secret", "token", "odbc_connect")):
            secrets += values
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        for spelling in (secret, quote(secret, safe=""), quote_plus(secret)):
            text = text.replace(spelling, "***")
    return text

"""Which files the warehouse holds, which stand refused, and the settings under which they were read."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import PurePosixPath

import pyarrow as pa

from fabdata.config import Config
from fabdata.names import natural_key
from fabdata.readers.table import NumberStyle
from fabdata.sql import Connection, registered, table_columns

_TABLES = """
CREATE TABLE IF NOT EXISTS internal.files (
    id INTEGER, source VARCHAR, name VARCHAR, digest VARCHAR, dialect VARCHAR, style VARCHAR, columns VARCHAR[],
    rows BIGINT, notes VARCHAR[], shown VARCHAR, place VARCHAR
);
CREATE TABLE IF NOT EXISTS internal.refusals (source VARCHAR, file VARCHAR, digest VARCHAR, message VARCHAR);
CREATE TABLE IF NOT EXISTS internal.sources (source VARCHAR, settings VARCHAR);
"""


@dataclass(frozen=True)
class StoredFile:
    """An accepted version of a file. Only a rolling source keeps more than the last one."""

    id: int
    source: str
    name: str
    """The path as `files` matched it."""
    digest: str
    dialect: str
    """A digest of the settings that cut it into columns."""
    style: NumberStyle
    columns: Sequence[str]
    rows: int
    notes: Sequence[str]
    shown: Mapping[str, str] | None
    """See `Table.shown`."""
    place: str
    """The path that it would have now."""


@dataclass(frozen=True)
class Refusal:
    source: str
    file: str
    digest: str | None
    """None if the cause may pass while the content stays as it is."""
    message: str


def create_catalog(con: Connection) -> None:
    con.execute(_TABLES)


def precedence(name: str) -> tuple[str, str]:
    """Sorts files so that later ones win. The extension is left out, so that `day-fixed.csv` follows `day.csv`."""
    plain = name.removesuffix(".gz")
    return natural_key(plain.removesuffix(PurePosixPath(plain).suffix)), name


def stored_files(con: Connection, source: str) -> list[StoredFile]:
    """In order of precedence."""
    files = [StoredFile(*row[:-2], json.loads(row[-2]), row[-1]) for row in _rows_of(con, "files", source)]  # type: ignore[call-arg]
    return sorted(files, key=lambda file: (precedence(file.name), file.id))


def latest_versions(con: Connection, source: str) -> dict[str, tuple[str, str]]:
    """{name: (digest, dialect)}: all that a run with nothing to do needs to know of the files."""
    rows = _rows_of(con, "files", source, "id, name, digest, dialect")
    return {name: (digest, dialect) for _, name, digest, dialect in sorted(rows)}


def next_file_id(con: Connection) -> int:
    return con.execute("SELECT coalesce(max(id), 0) + 1 FROM internal.files").fetchall()[0][0]


def replace_files(con: Connection, gone: Sequence[int], added: Sequence[StoredFile]) -> None:
    if gone:
        con.execute(f"DELETE FROM internal.files WHERE {among('id', gone)}")
    if added:
        rows = [asdict(file) | {"shown": json.dumps(file.shown)} for file in added]
        with registered(con, pa.Table.from_pylist(rows)) as lent:
            con.execute(f"INSERT INTO internal.files BY NAME FROM {lent}")


def refusals_of(con: Connection, source: str) -> list[Refusal]:
    return sorted((Refusal(*row) for row in _rows_of(con, "refusals", source)), key=lambda each: precedence(each.file))


def refused_files(con: Connection, config: Config) -> list[Refusal]:
    """The files that stand refused. Each stays so until it changes or is removed, or the config settles it."""
    return [refusal for source in config.sources for refusal in refusals_of(con, source)]


def source_settings(con: Connection, source: str) -> str | None:
    """A digest of the config under which the source's pieces were made. None if they never were."""
    return next((row[0] for row in _rows_of(con, "sources", source, "settings")), None)


def record_source(con: Connection, source: str, settings: str, refusals: Sequence[Refusal]) -> None:
    for table in ("sources", "refusals"):
        con.execute(f"DELETE FROM internal.{table} WHERE source = ?", [source])
    con.execute("INSERT INTO internal.sources VALUES (?, ?)", [source, settings])
    if refusals:
        columns = {field.name: [getattr(each, field.name) for each in refusals] for field in fields(Refusal)}
        with registered(con, pa.table(columns)) as lent:
            con.execute(f"INSERT INTO internal.refusals BY NAME FROM {lent}")


def among(column: str, ids: Iterable[int]) -> str:
    """SQL for "is one of these files". The range lets DuckDB skip the row groups of all others."""
    known = sorted(ids)
    return f"({column} BETWEEN {known[0]} AND {known[-1]} AND {column} IN ({str(known)[1:-1]}))" if known else "false"


def _rows_of(con: Connection, table: str, source: str, columns: str = "*") -> list[tuple]:
    if not table_columns(con, "internal", table):
        return []
    return con.execute(f"SELECT {columns} FROM internal.{table} WHERE source = ?", [source]).fetchall()

"""Which files the warehouse holds, which stand refused, and the settings under which they were read.

The queries find nothing in a warehouse that has never loaded a file. The writes need `create_catalog` first.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from functools import lru_cache
from pathlib import PurePosixPath

import pyarrow as pa

from fabdata.config import Config
from fabdata.names import natural_key
from fabdata.readers.table import NumberStyle
from fabdata.sql import Connection, literal, registered, table_columns

_TABLES = """
CREATE TABLE IF NOT EXISTS internal.files (
    id INTEGER, source VARCHAR, name VARCHAR, digest VARCHAR, dialect VARCHAR, style VARCHAR, columns VARCHAR[],
    rows BIGINT, notes VARCHAR[], shown VARCHAR, place VARCHAR, age INTEGER
);
CREATE TABLE IF NOT EXISTS internal.refusals (source VARCHAR, file VARCHAR, digest VARCHAR, message VARCHAR);
CREATE TABLE IF NOT EXISTS internal.sources (source VARCHAR, settings VARCHAR);
"""
OUTDATED = "outdated:"
"""A migration puts this before a file's `dialect` and a source's settings, where this version may read otherwise."""


@dataclass(frozen=True)
class FileVersion:
    """An accepted version of a file. Only a rolling source keeps more than the last one."""

    id: int
    """Later versions have higher ids."""
    name: str
    """The path as `files` matched it when it was read."""
    place: str
    """The path that it has now, or would have were it not archived. It differs from `name` after a move."""
    age: int
    """0, unless `files` has left the file's folder behind; then how many times it has turned to a new one since."""
    digest: str
    dialect: str
    """A digest of the settings that cut it into columns."""
    rows: int


@dataclass(frozen=True)
class StoredFile(FileVersion):
    """A version with all that it takes to read it back from `raw`."""

    source: str
    style: NumberStyle
    columns: Sequence[str]
    notes: Sequence[str]
    shown: Mapping[str, str] | None
    """See `TextTable.shown`."""


@dataclass(frozen=True)
class Refusal:
    """A file that was not loaded, or a pattern whose folder has vanished."""

    source: str
    file: str
    digest: str | None
    """None if the cause may pass while the content stays as it is."""
    message: str


def create_catalog(con: Connection) -> None:
    """Creates the tables that are not there yet."""
    con.execute(_TABLES)


@lru_cache(maxsize=1 << 17)
def precedence(name: str) -> tuple[str, str]:
    """Sorts paths so that later ones win. The extension is left out, so that `day-fixed.csv` follows `day.csv`."""
    plain = name.removesuffix(".gz")
    return natural_key(plain.removesuffix(PurePosixPath(plain).suffix)), name


def stored_files(con: Connection, source: str) -> list[StoredFile]:
    """A source's files in order of precedence: where two give one cell, the later wins."""
    if not table_columns(con, "internal", "files"):
        return []
    names = [field.name for field in fields(StoredFile)]
    rows = con.execute(f"SELECT {', '.join(names)} FROM internal.files WHERE source = {literal(source)}").fetchall()
    records = [dict(zip(names, row, strict=True)) for row in rows]
    files = [StoredFile(**record | {"shown": json.loads(record["shown"])}) for record in records]
    return sorted(files, key=lambda file: (-file.age, precedence(file.place), file.id))


def file_versions(con: Connection, source: str) -> list[FileVersion]:
    """A source's files, oldest first. Quicker than `stored_files`."""
    return versions_by_source(con, source).get(source, [])


def versions_by_source(con: Connection, only: str | None = None) -> dict[str, list[FileVersion]]:
    """As `file_versions`, for every source that has files, whether or not it is still in the config."""
    by_source: dict[str, list[FileVersion]] = {}
    if table_columns(con, "internal", "files"):
        names = ", ".join(field.name for field in fields(FileVersion))
        wanted = "true" if only is None else f"source = {literal(only)}"
        found = con.execute(f"SELECT source, {names} FROM internal.files WHERE {wanted} ORDER BY id")
        for source, *described in found.fetchall():
            by_source.setdefault(source, []).append(FileVersion(*described))
    return by_source


def stored_sources(con: Connection) -> list[str]:
    """The sources that have files, whether or not they are still in the config."""
    if not table_columns(con, "internal", "files"):
        return []
    return [row[0] for row in con.execute("SELECT DISTINCT source FROM internal.files ORDER BY 1").fetchall()]


def next_file_id(con: Connection) -> int:
    """Higher than that of any stored file, of any source."""
    return con.execute("SELECT coalesce(max(id), 0) + 1 FROM internal.files").fetchall()[0][0]


def replace_files(con: Connection, gone: Sequence[int], added: Sequence[StoredFile]) -> None:
    """Deletes the entries with the ids in `gone`, then inserts `added`."""
    if gone:
        con.execute(f"DELETE FROM internal.files WHERE {among('id', gone)}")
    if added:
        rows = [asdict(file) | {"shown": json.dumps(file.shown)} for file in added]
        with registered(con, pa.Table.from_pylist(rows)) as lent:
            con.execute(f"INSERT INTO internal.files BY NAME FROM {lent}")


def record_dialect(con: Connection, ids: Sequence[int], dialect: str) -> None:
    """Notes that these files' cells are what this dialect gives."""
    if ids:
        con.execute(f"UPDATE internal.files SET dialect = ? WHERE {among('id', ids)}", [dialect])


def refusals_by_source(con: Connection) -> dict[str, list[Refusal]]:
    """What the last load of each source refused, in order of the files' names. Leaves out those with none."""
    by_source: dict[str, list[Refusal]] = {}
    if table_columns(con, "internal", "refusals"):
        rows = con.execute("SELECT source, file, digest, message FROM internal.refusals").fetchall()
        for refusal in sorted((Refusal(*row) for row in rows), key=lambda refusal: precedence(refusal.file)):
            by_source.setdefault(refusal.source, []).append(refusal)
    return by_source


def refused_files(con: Connection, config: Config) -> list[Refusal]:
    """The files that stand refused. Each stays so until it changes or is removed, or the config settles it."""
    refusals = refusals_by_source(con)
    return [refusal for source in config.sources for refusal in refusals.get(source, ())]


def settings_by_source(con: Connection) -> dict[str, str]:
    """A digest of the config under which each source's files were interpreted. Leaves out those yet to be."""
    if not table_columns(con, "internal", "sources"):
        return {}
    return dict(con.execute("SELECT source, settings FROM internal.sources").fetchall())


def record_source(con: Connection, source: str, settings: str, refusals: Sequence[Refusal]) -> None:
    """Stores what `settings_by_source` and `refusals_by_source` will give."""
    forget_source(con, source)
    con.execute("INSERT INTO internal.sources VALUES (?, ?)", [source, settings])
    if refusals:
        with registered(con, pa.Table.from_pylist([asdict(refusal) for refusal in refusals])) as lent:
            con.execute(f"INSERT INTO internal.refusals BY NAME FROM {lent}")


def forget_source(con: Connection, source: str) -> None:
    """Clears its settings and refusals, so that the next load interprets its files anew. The files stay."""
    for table in ("sources", "refusals"):
        con.execute(f"DELETE FROM internal.{table} WHERE source = ?", [source])


def among(column: str, ids: Iterable[int]) -> str:
    """SQL for "is one of these files". The range lets DuckDB skip the row groups of all others."""
    known = sorted(ids)
    if not known:
        return "false"
    return f"({column} BETWEEN {known[0]} AND {known[-1]} AND {column} IN ({', '.join(map(str, known))}))"

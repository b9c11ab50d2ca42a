"""Which tables the snapshot has, which rows go to which of their files, and the manifest of what has been written."""

import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self, TypeAlias

from fabdata.drafts import replacing
from fabdata.names import natural_key, percent_encoded
from fabdata.sql import Connection, literal, quote
from fabdata.warehouse.quality_tables import TABLES

_STEP_SCHEMAS = ("imputed", "uncertainty", "history")
SCHEMAS = (*_STEP_SCHEMAS, "quality", "models", "internal")
MANIFEST = "manifest.json"

# A file takes new partitions until it has this many. Writing one costs about as much as 50,000 cells do.
_CELLS_A_FILE = 200_000
_CELLS_A_GAP = 15
_NO_KEY = ""
_LONGEST_STEM = 80  # Windows allows a path 260 characters, and Linux a name 255 bytes.
# Windows takes these names for devices, whatever their extension, so their first letter is encoded too.
_UNSAFE_IN_A_NAME = r"(?i)[^\w -]|^(?=(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]) *$)."

KeysByFile: TypeAlias = dict[str, list[list[str]]]
"""For each way of cutting tables up, the keys that each file holds."""


@dataclass(frozen=True)
class PublishedTable:
    """A table of the warehouse that the snapshot has too."""

    schema: str
    name: str
    columns: tuple[str, ...]

    @property
    def sql(self) -> str:
        return f"{self.schema}.{quote(self.name)}"

    @property
    def folder(self) -> str:
        """Holds its files. It is named like one, which lets most tools read it as one."""
        stem = percent_encoded(self.name, _UNSAFE_IN_A_NAME)
        if len(stem) > _LONGEST_STEM:
            stem = f"{stem[: _LONGEST_STEM - 17]}~{digest(self.name)}"
        return f"{self.schema}/{stem}.parquet"


@dataclass(frozen=True)
class Part:
    """The rows of a table that share a file."""

    number: int
    condition: str
    """Selects them, in SQL."""
    version: str
    """Changes when they do."""

    @property
    def name(self) -> str:
        return f"{self.number:05d}.parquet"

    @property
    def is_first(self) -> bool:
        return self.number == 0


class WrittenFile(NamedTuple):
    version: str
    rows: int
    exists: bool


@dataclass
class Manifest:
    """What the snapshot's folder holds. Whatever it lacks is written again."""

    version: str = ""
    """The `warehouse_version` that the whole snapshot shows. Empty if it is behind."""
    catalog: str = ""
    """A digest of what `results.duckdb` lists."""
    shares: KeysByFile = field(default_factory=dict)
    files: dict[str, dict[str, WrittenFile]] = field(default_factory=dict)
    """By a table's folder, and then by name."""

    @classmethod
    def read(cls, snapshot: Path) -> Self:
        """An empty one if there is none, or if it is damaged or of another version of bbgc."""
        try:
            stored = json.loads((snapshot / MANIFEST).read_text(encoding="utf-8"))
            files = {
                table: {name: WrittenFile(*file) for name, file in written.items()}
                for table, written in stored["files"].items()
            }
            return cls(stored["version"], stored["catalog"], dict(stored["shares"]), files)
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return cls()

    def write(self, snapshot: Path) -> None:
        with replacing(snapshot / MANIFEST, sole_writer=True) as draft:
            draft.write_text(json.dumps(vars(self)), encoding="utf-8")

    def forget_missing_files(self, snapshot: Path) -> None:
        for table, written in self.files.items():
            try:
                present = {entry.name for entry in os.scandir(snapshot / table)}
            except OSError:
                present = set()
            for name in [name for name, file in written.items() if file.exists and name not in present]:
                del written[name]
                self.version = ""


class _Slice(NamedTuple):
    """The rows that have one value of a table's key."""

    version: int
    cells: int


class _Cut(NamedTuple):
    """A way of cutting tables up. Those that have the same `name` are cut at the same places."""

    name: str
    key: str
    """In SQL."""


# Every write to what a table says of a partition or a fit also changes its record, so the records stand for the rows.
_PARTITION_CELLS = f"sum(cells + {_CELLS_A_GAP} * gaps)"
_SLICES_OF_STEPS = f"""SELECT step, partition, sum(hash(held)), {_PARTITION_CELLS}
    FROM models.partitions AS held GROUP BY ALL ORDER BY max(written_at)"""
_SLICES = {
    "partition": f"SELECT partition, sum(hash(held)), {_PARTITION_CELLS} FROM models.partitions AS held GROUP BY ALL",
    "day": "SELECT day::VARCHAR, sum(hash(held)), sum(rows * variables) FROM models.fits AS held GROUP BY ALL",
}
# The records do not say which rows of these have changed, so their own rows are read.
_OWN_KEYS = {"track_record": "epoch_us(measured_at) // 86400000000", "rejects": "_file_id"}


def digest(*described: object) -> str:
    """A short text that changes with anything in `described`, which JSON must be able to hold."""
    return hashlib.blake2b(json.dumps(described).encode(), digest_size=8).hexdigest()


def published_tables(con: Connection) -> list[PublishedTable]:
    """The results, with the internal tables that the views of `quality` read. Empty until a partition is written."""
    found = con.execute(
        """SELECT schema_name, table_name, list(column_name ORDER BY column_index)
        FROM duckdb_columns() SEMI JOIN duckdb_tables() USING (database_name, schema_name, table_name)
        WHERE database_name = current_database() AND schema_name IN ?
            AND (schema_name != 'internal' OR 'internal.' || table_name IN ?)
        GROUP BY ALL ORDER BY ALL""",
        [list(SCHEMAS), list(TABLES.values())],
    ).fetchall()
    tables = [PublishedTable(schema, name, tuple(columns)) for schema, name, columns in found]
    return tables if any(table.sql == 'models."partitions"' for table in tables) else []


def warehouse_version(con: Connection, tables: Sequence[PublishedTable], snapshot: Path) -> str:
    """Changes with the rows or columns of any of these tables, and when the snapshot's folder moves."""
    telling = [table for table in tables if table.sql in ('models."partitions"', 'quality."rejects"')]
    sums = [con.execute(f"SELECT sum(hash(held)) FROM {table.sql} AS held").fetchall() for table in telling]
    return digest(str(snapshot), sums, [(table.sql, table.columns) for table in tables])


def plan_parts(
    con: Connection, tables: Sequence[PublishedTable], shares: KeysByFile
) -> dict[PublishedTable, list[Part]]:
    """The files that each table should have. Keys that are new are added to `shares`."""
    slices: dict[str, dict[str, _Slice]] = defaultdict(dict)
    for step, key, version, cells in con.execute(_SLICES_OF_STEPS).fetchall():
        slices[f"step {step.lower()}"][key] = _Slice(version, cells)
    has_fits = any(table.sql == 'models."fits"' for table in tables)
    versions: dict[str, list[str]] = {}
    parts = {}
    for table in tables:
        cut = _Cut(f"step {table.name.lower()}", "_partition") if table.schema in _STEP_SCHEMAS else _shared_cut(table)
        if cut.name not in versions:
            if table.schema not in _STEP_SCHEMAS and (cut.name != "day" or has_fits):
                slices[cut.name] = _read_slices(con, table, cut)
            files = shares.setdefault(cut.name, [[]])
            _share_out(slices[cut.name], files)
            versions[cut.name] = [digest([(key, slices[cut.name].get(key)) for key in keys]) for keys in files]
        files = shares[cut.name]
        parts[table] = [
            Part(number, _condition(cut.key, files, number), digest(version, table.columns))
            for number, version in enumerate(versions[cut.name])
        ]
    return parts


def _shared_cut(table: PublishedTable) -> _Cut:
    """A table that all steps share has its key after `step`."""
    if table.name not in _OWN_KEYS and (key := next(iter(table.columns[1:]), "")) in _SLICES:
        return _Cut(key, quote(key))
    return _Cut(table.sql, _OWN_KEYS.get(table.name, "NULL"))


def _read_slices(con: Connection, table: PublishedTable, cut: _Cut) -> dict[str, _Slice]:
    of_own_rows = f"""SELECT ({cut.key})::VARCHAR, sum(hash(held)), count(*) * {len(table.columns)}
        FROM {table.sql} AS held GROUP BY ALL"""
    found = con.execute(_SLICES.get(cut.name, of_own_rows)).fetchall()
    return {key or _NO_KEY: _Slice(version, cells) for key, version, cells in found}


def _share_out(slices: Mapping[str, _Slice], files: list[list[str]]) -> None:
    """Gives each new key to the last file, or to a new one if that is full."""
    placed = {key for keys in files for key in keys}
    cells = sum(slices[key].cells for key in files[-1] if key in slices)
    for key in sorted(set(slices) - placed, key=natural_key):
        if key == _NO_KEY:
            files[0].append(key)
            continue
        if cells >= _CELLS_A_FILE:
            files.append([])
            cells = 0
        files[-1].append(key)
        cells += slices[key].cells


def _condition(key: str, files: Sequence[Sequence[str]], number: int) -> str:
    """The first file holds every row that no other does, so that none is lost for lack of a record."""
    if len(files) == 1:
        return "true"
    if number:
        return f"{key} IN ({', '.join(map(literal, files[number]))})"
    others = ", ".join(literal(value) for keys in files[1:] for value in keys)
    return f"({key} IS NULL OR {key} NOT IN ({others}))"

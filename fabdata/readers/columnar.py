"""Reads Parquet, and a table in another DuckDB file."""

from collections.abc import Iterable
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fabdata.config.sources import Dialect
from fabdata.errors import BusyFileError, RefusedFileError
from fabdata.names import fold, listed, suggest
from fabdata.readers import limits
from fabdata.readers.table import POINTED_NUMBER, TextTable, name_columns
from fabdata.sql import Connection, literal, quote

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def read_parquet(path: Path, dialect: Dialect) -> TextTable:
    try:
        with path.open("rb") as file:
            parquet = pq.ParquetFile(file)
            facts = parquet.metadata
            limits.check_cells(facts.num_rows, facts.num_columns)
            size = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
            limits.check_unpacked(size, path.stat().st_size)
            stored = parquet.read()
    except (pa.ArrowException, OSError) as error:
        raise RefusedFileError(
            f"it is cut short or damaged ({str(error).splitlines()[0]}). It is read again when it changes."
        ) from None
    # pandas stores an index that has no name, and it is not a reading.
    columns = [at for at, name in enumerate(stored.column_names) if not name.startswith("__index_level_")]
    return _as_text(stored.select(columns), dialect, {})


def read_duckdb(path: Path, dialect: Dialect) -> TextTable:
    try:
        with duckdb.connect(config={"autoinstall_known_extensions": False, "python_enable_replacements": False}) as con:
            con.execute(f"ATTACH {literal(str(path.resolve()))} AS plant (TYPE duckdb, READ_ONLY); USE plant")
            # A view in someone else's file could reach for any other file, or for the network.
            con.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false; SET enable_external_access = false")
            name, relation = _choose_table(con, dialect.table)
            described = con.execute(f"DESCRIBE {relation}").fetchall()
            limits.check_cells(con.execute(f"SELECT count(*) FROM {relation}").fetchall()[0][0], len(described))
            stored = con.sql(f"SELECT * FROM {relation}").to_arrow_table()
    except duckdb.Error as error:
        raise BusyFileError(
            f"DuckDB cannot read it: {str(error).splitlines()[0]}. If a program has it open for writing, close that."
        ) from None
    return _as_text(stored, dialect, {"table": name})


def _choose_table(con: Connection, wanted: str | None) -> tuple[str, str]:
    found = con.execute(
        "SELECT table_schema, table_name FROM information_schema.tables WHERE table_catalog = 'plant' ORDER BY ALL"
    ).fetchall()
    tables = {
        name if schema == "main" else f"{schema}.{name}": f"{quote(schema)}.{quote(name)}" for schema, name in found
    }
    if wanted is None and len(tables) == 1:
        return next(iter(tables.items()))
    if wanted is None:
        raise RefusedFileError(
            f"it has the tables {listed(tables)}. Name one in `table`." if tables else "it is empty."
        )
    for name, relation in tables.items():
        if fold(wanted) in (fold(name), fold(f"main.{name}")):
            return name, relation
    raise RefusedFileError(f'it has no table "{wanted}". {suggest(wanted, tables)} Check `table`.')


def _as_text(stored: pa.Table, dialect: Dialect, guesses: dict[str, str | int | bool]) -> TextTable:
    names = list(name_columns(stored.column_names, dialect.names, [False] * stored.num_columns).values())
    texts = {name: _column_text(column) for name, column in zip(names, stored.columns, strict=True)}
    others = [name for name, text in texts.items() if text is None]
    return TextTable(
        cells=pa.table({name: text for name, text in texts.items() if text is not None}),
        lines=np.arange(1, len(stored) + 1, dtype=np.int32),
        style="typed",
        guesses=guesses,
        notes=(f"passed over {listed(others)}: not numbers, text or times",) if others else (),
        stored=stored.rename_columns(names),
    )


def _column_text(column: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """Arrow spells a double with the fewest digits that read back to the same bits."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_floating(column.type):
        column = column.cast(pa.float64())
        return pc.if_else(pc.is_nan(column), None, column).cast(pa.string())
    if pa.types.is_duration(column.type):
        counts = column.cast(pa.int64()).to_pylist()
        return _spelled_durations(count and count / _PER_SECOND[column.type.unit] for count in counts)
    if pa.types.is_interval(column.type):
        spans = (None if span is None or span.months else span for span in column.to_pylist())
        return _spelled_durations(span and span.days * 86_400 + span.nanoseconds / 1e9 for span in spans)
    if pa.types.is_timestamp(column.type):
        zone = column.type.tz and "UTC"  # Arrow rounds on the local clock, and fails in the hour that repeats.
        column = column.cast(pa.timestamp(column.type.unit, zone))
        in_whole_seconds = pc.floor_temporal(column, unit="second").equals(column)
        column = column.cast(pa.timestamp("s" if in_whole_seconds else "us", zone), safe=False)
    try:
        text = column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    if pa.types.is_decimal(column.type) or pa.types.is_temporal(column.type) or pa.types.is_integer(column.type):
        return text
    return pc.replace_substring_regex(text, POINTED_NUMBER, r"\1 ")


def _spelled_durations(seconds: Iterable[float | None]) -> pa.ChunkedArray:
    """As ISO 8601 does. A bare number could be mixed with those of another file, which count something else."""
    texts = [
        None if each is None else f"{'-' * (each < 0)}PT{abs(each):.9f}".rstrip("0").rstrip(".") for each in seconds
    ]
    return pa.chunked_array([[text and f"{text}S" for text in texts]], pa.string())

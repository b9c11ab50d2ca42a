"""Keeps each file's `UnitReadings`, so that a new file has to be merged only with those that share a unit with it.

`internal.pieces` has a row for each step, file and unit; `internal.piece_variables` one for each step, file and column;
`internal.pending` one for each unit whose row in `measured` is out of date. `internal.piece_passes` has a row for
each unit that was reworked within a file, and `internal.visits` what a file tells a step whose source has `during`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config import Config
from fabdata.loading.row_buffer import RowBuffer
from fabdata.loading.unit_readings import UnitReadings, lists_of, split_keys
from fabdata.names import fold
from fabdata.readings import Numbers, Tally
from fabdata.sql import Connection, registered, table_columns
from fabdata.warehouse.catalog import StoredFile, among
from fabdata.warehouse.step_rows import UNIT_SEPARATOR

_TABLES = """
CREATE TABLE IF NOT EXISTS internal.pieces (
    step VARCHAR, file_id INTEGER, unit VARCHAR, time BIGINT, labels VARCHAR, numbers BLOB, states BLOB,
    words VARCHAR[], lines INTEGER[]
);
CREATE TABLE IF NOT EXISTS internal.piece_variables (
    step VARCHAR, file_id INTEGER, position INTEGER, name VARCHAR, folded VARCHAR,
    numbers BIGINT, distinct_numbers BIGINT, words BIGINT, distinct_words BIGINT
);
CREATE TABLE IF NOT EXISTS internal.pending (step VARCHAR, unit VARCHAR);
CREATE TABLE IF NOT EXISTS internal.piece_passes (step VARCHAR, file_id INTEGER, unit VARCHAR, passes INTEGER);
CREATE TABLE IF NOT EXISTS internal.visits (
    step VARCHAR, file_id INTEGER, unit VARCHAR, lot VARCHAR, place VARCHAR, start BIGINT, stop BIGINT
);
"""


@dataclass(frozen=True)
class SelectedColumn:
    """A column that a step selects, in any of its files."""

    name: str
    """As the config spells it, else as the first file does."""
    is_variable: bool
    """False if it holds text."""


def create_reading_tables(con: Connection) -> None:
    """Creates those that are not there yet."""
    con.execute(_TABLES)


def store_readings(
    buffer: RowBuffer, step: str, file_id: int, readings: UnitReadings, tallies: Sequence[Tally]
) -> None:
    """`tallies` has one for each variable. The units are left pending, for `measured` to take up."""

    def add(table: str, columns: Mapping[str, object]) -> None:
        buffer.add(table, _of_file(pa.table(columns), step, file_id))

    count = len(readings.units)
    labels = [column.fill_null("") for column in readings.labels]
    no_lines = lists_of(pa.array([], pa.int32()), np.zeros(count))
    units = {
        "unit": readings.units,
        "time": readings.times,
        "labels": pc.binary_join_element_wise(*labels, UNIT_SEPARATOR) if labels else pa.repeat("", count),
        "numbers": _row_blobs(readings.cells.values.astype("<f8", copy=False)),
        "states": _row_blobs(readings.cells.states),
        "words": lists_of(readings.words, readings.cells.flagged.sum(axis=1)),
        "lines": no_lines if readings.lines is None else readings.lines,
    }
    add("internal.pieces", units)
    if (is_reworked := readings.pass_counts > 1).any():
        reworked = {"unit": readings.units.filter(is_reworked), "passes": readings.pass_counts[is_reworked]}
        add("internal.piece_passes", reworked)

    variables = {
        "position": np.arange(len(readings.variables)),
        "name": pa.array(readings.variables, pa.string()),
        "folded": pa.array(map(fold, readings.variables), pa.string()),
    }
    for field in fields(Tally):
        variables[field.name] = np.array([getattr(tally, field.name) for tally in tallies], np.int64)
    add("internal.piece_variables", variables)

    # A file with no rows may still bring a column, so the step is pending even if no unit is.
    pending = readings.units if count else pa.nulls(1, pa.string())
    buffer.add("internal.pending", pa.table({"step": pa.repeat(step, len(pending)), "unit": pending}))


def store_visits(buffer: RowBuffer, step: str, file_id: int, visits: pa.Table) -> None:
    """`visits` are as `visits_in` gives them. Their units are left pending."""
    buffer.add("internal.visits", _of_file(visits, step, file_id))
    buffer.add("internal.pending", pa.table({"step": pa.repeat(step, len(visits)), "unit": visits["unit"]}))


def _of_file(rows: pa.Table, step: str, file_id: int) -> pa.Table:
    rows = rows.append_column("step", pa.repeat(step, len(rows)))
    return rows.append_column("file_id", pa.array(np.full(len(rows), file_id, np.int32)))


def delete_readings(con: Connection, file_ids: Iterable[int]) -> None:
    """Their units are left pending, for `measured` to take up."""
    theirs = among("file_id", file_ids)
    for table in ("pieces", "visits"):
        con.execute(f"INSERT INTO internal.pending SELECT DISTINCT step, unit FROM internal.{table} WHERE {theirs}")
    for table in ("pieces", "piece_variables", "piece_passes", "visits"):
        con.execute(f"DELETE FROM internal.{table} WHERE {theirs}")


def pending_steps(con: Connection) -> set[str]:
    """The steps with readings that `measured` has yet to take up."""
    if not table_columns(con, "internal", "pending"):
        return set()
    return {row[0] for row in con.execute("SELECT DISTINCT step FROM internal.pending").fetchall()}


def has_units(con: Connection, step: str) -> bool:
    return bool(con.execute("SELECT 1 FROM internal.pieces WHERE step = ? LIMIT 1", [step]).fetchall())


def shared_units(con: Connection, file_id: int, other_id: int) -> float:
    """Of the units of whichever file has fewer, the share that both have. 0 if one has none."""
    in_both, fewest = con.execute(
        """SELECT count_if(in_one AND in_other), least(count_if(in_one), count_if(in_other)) FROM (
            SELECT bool_or(file_id = $one) AS in_one, bool_or(file_id = $other) AS in_other
            FROM internal.pieces WHERE file_id IN ($one, $other) GROUP BY step, unit
        )""",
        {"one": file_id, "other": other_id},
    ).fetchall()[0]
    return in_both / fewest if fewest else 0


def variables_lacking(con: Connection, file_id: int, other_id: int) -> bool:
    """Whether the first file has numbers for a variable that the other does not have."""
    of_file = "SELECT step, folded FROM internal.piece_variables WHERE file_id = ?"
    return bool(con.execute(f"{of_file} AND numbers > 0 EXCEPT {of_file}", [file_id, other_id]).fetchall())


def selected_columns(con: Connection, config: Config, step: str, files: Sequence[StoredFile]) -> list[SelectedColumn]:
    """The step's columns in order of first appearance in `files`, which are in order of precedence.

    One that `columns` names in full is a variable whatever it holds.
    """
    ranks = pa.table({"file_id": pa.array([file.id for file in files], pa.int32()), "rank": np.arange(len(files))})
    with registered(con, ranks) as ranked:
        found = con.execute(
            f"""SELECT arg_min(name, rank), sum(numbers), sum(distinct_numbers), sum(words), sum(distinct_words)
            FROM internal.piece_variables JOIN {ranked} USING (file_id) WHERE step = ?
            GROUP BY folded ORDER BY min((rank << 32) + position)""",
            [step],
        ).fetchall()
    columns = []
    for name, *counts in found:
        in_config = config.steps[step].spelling_of(name)
        columns.append(SelectedColumn(in_config or name, bool(in_config) or Tally(*counts).numeric))
    return columns


def fetch_readings(
    con: Connection, config: Config, step: str, files: Sequence[StoredFile], units: pa.Array
) -> dict[int, UnitReadings]:
    """These units' rows from each of `files` that has any, by the file's id and in the order of `files`."""
    with registered(con, pa.table({"unit": units})) as lent:
        wanted = f"FROM internal.pieces SEMI JOIN {lent} USING (unit) WHERE step = ?"
        in_files = among("file_id", (file.id for file in files))
        ids = {row[0] for row in con.execute(f"SELECT DISTINCT file_id {wanted} AND {in_files}", [step]).fetchall()}
        rows = con.sql(
            f"""SELECT pieces.*, coalesce(passes, 1) AS passes FROM ({wanted} AND {among("file_id", ids)}) AS pieces
            LEFT JOIN internal.piece_passes USING (step, file_id, unit)""",
            params=[step],
        ).to_arrow_table()
    names = con.execute(
        f"""SELECT file_id, list(name ORDER BY position) FROM internal.piece_variables
        WHERE step = ? AND {among("file_id", ids)} GROUP BY file_id""",
        [step],
    )
    variables_of_file = dict(names.fetchall())
    if (np.diff(rows["file_id"].to_numpy()) < 0).any():
        rows = rows.sort_by("file_id")
    file_of_row = rows["file_id"].to_numpy()
    labels = split_keys(rows["labels"].combine_chunks(), len(config.own_labels(step)))
    labels = [pc.if_else(pc.equal(column, ""), None, column) for column in labels]

    found = {}
    for file_id in (file.id for file in files if file.id in ids):
        own = slice(*np.searchsorted(file_of_row, [file_id, file_id + 1]).tolist())
        found[file_id] = _from_rows(rows[own], [column[own] for column in labels], variables_of_file.get(file_id, []))
    return found


def _from_rows(rows: pa.Table, labels: Sequence[pa.Array], variables: Sequence[str]) -> UnitReadings:
    shape = len(rows), len(variables)
    return UnitReadings(
        units=rows["unit"].combine_chunks(),
        times=rows["time"].to_numpy(),
        labels=labels,
        variables=variables,
        cells=Numbers(_matrix(rows["numbers"], "<f8", shape), _matrix(rows["states"], "i1", shape)),
        words=rows["words"].combine_chunks().flatten(),
        lines=rows["lines"].combine_chunks(),
        passes=rows["passes"].to_numpy(),
    )


def _row_blobs(matrix: np.ndarray) -> pa.Array:
    """Each row's bytes, which is exact, and needs no schema change when a file has other columns."""
    offsets = np.arange(len(matrix) + 1) * matrix.shape[1] * matrix.itemsize
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(np.ascontiguousarray(matrix).reshape(-1))]
    return pa.Array.from_buffers(pa.large_binary(), len(matrix), buffers)


def _matrix(blobs: pa.ChunkedArray, dtype: str, shape: tuple[int, int]) -> np.ndarray:
    rows, columns = shape
    if not columns:
        return np.empty(shape, dtype)
    row_bytes = columns * np.dtype(dtype).itemsize
    joined = blobs.cast(pa.binary(row_bytes)).combine_chunks()
    return np.frombuffer(joined.buffers()[1], dtype, rows * columns, joined.offset * row_bytes).reshape(shape)

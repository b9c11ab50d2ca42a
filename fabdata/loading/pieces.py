"""A piece is what one file says of one step, a row for each unit. Pieces are kept, so that a new file has to be
merged only with those that share a unit with it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fabdata.config import Config
from fabdata.names import fold
from fabdata.readings import Numbers, Tally
from fabdata.sql import Connection, registered, table_columns
from fabdata.warehouse.catalog import StoredFile, among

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
"""


@dataclass(frozen=True)
class Piece:
    units: pa.Array
    times: np.ndarray
    """As in `Times.instants`."""
    labels: pa.Array
    """Those of `Config.own_labels`, joined as the keys of a unit are."""
    variables: Sequence[str]
    """Every column that the step selects. Whether one is numeric is decided over all files."""
    cells: Numbers
    """Units by variables."""
    words: pa.ListArray
    """For each unit, the text of its flagged cells, from left to right."""
    lines: pa.ListArray
    """For each unit, its lines in the file. Empty unless the step has `units_from`, which may leave it unmatched."""


@dataclass(frozen=True)
class Candidate:
    """A column that a step selects."""

    name: str
    """As the config spells it, else as the first file does."""
    is_variable: bool


def create_piece_tables(con: Connection) -> None:
    con.execute(_TABLES)


def piece_rows(step: str, file_id: int, piece: Piece, tallies: Sequence[Tally]) -> dict[str, pa.Table]:
    """The rows that store a piece, by table."""

    def keyed(columns: Mapping[str, object], count: int) -> pa.Table:
        return pa.table({"step": pa.repeat(step, count), "file_id": np.full(count, file_id, np.int32), **columns})

    units = {
        "unit": piece.units,
        "time": piece.times,
        "labels": piece.labels,
        "numbers": _row_blobs(piece.cells.values.astype("<f8", copy=False)),
        "states": _row_blobs(piece.cells.states),
        "words": piece.words,
        "lines": piece.lines,
    }
    counts = np.array([list(vars(tally).values()) for tally in tallies], np.int64).reshape(-1, 4)
    variables = {
        "position": np.arange(len(piece.variables)),
        "name": pa.array(piece.variables, pa.string()),
        "folded": pa.array(map(fold, piece.variables), pa.string()),
        **dict(zip(vars(Tally()), counts.T, strict=True)),
    }
    # A file with no rows may still bring a column, so the step is pending even if no unit is.
    pending = piece.units if len(piece.units) else pa.nulls(1, pa.string())
    return {
        "internal.pieces": keyed(units, len(piece.units)),
        "internal.piece_variables": keyed(variables, len(piece.variables)),
        "internal.pending": pa.table({"step": pa.repeat(step, len(pending)), "unit": pending}),
    }


def delete_pieces(con: Connection, file_ids: Iterable[int]) -> None:
    """Their units are left pending, for `measured` to take up."""
    theirs = among("file_id", file_ids)
    con.execute(f"INSERT INTO internal.pending SELECT DISTINCT step, unit FROM internal.pieces WHERE {theirs}")
    con.execute(f"DELETE FROM internal.pieces WHERE {theirs}; DELETE FROM internal.piece_variables WHERE {theirs}")


def pending_steps(con: Connection) -> set[str]:
    """Those with pieces that `measured` has yet to take up."""
    if not table_columns(con, "internal", "pending"):
        return set()
    return {row[0] for row in con.execute("SELECT DISTINCT step FROM internal.pending").fetchall()}


def candidates(con: Connection, config: Config, step: str, files: Sequence[StoredFile]) -> list[Candidate]:
    """In order of first appearance. One that `columns` names in full is a variable whatever it holds."""
    ranks = pa.table({"file_id": pa.array([file.id for file in files], pa.int32()), "rank": np.arange(len(files))})
    with registered(con, ranks) as ranked:
        found = con.execute(
            f"""SELECT arg_min(name, rank), sum(numbers), sum(distinct_numbers), sum(words), sum(distinct_words)
            FROM internal.piece_variables JOIN {ranked} USING (file_id) WHERE step = ?
            GROUP BY folded ORDER BY min((rank << 32) + position)""",
            [step],
        ).fetchall()
    named = config.steps[step].spelling_of
    return [Candidate(named(name) or name, bool(named(name)) or Tally(*counts).numeric) for name, *counts in found]


def read_pieces(
    con: Connection, step: str, files: Sequence[StoredFile], units: pa.Array
) -> list[tuple[StoredFile, Piece]]:
    """These units' rows, from each of the files that has any."""
    with registered(con, pa.table({"unit": units})) as lent:
        wanted = f"FROM internal.pieces SEMI JOIN {lent} USING (unit) WHERE step = ?"
        ids = {row[0] for row in con.execute(f"SELECT DISTINCT file_id {wanted}", [step]).fetchall()}
        rows = con.sql(f"{wanted} AND {among('file_id', ids)}", params=[step]).to_arrow_table()
    names = con.execute(
        f"""SELECT file_id, list(name ORDER BY position) FROM internal.piece_variables
        WHERE step = ? AND {among("file_id", ids)} GROUP BY file_id""",
        [step],
    )
    variables = dict(names.fetchall())
    file_of_row = rows["file_id"].to_numpy()
    if (np.diff(file_of_row) < 0).any():
        rows, file_of_row = rows.take(np.argsort(file_of_row, kind="stable")), np.sort(file_of_row)
    pieces = []
    for file in (file for file in files if file.id in ids):
        start, stop = np.searchsorted(file_of_row, [file.id, file.id + 1])
        pieces.append((file, _piece(rows.slice(start, stop - start), variables.get(file.id, []))))
    return pieces


def _piece(rows: pa.Table, variables: Sequence[str]) -> Piece:
    units, labels, words, lines = (rows[name].combine_chunks() for name in ("unit", "labels", "words", "lines"))
    shape = len(rows), len(variables)
    cells = Numbers(_matrix(rows["numbers"], "<f8", shape), _matrix(rows["states"], "i1", shape))
    return Piece(units, rows["time"].to_numpy(), labels, variables, cells, words, lines)


def _row_blobs(matrix: np.ndarray) -> pa.Array:
    """Each row's bytes, which is exact, and needs no schema change when a file has other columns."""
    offsets = np.arange(len(matrix) + 1) * matrix.shape[1] * matrix.itemsize
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(np.ascontiguousarray(matrix).reshape(-1))]
    return pa.Array.from_buffers(pa.large_binary(), len(matrix), buffers)


def _matrix(blobs: pa.ChunkedArray, dtype: str, shape: tuple[int, int]) -> np.ndarray:
    if not shape[1]:
        return np.empty(shape, dtype)
    joined = blobs.cast(pa.binary(shape[1] * np.dtype(dtype).itemsize)).combine_chunks()
    return np.frombuffer(
        joined.buffers()[1], dtype, shape[0] * shape[1], joined.offset * joined.type.byte_width
    ).reshape(shape)

"""A trace's text as `raw` keeps it: blocks of lines, each a compressed Parquet file.

A row for each line would take longer to write than all the rest of the load, and more room than the files.
"""

import itertools
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fabdata.config.sources import LINE_COLUMN
from fabdata.readers import sections
from fabdata.readers.table import THREADS, TextTable

BLOCK_LINES = 2**15
SLICE_COLUMN = "_slice"
PACKED_COLUMN = "_packed"
# DuckDB writes a table's last 122,880 rows anew whenever it gains one, so a row must not be large.
_SLICE_BYTES = 1000
_LAST_LINE = 2**31 - 2
EVERY_LINE = ((0, _LAST_LINE),)


LineRanges = Sequence[tuple[int, int]]
"""Each a first and a last line."""


@dataclass(frozen=True)
class PackedTable:
    """A file's text in a fraction of the memory that a `TextTable` takes."""

    head: TextTable
    """All but the rows."""
    slices: pa.Table
    """Rows of `_line` (where the block begins, a multiple of `BLOCK_LINES`), `_slice` and `_packed`."""
    rows: int

    def __len__(self) -> int:
        return self.rows

    @property
    def names(self) -> list[str]:
        return self.head.names

    def text(self, ranges: LineRanges = EVERY_LINE) -> TextTable:
        """The rows in these lines."""
        starts = self.slices[LINE_COLUMN].to_numpy()
        wanted = np.zeros(len(starts), bool)
        for first, last in _merged(ranges):
            wanted |= (starts > first - BLOCK_LINES) & (starts <= last)
        if not wanted.any():
            return self.head
        cells, lines = unpack(self.slices.filter(wanted), self.names)
        return within(replace(self.head, cells=cells, lines=lines), ranges)


def pack(tables: Iterable[TextTable]) -> PackedTable:
    """Of one file's consecutive sections, which are not held on to."""
    head = None
    slices: list[pa.Table] = []
    rows = 0
    notes: dict[str, None] = {}
    waiting: list[pa.Table] = []
    first_line = 0
    for table in tables:
        if head is None:
            head = replace(table, cells=table.cells.schema.empty_table(), lines=table.lines[:0].copy(), stored=None)
        elif not len(table):
            continue
        rows += len(table)
        notes |= dict.fromkeys(table.notes)
        cells = pa.concat_tables([*waiting, table.cells.append_column(LINE_COLUMN, pa.array(table.lines))])
        last_start = int(table.lines[-1]) // BLOCK_LINES * BLOCK_LINES if len(table) else 0
        first_lines = np.arange(first_line, last_start + 1, BLOCK_LINES)
        starts = np.searchsorted(cells.columns[-1].to_numpy(), first_lines)
        with ThreadPoolExecutor(THREADS) as pool:
            slices += pool.map(_slices, (cells[start:stop] for start, stop in itertools.pairwise(starts)), first_lines)
        waiting = [cells[starts[-1] :]]  # The next section may go on with this block.
        first_line = last_start
    assert head is not None
    slices.append(_slices(waiting[0], first_line))
    return PackedTable(replace(head, notes=tuple(notes)), pa.concat_tables(slices), rows)


def section_count(rows: int, columns: int) -> int:
    """In how many sections a trace of this size is interpreted. It depends on nothing else, as a rebuild must agree."""
    return max(1, min(-(-rows * columns // sections.SECTION_CELLS), rows // BLOCK_LINES))


def by_section(rows: int, columns: int, ranges: LineRanges = EVERY_LINE) -> list[LineRanges]:
    """The parts of these ranges, or of the whole file, in each section that has any."""
    count = section_count(rows, columns)
    edges = [*(rows * at // count // BLOCK_LINES * BLOCK_LINES for at in range(count)), _LAST_LINE + 1]
    merged = _merged(ranges)
    parts = (
        [(max(first, start), min(last, stop - 1)) for first, last in merged if first < stop and last >= start]
        for start, stop in itertools.pairwise(edges)
    )
    return [own for own in parts if own]


def within(table: TextTable, ranges: LineRanges) -> TextTable:
    """With the rows in these lines alone."""
    kept = np.zeros(len(table), bool)
    for first, last in _merged(ranges):
        kept[slice(*np.searchsorted(table.lines, [first, last + 1]))] = True
    return table if kept.all() else replace(table, cells=table.cells.filter(kept), lines=table.lines[kept])


def unpack(slices: pa.Table, names: Sequence[str]) -> tuple[pa.Table, np.ndarray]:
    """The cells, under these names, and their lines, from the `slices` of one or more blocks."""
    slices = slices.sort_by([(LINE_COLUMN, "ascending"), (SLICE_COLUMN, "ascending")])
    starts = np.flatnonzero(slices[SLICE_COLUMN].to_numpy() == 0)
    blocks = []
    for start, stop in zip(starts, [*starts[1:], len(slices)], strict=True):
        content = b"".join(slices[PACKED_COLUMN][start:stop].to_pylist())
        blocks.append(pq.ParquetFile(pa.BufferReader(content)).read())
    cells = pa.concat_tables(blocks)
    return cells.drop_columns(LINE_COLUMN).rename_columns(list(names)), cells[LINE_COLUMN].to_numpy()


def _merged(ranges: LineRanges) -> LineRanges:
    """In order, and none overlapping."""
    merged: list[tuple[int, int]] = []
    for first, last in sorted(ranges):
        if merged and first <= merged[-1][1] + 1:
            merged[-1] = merged[-1][0], max(merged[-1][1], last)
        else:
            merged.append((first, last))
    return merged


def _slices(block: pa.Table, first_line: int) -> pa.Table:
    encodings = dict.fromkeys(block.column_names, "DELTA_BYTE_ARRAY") | {LINE_COLUMN: "DELTA_BINARY_PACKED"}
    sink = pa.BufferOutputStream()
    # By position, since Parquet would take a dot in a name for a level of nesting.
    names = [*map(str, range(block.num_columns - 1)), LINE_COLUMN]
    pq.write_table(
        block.rename_columns(names),
        sink,
        compression="zstd",
        compression_level=1,
        use_dictionary=False,
        column_encoding=dict(zip(names, encodings.values(), strict=True)),
        write_statistics=False,
        store_schema=False,
    )
    content = sink.getvalue()
    offsets = np.append(np.arange(0, content.size, _SLICE_BYTES), content.size).astype(np.int32)
    count = len(offsets) - 1
    return pa.table(
        {
            LINE_COLUMN: np.full(count, first_line, np.int32),
            SLICE_COLUMN: np.arange(count, dtype=np.int32),
            PACKED_COLUMN: pa.Array.from_buffers(pa.binary(), count, [None, pa.py_buffer(offsets), content]),
        }
    )

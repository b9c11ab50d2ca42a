"""A trace's text as `raw` keeps it: blocks of lines, each a compressed Parquet file.

A row for each line would take longer to write than all the rest of the load, and more room than the files.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fabdata.config.sources import LINE_COLUMN
from fabdata.readers.table import THREADS, TextTable

BLOCK_LINES = 2**15
SLICE_COLUMN = "_slice"
PACKED_COLUMN = "_packed"
# DuckDB writes a table's last 122,880 rows anew whenever it gains one, so a row must not be large.
_SLICE_BYTES = 1000


def pack(table: TextTable) -> pa.Table:
    """Rows of `_line` (where the block begins, a multiple of `BLOCK_LINES`), `_slice` and `_packed`."""
    cells = table.cells.append_column(LINE_COLUMN, pa.array(table.lines))
    last_line = int(table.lines[-1]) if len(table) else 0
    first_lines = np.arange(0, last_line + 1, BLOCK_LINES)
    starts = np.searchsorted(table.lines, first_lines)
    blocks = [cells[start:stop] for start, stop in zip(starts, [*starts[1:], len(table)], strict=True)]
    with ThreadPoolExecutor(THREADS) as pool:
        return pa.concat_tables(pool.map(_slices, blocks, first_lines))


def unpack(slices: pa.Table, names: Sequence[str]) -> tuple[pa.Table, np.ndarray]:
    """The cells, under these names, and their lines, from the rows that `pack` gave for one or more blocks."""
    slices = slices.sort_by([(LINE_COLUMN, "ascending"), (SLICE_COLUMN, "ascending")])
    starts = np.flatnonzero(slices[SLICE_COLUMN].to_numpy() == 0)
    blocks = []
    for start, stop in zip(starts, [*starts[1:], len(slices)], strict=True):
        content = b"".join(slices[PACKED_COLUMN][start:stop].to_pylist())
        blocks.append(pq.ParquetFile(pa.BufferReader(content)).read())
    cells = pa.concat_tables(blocks)
    return cells.drop_columns(LINE_COLUMN).rename_columns(list(names)), cells[LINE_COLUMN].to_numpy()


def _slices(block: pa.Table, first_line: int) -> pa.Table:
    encodings = dict.fromkeys(block.column_names, "DELTA_LENGTH_BYTE_ARRAY") | {LINE_COLUMN: "DELTA_BINARY_PACKED"}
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

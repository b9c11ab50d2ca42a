"""A rolling export is overwritten with the last few days, so each version repeats most of the one before.

Only what is new in a version is stored, as if it were a later file.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from fabdata.loading.interpretation import Interpretation
from fabdata.names import fold
from fabdata.readers.table import Table, distinct_labels
from fabdata.sql import Connection


def create_rolling_table(con: Connection) -> None:
    con.execute("CREATE TABLE IF NOT EXISTS internal.rolling (source VARCHAR, file VARCHAR, row_digests BLOB)")


def new_rows(con: Connection, source: str, file: str, whole: Interpretation, follows: bool) -> Table:
    """Remembers this version's rows. If it `follows` another, leaves out the cells that gained nothing since.

    A cell is kept or left out with all its rows. So a wafer whose first sites have dropped out keeps their mean.
    """
    lines, key = whole.lines, [source, file]
    digests = _row_digests(lines.table)
    before = con.execute(
        "DELETE FROM internal.rolling WHERE source = ? AND file = ? RETURNING row_digests", key
    ).fetchall()
    con.execute("INSERT INTO internal.rolling VALUES (?, ?, ?)", [*key, digests.astype("<u8").tobytes()])
    if not (before and follows):
        return lines.table
    is_new = ~np.isin(digests, np.frombuffer(before[0][0], "<u8"))
    cell = lines.units.codes.astype(np.int64)
    if lines.source.layout == "long":
        cell = cell * len(lines.variables.texts) + lines.variables.codes
    kept = is_new | (np.isin(cell, cell[is_new]) & lines.keyed)
    return replace(lines.table, cells=lines.table.cells.filter(kept), lines=lines.table.lines[kept], shown=whole.shown)


def _row_digests(table: Table) -> np.ndarray:
    """Equal for rows that say the same, whatever the order of the columns."""
    digests = np.zeros(len(table), np.uint64)
    for name in table.names:
        codes, labels = distinct_labels(table.cells[name])
        texts = labels.to_numpy(zero_copy_only=False)
        digests += (pd.util.hash_array(f"{fold(name)}\n" + texts, categorize=False) * (texts != ""))[codes]
    return digests

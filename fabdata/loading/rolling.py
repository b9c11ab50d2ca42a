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


def forget_rows(con: Connection, source: str, file: str) -> None:
    con.execute("DELETE FROM internal.rolling WHERE source = ? AND file = ?", [source, file])


def remember_rows(con: Connection, source: str, file: str, table: Table) -> None:
    forget_rows(con, source, file)
    digests = _row_digests(table).astype("<u8").tobytes()
    con.execute("INSERT INTO internal.rolling VALUES (?, ?, ?)", [source, file, digests])


def new_rows(con: Connection, source: str, file: str, whole: Interpretation) -> Table:
    """Leaves out the cells that gained nothing since the version last remembered.

    A cell is kept or left out with all its rows. So a wafer whose first sites have dropped out keeps their mean.
    """
    lines = whole.lines
    before = con.execute("SELECT row_digests FROM internal.rolling WHERE source = ? AND file = ?", [source, file])
    is_new = ~np.isin(_row_digests(lines.table), np.frombuffer(b"".join(row[0] for row in before.fetchall()), "<u8"))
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

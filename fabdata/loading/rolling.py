"""A rolling export is overwritten with the last few days, so each version repeats most of the one before.

Only what is new in a version is stored, as if it were a later file. `internal.rolling` has a digest of each row of the
last version, under the file's place.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fabdata.loading.interpretation import Interpretation
from fabdata.names import fold
from fabdata.readers.table import TextTable, distinct_labels
from fabdata.sql import Connection


def create_rolling_table(con: Connection) -> None:
    con.execute("CREATE TABLE IF NOT EXISTS internal.rolling (source VARCHAR, file VARCHAR, row_digests BLOB)")


def remember_rows(con: Connection, source: str, place: str, table: TextTable) -> None:
    forget_rows(con, source, [place])
    digests = row_digests(table).astype("<u8").tobytes()
    con.execute("INSERT INTO internal.rolling VALUES (?, ?, ?)", [source, place, digests])


def is_remembered(con: Connection, source: str, place: str, table: TextTable) -> bool:
    return np.array_equal(row_digests(table), _remembered(con, source, place))


def forget_rows(con: Connection, source: str, places: Sequence[str]) -> None:
    con.execute("DELETE FROM internal.rolling WHERE source = ? AND file IN ?", [source, list(places)])


def copy_row_digests(con: Connection, source: str, to_source: str, places: Sequence[str]) -> None:
    forget_rows(con, to_source, places)
    con.execute(
        "INSERT INTO internal.rolling SELECT ?, file, row_digests FROM internal.rolling WHERE source = ? AND file IN ?",
        [to_source, source, list(places)],
    )


def move_row_digests(con: Connection, source: str, new_places: Mapping[str, str]) -> None:
    """What is already remembered at a new place is newer, and stays."""
    if not new_places:
        return
    places = {row[0] for row in con.execute("SELECT file FROM internal.rolling WHERE source = ?", [source]).fetchall()}
    for old in places & new_places.keys():
        if new_places[old] in places:
            forget_rows(con, source, [old])
        else:
            move = "UPDATE internal.rolling SET file = ? WHERE source = ? AND file = ?"
            con.execute(move, [new_places[old], source, old])


def new_rows(con: Connection, source: str, place: str, whole: Interpretation) -> TextTable:
    """Leaves out the cells that gained nothing since the version last remembered.

    A cell is kept or left out with all its rows. So a wafer whose first sites have dropped out keeps their mean.
    """
    lines = whole.lines
    table = lines.as_read
    is_new = ~np.isin(row_digests(table), _remembered(con, source, place))[lines.rows_as_read]
    cell_of_row = lines.units.codes.astype(np.int64)
    if lines.source.layout == "trace" or (lines.source.aggregate == "sum" and lines.source.time):
        cell_of_row = pd.factorize(lines.times.instants)[0]  # The versions add up, so an instant is kept whole.
    elif lines.source.layout == "long":
        cell_of_row = cell_of_row * len(lines.variables.texts) + lines.variables.codes
    is_needed = is_new | (np.isin(cell_of_row, cell_of_row[is_new]) & lines.keyed)
    kept = np.zeros(len(table), bool)
    kept[lines.rows_as_read[is_needed]] = True
    return replace(table, cells=table.cells.filter(kept), lines=table.lines[kept], shown=whole.shown)


def drop_corrected_rejects(con: Connection, source: str) -> None:
    """The lines of earlier versions stay, but not the complaint about one once a later version mends it."""
    con.execute(
        """DELETE FROM quality.rejects WHERE source = ? AND step IS NULL AND EXISTS (
            FROM internal.files AS own
            JOIN internal.files AS later ON (later.source, later.place) = (own.source, own.place) AND later.id > own.id
            JOIN internal.pieces ON file_id = later.id
            WHERE own.id = _file_id AND unit = _unit
        )""",
        [source],
    )


def row_digests(table: TextTable) -> np.ndarray:
    """Equal for rows that say the same, whatever the order of the columns."""
    digests = np.zeros(len(table), np.uint64)
    for name in table.names:
        codes, labels = distinct_labels(table.cells[name])
        texts = labels.to_numpy(zero_copy_only=False)
        of_texts = pd.util.hash_array(f"{fold(name)}\n" + texts, categorize=False)
        digests += (of_texts * (texts != ""))[codes]
    return digests


def _remembered(con: Connection, source: str, place: str) -> np.ndarray:
    found = con.execute("SELECT row_digests FROM internal.rolling WHERE source = ? AND file = ?", [source, place])
    return np.frombuffer(b"".join(row[0] for row in found.fetchall()), "<u8")

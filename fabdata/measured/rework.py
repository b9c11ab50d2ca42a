"""Finds the units that a later pass, in another file, has reworked.

A second pass has another time and mostly other readings. A file that repeats most readings, keeps the time or has only
a few of the variables is a correction, and is laid over the other cell by cell.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.loading.unit_readings import UnitReadings
from fabdata.names import fold
from fabdata.readers.times import NO_TIME
from fabdata.readings import Numbers, State


def last_passes(files: Sequence[UnitReadings], units: pa.Array, is_wide: bool) -> tuple[list[UnitReadings], np.ndarray]:
    """The files without the rows of earlier passes, and for each of `units` how many such passes there were."""
    dropped = np.zeros(len(units), np.int32)
    if len(files) < 2:
        return list(files), dropped
    kept = [np.ones(len(file.units), bool) for file in files]
    unit_of_row = [pc.index_in(file.units, units).fill_null(-1).to_numpy() for file in files]
    for (earlier, later), pairs in _pairs(files, unit_of_row).groupby(["file", "file_later"]):
        rows = pairs["row"].to_numpy()
        is_redone = _is_redone(files[earlier], rows, files[later], pairs["row_later"].to_numpy(), is_wide)
        kept[earlier][rows[is_redone]] = False
    seen = set()
    for file, own, stays in zip(files, unit_of_row, kept, strict=True):
        for row in np.flatnonzero(~stays):
            if (own[row], file.times[row]) not in seen:  # Exports that overlap give one pass twice.
                seen.add((own[row], file.times[row]))
                dropped[own[row]] += file.pass_counts[row]
    if is_wide:
        _drop_retold(files, unit_of_row, kept)
    return list(itertools.starmap(UnitReadings.only, zip(files, kept, strict=True))), dropped


def _drop_retold(files: Sequence[UnitReadings], unit_of_row: Sequence[np.ndarray], kept: list[np.ndarray]) -> None:
    """Without times, a file that has several passes of a unit tells anew what an earlier one with its columns said."""
    for at, later in enumerate(files):
        retold = unit_of_row[at][(later.pass_counts > 1) & (later.times == NO_TIME)]
        for earlier in range(at if len(retold) else 0):
            if set(map(fold, files[earlier].variables)) <= set(map(fold, later.variables)):
                kept[earlier] &= ~np.isin(unit_of_row[earlier], retold)


def _pairs(files: Sequence[UnitReadings], unit_of_row: Sequence[np.ndarray]) -> pd.DataFrame:
    """Every two rows of one unit whose times differ: `file` and `row`, and the same with `_later`."""
    sizes = [len(own) for own in unit_of_row]
    rows = pd.DataFrame(
        {
            "file": np.repeat(np.arange(len(files)), sizes),
            "row": np.concatenate([np.arange(size) for size in sizes]),
            "unit": np.concatenate(unit_of_row),
            "time": np.concatenate([file.times for file in files]),
        }
    )
    rows = rows[(rows["unit"] >= 0) & (rows["time"] != NO_TIME) & rows["unit"].duplicated(keep=False)]
    latest = rows.drop_duplicates(["unit", "time"], keep="last")
    pairs = rows.merge(latest, on="unit", suffixes=("", "_later"))
    return pairs[pairs["time"] < pairs["time_later"]]


def _is_redone(
    earlier: UnitReadings, rows: np.ndarray, later: UnitReadings, later_rows: np.ndarray, is_wide: bool
) -> np.ndarray:
    column_of = {fold(name): at for at, name in enumerate(later.variables)}
    columns = np.array([column_of.get(fold(name), -1) for name in earlier.variables], np.int64)
    old = earlier.cells[rows]
    new = Numbers.blank(old.states.shape)
    new[:, columns >= 0] = later.cells[np.ix_(later_rows, columns[columns >= 0])]
    had = old.states >= State.INVALID
    shared = had & (new.states >= State.INVALID)
    # A wide file says that a reading was not taken by leaving its cell blank. A long one says nothing.
    covered = had & (columns >= 0) if is_wide else shared
    differing = new.differ_from(old).sum(axis=1)
    return (differing > 0) & (2 * differing >= shared.sum(axis=1)) & (2 * covered.sum(axis=1) >= had.sum(axis=1))

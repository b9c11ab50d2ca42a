"""Settles the cells that one file fills more than once."""

import numpy as np
import pandas as pd

from fabdata.readings import Numbers, State

# Which of a cell's rows stands for it. A mean that left out a censored site would hide the excursion.
_RANK = np.array([0, 1, 1, 2, 2, 2, 2])
_RANK_WHEN_AVERAGING = np.array([0, 1, 1, 2, 4, 4, 3])
# A sum that left out any entry would be too low.
_RANK_WHEN_ADDING = np.array([0, 2, 2, 3, 4, 4, 1])


class ConflictError(Exception):
    """Two rows give one cell different readings."""

    def __init__(self, first: int, second: int) -> None:
        self.rows = [first, second]


def settle(
    cell_of_row: np.ndarray, read: Numbers, times: np.ndarray, aggregate: str | None
) -> tuple[np.ndarray | slice, Numbers]:
    """One row for each cell that has any, and what the cell then holds."""
    repeats = np.bincount(cell_of_row)
    if repeats.max(initial=0) <= 1:
        return slice(None), read
    is_repeat = (repeats > 1)[cell_of_row]
    rows = np.flatnonzero(is_repeat)
    averaging = aggregate in ("mean", "median")
    ranks = _RANK_WHEN_AVERAGING if averaging else _RANK_WHEN_ADDING if aggregate == "sum" else _RANK
    rank = ranks[read.states[rows]]
    rows = rows[np.lexsort((times[rows], rank, cell_of_row[rows]))]
    is_last = np.append(np.diff(cell_of_row[rows]) != 0, True)
    group = np.cumsum(is_last) - is_last
    chosen = rows[is_last]
    settled = read[chosen]
    dissent = read[rows].differ_from(settled[group])
    if aggregate is None and dissent.any():
        at = np.flatnonzero(dissent)[np.argmin(rows[dissent])]
        raise ConflictError(*sorted((int(rows[at]), int(chosen[group[at]]))))
    if averaging:
        # Where a censored reading is one of several, its bound says nothing of their mean.
        mixed = (np.bincount(group, dissent) > 0) & (settled.states != State.INVALID)
        averages = pd.Series(read[rows].only(State.READ)).groupby(group).agg(aggregate).to_numpy()
        settled.values[mixed] = np.where(settled.states == State.READ, averages, np.nan)[mixed]
    if aggregate == "sum":
        sums = pd.Series(read[rows].only(State.READ)).groupby(group).sum().to_numpy()
        settled.values[:] = np.where(settled.states == State.READ, sums, np.nan)
    kept = np.concatenate([np.flatnonzero(~is_repeat), chosen])
    result = read[kept]
    result[len(kept) - len(chosen) :] = settled
    return kept, result

"""Tells the two passes through the hour that the clocks repeat, where a file's rows are in order of time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fabdata.readers.table import TextTable

_NEIGHBOURS = 50
_FEWEST_STEPS = 2


@dataclass(frozen=True)
class SecondPasses:
    shifts: np.ndarray
    """For each row, the microseconds by which it is later than with the offset before the change."""
    is_settled: np.ndarray
    """Marks the rows of both passes, where the two were told apart."""
    shown: Mapping[str, str]
    """The lines of the second passes, for `TextTable.shown`."""


def second_passes(table: TextTable, column: str, instants: np.ndarray, doubtful: np.ndarray, zone: str) -> SecondPasses:
    """Which rows were written after the clocks went back.

    Args:
        table: If it is a part of a file, what the whole file showed counts.
        column: The name of the time's column.
        instants: For each row, in microseconds since 1970, with the offset before the change.
        doubtful: Marks the rows in an hour that is skipped or repeated.
        zone: The clock's.
    """
    clock = pd.DatetimeIndex(instants[doubtful].view("datetime64[us]"), tz="UTC").tz_convert(zone).tz_localize(None)
    later = clock.tz_localize(zone, ambiguous=np.zeros(len(clock), bool))
    shifts = np.zeros(len(instants), np.int64)
    shifts[doubtful] = later.as_unit("us").asi8 - instants[doubtful]
    is_second = np.zeros(len(instants), bool)
    key = f"second pass of {column} from line "
    shown = {name: last for name, last in (table.shown or {}).items() if name.startswith(key)}
    if shown:
        for name, last in shown.items():
            is_second |= (table.lines >= int(name.removeprefix(key))) & (table.lines <= int(last))
        return SecondPasses(shifts * is_second, shifts > 0, shown)
    rows = np.flatnonzero(shifts)
    is_settled = np.zeros(len(instants), bool)
    for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else ():
        second = _second_pass(instants, run, int(shifts[run[0]]))
        if second is not None:
            is_second[second] = is_settled[run] = True
            shown[f"{key}{table.lines[second[0]]}"] = str(table.lines[second[-1]])
    has_own_lines = (np.diff(table.lines) > 0).all()
    return SecondPasses(shifts * is_second, is_settled, shown if has_own_lines else {})


def _second_pass(instants: np.ndarray, run: np.ndarray, shift: int) -> np.ndarray | None:
    """None unless the clock goes back just once, and by more than rows that were written a little late would."""
    around = instants[max(run[0] - _NEIGHBOURS, 0) : run[-1] + _NEIGHBOURS + 1]
    steps = np.diff(around[around > np.iinfo(np.int64).min])
    direction = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    steps = steps * direction
    is_in_order = (steps > 0).sum() >= _FEWEST_STEPS and (steps < 0).sum() <= max(1, len(steps) / 5)
    # One hour's file of two tags, one after the other, goes back too, but has no row before or after that hour.
    if not is_in_order or len(around) == len(run):
        return None
    within = np.diff(instants[run]) * direction
    turns = np.flatnonzero(within < 0)
    if len(turns) == 1:
        is_only_turn = (steps < 0).sum() == 1 and (steps > 0).sum() >= 5 * _FEWEST_STEPS
        is_plain = is_only_turn or -within[turns[0]] >= shift / 2
    else:  # A log by the hour has one time twice, and then skips an hour.
        turns = np.flatnonzero(within == 0)
        is_hourly = np.median(steps[steps > 0]) >= shift and shift in steps
        is_plain = is_hourly and len(run) == 2 and len(turns) == 1 and (steps == 0).sum() <= max(1, len(steps) / 5)
    if not is_plain:
        return None
    return run[turns[0] + 1 :] if direction > 0 else run[: turns[0] + 1]

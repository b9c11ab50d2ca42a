"""Which units a day's fit sees. It works on arrays alone, so that a replay of history can choose as a run does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fabdata.config import Model

OLDEST_DAYS = 180
"""How far a fit reaches back for measured units."""


@dataclass(frozen=True)
class WindowUnits:
    """Positions among a step's units, which are in order of time."""

    older: np.ndarray
    """The measured units from before `unbroken`, for which the fit reached back."""
    unbroken: range
    """Every unit in it is seen, measured or not."""
    estimated: range
    """The part of `unbroken` that is to be estimated."""

    @property
    def positions(self) -> np.ndarray:
        """All that the fit sees, in order."""
        return np.concatenate([self.older, np.arange(self.unbroken.start, self.unbroken.stop)])

    @property
    def is_estimated(self) -> np.ndarray:
        """Marks the `positions` that are to be estimated."""
        positions = self.positions
        return (positions >= self.estimated.start) & (positions < self.estimated.stop)


def units_by_day(days: np.ndarray) -> list[range]:
    """The positions of each day's units. `days` is sorted datetime64[D], or all NaT, which is one day."""
    starts = [0, *(np.flatnonzero(np.diff(days.view(np.int64))) + 1).tolist()]
    return [range(start, stop) for start, stop in zip(starts, [*starts[1:], len(days)], strict=True)]


def choose_units(model: Model, days: np.ndarray, today: range, measured: Sequence[np.ndarray]) -> WindowUnits:
    """The window of one day. Nothing after `today` has any effect on it.

    Args:
        model: Its `window` units before the day are all seen. Measured ones from before those are added, newest
            first and up to `OLDEST_DAYS` old, until the fit has `readings_wanted`.
        days: The day of each of the step's units, as sorted datetime64[D].
        today: The positions of the day's units.
        measured: The sorted positions of the units that have a reading: one array for the step as a whole, and
            one more for each variable that must have enough readings of its own.
    """
    unbroken = range(max(0, today.start - model.window), today.stop)
    older = [np.empty(0, np.intp)]
    if unbroken.start:
        oldest = np.searchsorted(days, days[today.start] - np.timedelta64(OLDEST_DAYS, "D"))
        for positions in measured:
            young_enough, first_seen, stop = np.searchsorted(positions, [oldest, unbroken.start, unbroken.stop])
            first_wanted = max(young_enough, stop - model.readings_wanted)
            older.append(positions[first_wanted:first_seen])
    return WindowUnits(np.unique(np.concatenate(older)), unbroken, today)

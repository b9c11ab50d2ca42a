"""What the pattern searches read, and what they return."""

import datetime as dt
import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fabdata.config.operations import Partitions
from fabdata.planning.windows import Window

Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.intp]

# A group with more labels than this is an identifier of some kind, not a set of tools or recipes.
_MOST_LABELS = 30
_SHIFT_MINUTES = 8 * 60
_DAY_MINUTES = 24 * 60


@dataclass(frozen=True)
class Grouping:
    """Rows sorted into labels. A code of -1 is a row without one."""

    name: str
    codes: Ints
    labels: tuple[str, ...]

    def describe(self, code: int) -> str:
        return f"{self.name} {self.labels[code]}"


@dataclass(frozen=True)
class GapTable:
    """A day's n units and their window in time order, with p variables. Cell arrays are (p, n)."""

    variables: tuple[str, ...]
    values: Floats
    due: Mask  # False before a variable exists, where an empty cell is no gap.
    flagged: Mask  # Something was read, but no valid number.
    censored: Mask
    today: Mask
    times: pd.DatetimeIndex | None = None  # On the plant's clock.
    groupings: tuple[Grouping, ...] = ()
    shifts: Grouping | None = None
    lots: Ints | None = None
    predictors: pd.DataFrame | None = None

    @cached_property
    def read(self) -> Mask:
        return ~np.isnan(self.values)

    @cached_property
    def gaps(self) -> Mask:
        return self.due & ~self.read

    @cached_property
    def skipped(self) -> Mask:
        """The units for which the step reported nothing at all."""
        return np.asarray(self.due.any(axis=0) & ~(self.read | self.flagged).any(axis=0))

    @cached_property
    def expected(self) -> Mask:
        """The cells that should have a reading, given that their unit was not skipped."""
        return self.due & ~self.skipped

    @cached_property
    def lost(self) -> Mask:
        """The gaps of units that were not skipped."""
        return self.gaps & ~self.skipped

    @cached_property
    def clusters(self) -> Ints:
        """Units that may share their fate: lots, or stretches of neighbours where lots are absent or tiny."""
        size = len(self.today)
        if self.lots is not None and 4 * (self.lots.max() + 1) <= size:
            return self.lots
        return np.arange(size) // int(np.clip(size // 50, 1, 20))

    def since(self, row: int, word: str = "since") -> str:
        """` since 2026-01-05 14:30`, or nothing if the row has no time."""
        if self.times is None or pd.isna(self.times[row]):
            return ""
        return f" {word} {self.times[row]:%Y-%m-%d %H:%M}"

    def names(self, positions: Ints | list[int]) -> tuple[str, ...]:
        return tuple(self.variables[position] for position in positions)


@dataclass(frozen=True)
class Finding:
    """One pattern, in words. `kind` is the check that it fails, or a note that fails none."""

    kind: str
    variables: tuple[str, ...]
    message: str
    units: Mask  # The rows that it touches.
    cause: str | None = None
    p_value: float | None = None  # Adjusted for the number of places in which it was looked for.


def gap_table(window: Window, calendar: Partitions) -> GapTable:
    """The window as the searches read it: on the plant's clock, with its labels coded and no infinite value."""
    rows = window.rows
    times = None if rows.time is None else pd.DatetimeIndex(rows.time).tz_convert(calendar.timezone)
    groupings = []
    for name in rows.groups:
        codes, labels = pd.factorize(rows.groups[name].array)
        if 1 < len(labels) <= _MOST_LABELS:
            groupings.append(Grouping(name, codes, tuple(labels.tolist())))
    return GapTable(
        variables=window.variables,
        values=np.where(np.isinf(window.values), np.nan, window.values),
        due=window.due,
        flagged=window.flagged(),
        censored=window.flagged("censored"),
        today=window.today,
        times=times,
        groupings=tuple(groupings),
        shifts=None if times is None else _shifts(times, calendar.day_starts),
        lots=None if rows.lot is None else pd.factorize(rows.lot.array, use_na_sentinel=False)[0],
        predictors=window.predictors,
    )


def _shifts(times: pd.DatetimeIndex, day_starts: dt.time) -> Grouping:
    """Three shifts of eight hours, the first from the start of the plant's day."""
    start = day_starts.hour * 60 + day_starts.minute
    changes = range(start, start + _DAY_MINUTES + 1, _SHIFT_MINUTES)
    clock = [f"{minute // 60 % 24:02d}:{minute % 60:02d}" for minute in changes]
    labels = tuple(f"{begin}–{end}" for begin, end in itertools.pairwise(clock))
    minutes = times.tz_localize(None).to_numpy().astype("datetime64[m]").astype(np.intp)
    return Grouping("shift", (minutes - start) % _DAY_MINUTES // _SHIFT_MINUTES, labels)


def alike(masks: Mask, positions: Ints) -> list[list[int]]:
    """`positions` sorted into sets whose rows of `masks` are identical."""
    sets: dict[bytes, list[int]] = {}
    for position in positions.tolist():
        sets.setdefault(masks[position].tobytes(), []).append(position)
    return list(sets.values())

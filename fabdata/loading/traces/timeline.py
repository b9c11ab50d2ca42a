"""Puts samples in order of unit and time, and finds the pauses and passes among them."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from fabdata.config import Source
from fabdata.config.durations import HOUR, MINUTE, microseconds
from fabdata.loading.traces.samples import Samples

_SHORTEST_PAUSE = 2 * MINUTE
_SHORTEST_ABSENCE = HOUR
_TIMES_THE_USUAL = 20
_MOST_STRAYS = 2
_SAMPLES_TO_A_STRAY = 10


@dataclass(frozen=True)
class Timeline:
    """Samples in order of unit, time, file and line. Every array has an entry for each."""

    rows: np.ndarray
    """Positions in `Samples`. Under `during`, one row may serve several units."""
    units: np.ndarray
    times: np.ndarray
    ranks: np.ndarray
    phases: np.ndarray
    """Equal for phases that differ only in letter case."""
    runs: np.ndarray
    """Counts up whenever the unit or the phase changes."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, kept: np.ndarray) -> "Timeline":
        return Timeline(*(getattr(self, field.name)[kept] for field in fields(self)))


def in_order(samples: Samples, rows: np.ndarray, units: np.ndarray) -> Timeline:
    """`units` has the unit of each of `rows`. Rows of one unit and time must be in order of file and line."""
    times = samples.times[rows]
    is_sorted = (units[1:] > units[:-1]) | ((units[1:] == units[:-1]) & (times[1:] >= times[:-1]))
    if not is_sorted.all():
        order = np.lexsort((times, units))
        rows = rows[order]
        units = units[order]
        times = times[order]
    ranks = samples.ranks[rows]
    phases = samples.phases.folded().codes[rows]
    if len(rows) and ranks.min() < ranks.max():  # A later file corrects the phase too.
        last = last_of_each(starts_of(units, times), len(rows))
        phases = np.where(ranks < ranks[last], phases[last], phases)
    return Timeline(rows, units, times, ranks, phases, numbered(starts_of(units, phases), len(rows)))


def starts_of(*keys: np.ndarray) -> np.ndarray:
    """The first position, and each at which a key differs from the one before."""
    is_start = np.zeros(len(keys[0]), bool)
    is_start[:1] = True
    for key in keys:
        is_start[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(is_start)


def numbered(starts: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` positions, which of the stretches that begin at `starts` it is in."""
    return np.repeat(np.arange(len(starts), dtype=np.int32), np.diff(starts, append=count))


def ends_of(starts: np.ndarray, count: int) -> np.ndarray:
    """The last position of each of the stretches that begin at `starts`."""
    return starts + np.diff(starts, append=count) - 1


def last_of_each(starts: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` positions, the last one of its stretch."""
    return ends_of(starts, count)[numbered(starts, count)]


def pauses(units: np.ndarray, times: np.ndarray, stated: str | None, shortest: int = _SHORTEST_PAUSE) -> np.ndarray:
    """Marks the intervals between neighbours of one unit that are longer than `stated`.

    With none stated, those longer than both `shortest` and 20 times the unit's median interval. Other units have no
    say, so later days cannot change the answer.
    """
    intervals = np.diff(times) * (units[1:] == units[:-1])
    is_long = intervals > (microseconds(stated) if stated else shortest)
    if stated or not is_long.any():
        return is_long
    owners = units[1:]
    counted = np.isin(owners, owners[is_long]) & (intervals > 0)
    usual = pd.Series(intervals[counted]).groupby(owners[counted]).median()
    is_long[is_long] = intervals[is_long] > _TIMES_THE_USUAL * usual[owners[is_long]].to_numpy()
    return is_long


def last_passes(timeline: Timeline, unit_count: int, source: Source) -> tuple[Timeline, np.ndarray]:
    """Without the earlier passes of reworked units, and how many passes each unit made.

    A unit has come back if it was away for longer than `rework_after`. With none stated: for over an hour and for
    longer than its pass had lasted, and if it then begins with the phase that it first began with. A stray sample or
    two, as of an idle tool that still names its last wafer, are then no pass.
    """
    times = timeline.times
    passes = np.ones(unit_count, np.int32)
    returns = 1 + np.flatnonzero(pauses(timeline.units, times, source.rework_after, _SHORTEST_ABSENCE))
    if not len(returns):
        return timeline, passes
    kept = np.ones(len(timeline), bool)
    pass_start: dict[int, int] = {}
    owners = timeline.units[returns]
    ends = np.minimum(np.append(returns[1:], len(times)), np.searchsorted(timeline.units, owners, side="right"))
    for at, end, unit in zip(returns.tolist(), ends.tolist(), owners.tolist(), strict=True):
        start = pass_start.get(unit, int(np.searchsorted(timeline.units, unit)))
        was_long_away = times[at] - times[at - 1] > times[at - 1] - times[start]
        begins_anew = timeline.phases[at] == timeline.phases[start] and not _are_strays(times[at:end], times[start:at])
        if source.rework_after or (was_long_away and begins_anew):
            kept[start:at] = False
            pass_start[unit] = at
            passes[unit] += 1
    return timeline[kept], passes


def _are_strays(times: np.ndarray, earlier: np.ndarray) -> bool:
    instants = len(starts_of(times))
    return instants <= _MOST_STRAYS and len(starts_of(earlier)) >= _SAMPLES_TO_A_STRAY * instants


def is_in_two_phases(timeline: Timeline) -> bool:
    """Whether most of some unit's instants have samples of several phases. A few may, where one phase ends."""
    is_shared = (timeline.times[1:] == timeline.times[:-1]) & (timeline.runs[1:] != timeline.runs[:-1])
    shared = np.flatnonzero(is_shared & (timeline.units[1:] == timeline.units[:-1]))
    if not len(shared):
        return False
    instants = starts_of(timeline.units, timeline.times)
    doubled = instants[np.unique(np.searchsorted(instants, shared, side="right") - 1)]
    counts = np.bincount(timeline.units[instants])
    return bool((2 * np.bincount(timeline.units[doubled], minlength=len(counts)) > np.maximum(counts, 4)).any())

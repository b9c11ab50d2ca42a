"""One sensor's statistics, for each unit and phase. Each depends on the samples of its own unit alone."""

from functools import cached_property

import numpy as np
import pandas as pd

from fabdata.config.durations import SECOND
from fabdata.config.sources import Statistic
from fabdata.loading.traces.timeline import Timeline, ends_of, numbered, pauses, starts_of


class SampleWeights:
    """Groups samples by unit and phase, and gives each the seconds that it stands for.

    That is half the way to each neighbour. Past the end of a run or into a pause it is half the group's shortest
    interval, so that evenly spaced samples weigh alike. Samples of one instant share its weight.
    """

    def __init__(self, timeline: Timeline, max_gap: str | None) -> None:
        count = len(timeline)
        times = timeline.times
        instants = starts_of(timeline.runs, times)
        at_instants = timeline if len(instants) == count else timeline[instants]
        is_bridged = at_instants.runs[1:] == at_instants.runs[:-1]
        is_bridged &= ~pauses(at_instants.units, at_instants.times, max_gap)
        halves = np.diff(at_instants.times) * is_bridged / (2 * SECOND)
        before = np.append(0.0, halves)
        after = np.append(halves, 0.0)

        run_starts = starts_of(timeline.runs)
        keys = timeline.units[run_starts] * np.int64(timeline.phases.max() + 1) + timeline.phases[run_starts]
        group_of_run = pd.factorize(keys)[0].astype(np.int32)
        groups = np.repeat(group_of_run, np.diff(run_starts, append=count))
        self.order = slice(None) if group_of_run[-1] == len(keys) - 1 else np.argsort(groups, kind="stable")
        """Brings each group's samples together, where a unit comes back to a phase."""
        self.starts = starts_of(groups[self.order])
        self.counts = np.diff(self.starts, append=count)
        self.units = timeline.units[self.order][self.starts]
        self.phases = timeline.phases[self.order][self.starts]
        self._times = times[self.order]

        shares = np.ones(1)
        if len(instants) < count:
            instant_of = numbered(instants, count)
            shares = np.diff(instants, append=count)[instant_of][self.order]
            before = before[instant_of]
            after = after[instant_of]
        before = before[self.order]
        after = after[self.order]
        shortest = np.minimum.reduceat(np.where(after > 0, after, np.inf), self.starts)
        margin = self.spread(np.where(np.isfinite(shortest), shortest, 0.5))
        self.trapezoid = (before + after) / shares
        self.weights = (np.maximum(before, margin) + np.maximum(after, margin)) / shares
        self.total = self.add_up(self.weights)

    def add_up(self, terms: np.ndarray) -> np.ndarray:
        """By group."""
        return np.add.reduceat(terms, self.starts)

    def spread(self, of_groups: np.ndarray) -> np.ndarray:
        """By sample."""
        return np.repeat(of_groups, self.counts)

    @cached_property
    def freedom(self) -> np.ndarray:
        """By group: what n - 1 is to samples of equal weight. NaN for a lone sample."""
        return np.where(self.counts > 1, self.total - self.add_up(self.weights**2) / self.total, np.nan)

    @cached_property
    def centred_seconds(self) -> np.ndarray:
        seconds = (self._times - self.spread(self._times[self.starts])) / SECOND
        return seconds - self.spread(self.add_up(self.weights * seconds) / self.total)

    @cached_property
    def lasts(self) -> np.ndarray:
        """By group: whether its samples have more than one time."""
        return self._times[ends_of(self.starts, len(self._times))] > self._times[self.starts]


class SensorStatistics:
    """`values` are readings, one for each sample of the timeline that `weights` was made from."""

    def __init__(self, values: np.ndarray, weights: SampleWeights) -> None:
        self._values = values[weights.order]
        self._by = weights

    def of(self, statistic: Statistic) -> np.ndarray:
        """By group. Not finite where the samples are too few for it."""
        with np.errstate(all="ignore"):
            return getattr(self, f"_{statistic}")()

    def _first(self) -> np.ndarray:
        return self._values[self._by.starts]

    def _last(self) -> np.ndarray:
        return self._values[ends_of(self._by.starts, len(self._values))]

    def _min(self) -> np.ndarray:
        return np.minimum.reduceat(self._values, self._by.starts)

    def _max(self) -> np.ndarray:
        return np.maximum.reduceat(self._values, self._by.starts)

    def _sum(self) -> np.ndarray:
        return self._by.add_up(self._values)

    def _count(self) -> np.ndarray:
        return self._by.counts.astype(float)

    def _mean(self) -> np.ndarray:
        return self._first() + self._weighted_sum / self._by.total

    def _sd(self) -> np.ndarray:
        squares = self._by.add_up(self._weighted * self._shifted) - self._weighted_sum**2 / self._by.total
        return np.sqrt(np.maximum(squares, 0) / self._by.freedom)

    def _slope(self) -> np.ndarray:
        seconds = self._by.centred_seconds
        slope = self._by.add_up(self._weighted * seconds) / self._by.add_up(self._by.weights * seconds**2)
        return np.where(self._by.lasts, slope, np.nan)

    def _integral(self) -> np.ndarray:
        is_spanned = self._by.add_up(self._by.trapezoid) > 0
        return np.where(is_spanned, self._by.add_up(self._by.trapezoid * self._values), np.nan)

    def _median(self) -> np.ndarray:
        by = self._by
        order = np.lexsort((self._values, numbered(by.starts, len(self._values))))
        # Whole numbers, so that the running sum is exact whichever other units are in it.
        ticks = np.round(by.weights[order] / by.spread(by.total) * 2**36).astype(np.int64)
        running = np.cumsum(ticks)
        middle = running[by.starts] - ticks[by.starts] + by.add_up(ticks) // 2
        lower = self._values[order[np.searchsorted(running, middle - by.counts)]]
        upper = self._values[order[np.searchsorted(running, middle + by.counts)]]
        return (lower + upper) / 2

    @cached_property
    def _shifted(self) -> np.ndarray:
        """From the group's first reading, so that a constant has exactly its mean and no spread."""
        return self._values - self._by.spread(self._first())

    @cached_property
    def _weighted(self) -> np.ndarray:
        return self._by.weights * self._shifted

    @cached_property
    def _weighted_sum(self) -> np.ndarray:
        return self._by.add_up(self._weighted)

"""A running total's gaps, given the readings before and after them.

The total is taken to grow as a Gamma process does, so between two readings it is a Gamma bridge: the share of the
rise that a gap has reached is Beta, and a stretch of gaps is Dirichlet. How evenly it grows is measured on the
readings, over spans as long as the gap's. Beyond the last reading it goes on at its usual rate.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.special import betaincinv, ndtr

_FAR = 1000.0  # An open end is a bridge to a point this many times further than its last gap.
_EVENNESS = (0.05, 1e6)  # Its least and its most. It is the Beta's α + β.
_SPANS_TO_MEASURE = 6
_STEPS_OF_PRIOR = 2  # What the rate of all series counts for in each.


@dataclass(frozen=True)
class SeriesOrder:
    """The rows that have a time and a label: one series after another, each in order of time."""

    rows: np.ndarray
    series: np.ndarray
    time: np.ndarray
    tick: np.ndarray  # Rises along the rows. Those that share one have no order.

    @classmethod
    def of(cls, rows: np.ndarray, series: np.ndarray, time: np.ndarray) -> "SeriesOrder":
        return cls(rows, series, time, np.r_[0, np.cumsum((np.diff(series) != 0) | (np.diff(time) != 0))])

    @cached_property
    def has_ties(self) -> bool:
        return bool((np.diff(self.tick) == 0).any())

    @cached_property
    def series_count(self) -> int:
        return 1 + int(np.count_nonzero(np.diff(self.series)))

    @cached_property
    def place(self) -> np.ndarray:
        """Counts the rows. Those of one tick share their middle place."""
        return (np.searchsorted(self.tick, self.tick) + np.searchsorted(self.tick, self.tick, "right")) / 2

    def without(self, rows: np.ndarray) -> "SeriesOrder":
        kept = ~np.isin(self.rows, rows)
        return SeriesOrder(self.rows[kept], self.series[kept], self.time[kept], self.tick[kept])


@dataclass(frozen=True)
class Steps:
    """A column's readings along a timeline. Arrays have an entry for each tick that has a reading, unless they say."""

    rows: np.ndarray  # By reading.
    readings: np.ndarray  # By reading.
    of_reading: np.ndarray  # By reading: its entry.
    position: np.ndarray  # In the timeline.
    place: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    joined: np.ndarray  # From each entry to the next: whether they are in one series.
    sizes: np.ndarray  # The same: by how much it rises, and 0 where they are not.

    @classmethod
    def of(cls, timeline: SeriesOrder, values: np.ndarray) -> "Steps":
        along = values[timeline.rows]
        read = np.flatnonzero(~np.isnan(along))
        readings = lowest = highest = along[read]
        position = read
        of_reading = np.arange(len(read))
        if timeline.has_ties and len(read):
            _, first, of_reading = np.unique(timeline.tick[read], return_index=True, return_inverse=True)
            position = read[first]
            lowest = np.minimum.reduceat(readings, first)
            highest = np.maximum.reduceat(readings, first)
        joined = np.diff(timeline.series[position]) == 0
        sizes = np.where(joined, lowest[1:] - highest[:-1], 0)
        place = timeline.place[position]
        return cls(timeline.rows[read], readings, of_reading, position, place, lowest, highest, joined, sizes)

    @cached_property
    def run(self) -> np.ndarray:
        """Rises at each new series, and at each reset."""
        return np.r_[0, np.cumsum(~self.joined | (self.sizes < 0))]


@dataclass(frozen=True)
class Bridges:
    """Gaps of one column, in stretches between the same two readings. Each stretch runs from `start` towards `end`."""

    rows: np.ndarray
    stretch: np.ndarray  # Does not fall.
    start: np.ndarray
    end: np.ndarray
    share: np.ndarray  # Of the way, as expected. It does not fall within a stretch.
    evenness: np.ndarray

    @classmethod
    def joined(cls, parts: list["Bridges"]) -> "Bridges":
        arrays = {field.name: np.hstack([getattr(part, field.name) for part in parts]) for field in fields(cls)}
        return cls(**arrays).take(np.lexsort((arrays["share"], arrays["stretch"])))

    def take(self, gaps: np.ndarray) -> "Bridges":
        return Bridges(**{name: array[gaps] for name, array in vars(self).items()})

    @property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        return np.minimum(self.start, self.end), np.maximum(self.start, self.end)

    @property
    def mean(self) -> np.ndarray:
        return self._values(self.share[:, None])[:, 0]

    def quantiles(self, deviates: np.ndarray) -> np.ndarray:
        """(gaps, q), at rising deviates (q,) that are symmetric about 0."""
        shapes, kind = np.unique([self.share, self.evenness], axis=1, return_inverse=True)
        share, evenness = shapes[:, :, None]
        shares = betaincinv(share * evenness, (1 - share) * evenness, ndtr(deviates))
        shares = np.maximum.accumulate(np.nan_to_num(shares), axis=1)
        return np.sort(self._values(shares[kind.ravel()]), axis=1)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """All gaps together, so that the total never turns back."""
        _, first, stretch = np.unique(self.stretch, return_index=True, return_inverse=True)
        last = np.r_[first[1:], len(stretch)] - 1
        before = np.r_[0, self.share[:-1]]
        before[first] = 0
        rises = rng.standard_gamma((self.share - before) * self.evenness)
        totals = np.bincount(stretch, rises) + rng.standard_gamma((1 - self.share[last]) * self.evenness[last])
        reached = np.cumsum(rises / np.maximum(totals, 1e-300)[stretch])
        return self._values((reached - np.r_[0, reached][first][stretch])[:, None])[:, 0]

    def _values(self, shares: np.ndarray) -> np.ndarray:
        low, high = self.limits
        return (self.start[:, None] + (self.end - self.start)[:, None] * shares).clip(low[:, None], high[:, None])


@dataclass(frozen=True)
class RunningTotal:
    """A column that never falls along a timeline, but for resets. With a `sign` of -1 it never rises."""

    column: int
    sign: int
    timeline: SeriesOrder
    goes_on: bool = True  # Before the first reading and after the last.

    def bridges(self, values: np.ndarray) -> Bridges | None:
        """For the gaps of the column's `values` (n,), except those where it may have been reset."""
        timeline = self.timeline
        steps = Steps.of(timeline, self.sign * values)
        if np.count_nonzero(steps.sizes > 0) < 2:
            return None
        # It may grow with each unit or with each hour.
        clocks = [timeline.place]
        if (np.diff(timeline.time[steps.position])[steps.joined] > 0).all():
            clocks.append(timeline.time)
        growth = max((_Growth(steps, clock) for clock in clocks), key=lambda own: own.evenness_between_neighbours)

        gaps = np.flatnonzero(np.isnan(values[timeline.rows]))
        ticks = timeline.tick[steps.position]
        series = np.r_[timeline.series[steps.position], -1]
        before = np.searchsorted(ticks, timeline.tick[gaps]) - 1
        after = np.searchsorted(ticks, timeline.tick[gaps], "right")
        has_before = series[before] == timeline.series[gaps]
        has_after = series[after] == timeline.series[gaps]
        inside = has_before & has_after
        late = has_before & ~has_after & self.goes_on
        early = has_after & ~has_before & self.goes_on
        found = Bridges.joined(
            [
                growth.between(gaps[inside], before[inside], after[inside]),
                growth.beyond(gaps[late], before[late], 1),
                growth.beyond(gaps[early], after[early], -1),
            ]
        )
        rows = timeline.rows[found.rows]
        return Bridges(rows, found.stretch, self.sign * found.start, self.sign * found.end, found.share, found.evenness)


class _Growth:
    """How a total grows by one clock. The `rows` of its bridges are positions in the timeline."""

    def __init__(self, steps: Steps, clock: np.ndarray) -> None:
        self._steps = steps
        self._clock = clock
        self._at = clock[steps.position]
        self._series = np.r_[0, np.cumsum(~steps.joined)]
        elapsed = np.diff(self._at) * steps.joined
        resets = np.count_nonzero(steps.sizes < 0)
        self._between_resets = elapsed.sum() / resets if resets else np.inf

        rising = np.diff(steps.run) == 0
        self._spans = np.bincount(self._series[1:], elapsed * rising)
        rises = np.bincount(self._series[1:], np.diff(steps.highest) * rising)
        self._prior_span = _STEPS_OF_PRIOR * np.median(elapsed[rising])
        self._rates = (rises + self._prior_span * rises.sum() / self._spans.sum()) / (self._spans + self._prior_span)
        lags = 2 ** np.arange(max(int(np.log2(len(self._at) / _SPANS_TO_MEASURE)), 1))
        self._inside = np.array([own for lag in lags.tolist() if (own := self._measure_inside(lag))]).reshape(-1, 2)
        self._ahead = np.array([own for lag in lags.tolist() if (own := self._measure_ahead(lag))]).reshape(-1, 2)

    @property
    def evenness_between_neighbours(self) -> float:
        return float(self._inside[0, 1]) if len(self._inside) else 0.0

    def between(self, gaps: np.ndarray, before: np.ndarray, after: np.ndarray) -> Bridges:
        steps = self._steps
        span = self._at[after] - self._at[before]
        share = ((self._clock[gaps] - self._at[before]) / span).clip(1e-9, 1 - 1e-9)
        stretch = 4 * before + (after > before + 1)  # A gap may share its tick with a reading.
        evenness = _evenness_over(span, self._inside)
        found = Bridges(gaps, stretch, steps.highest[before], steps.lowest[after], share, evenness)
        return found.take((steps.run[before] == steps.run[after]) & (span < self._between_resets / 2))

    def beyond(self, gaps: np.ndarray, anchor: np.ndarray, direction: int) -> Bridges:
        """After a series' last reading, or with a `direction` of -1 before its first."""
        distance = np.abs(self._clock[gaps] - self._at[anchor])
        near = distance < self._between_resets / 10
        reach = np.full(len(self._at), 1e-9 * self._prior_span)
        np.maximum.at(reach, anchor[near], distance[near])
        reach = reach[anchor]
        series = self._series[anchor]
        seen = self._spans[series] + self._prior_span
        variance = (1 + reach / seen) / _evenness_over(reach, self._ahead) + (self._prior_span / seen) ** 2
        start = (self._steps.highest if direction > 0 else self._steps.lowest)[anchor]
        end = start + direction * _FAR * reach * self._rates[series]
        share = (distance / reach / _FAR).clip(1e-12, 1 / _FAR)
        return Bridges(gaps, 4 * anchor + 2 + (direction < 0), start, end, share, _FAR / variance).take(near)

    def _measure_inside(self, lag: int) -> tuple[float, float] | None:
        """A span, and the evenness over it: from each reading's place between those `lag` before and after it."""
        steps = self._steps
        own = np.flatnonzero((steps.of_reading >= lag) & (steps.of_reading < len(self._at) - lag))
        before = steps.of_reading[own] - lag
        after = before + 2 * lag
        rise = steps.lowest[after] - steps.highest[before]
        usable = (steps.run[before] == steps.run[after]) & (rise > 0)
        if (count := np.count_nonzero(usable) / lag) < _SPANS_TO_MEASURE:
            return None
        span = (self._at[after] - self._at[before])[usable]
        expected = (self._at[before + lag] - self._at[before])[usable] / span
        reached = (steps.readings[own] - steps.highest[before])[usable] / rise[usable]
        scatter = np.sum((reached - expected) ** 2) / np.sum(expected * (1 - expected)) * (1 + 3 / count)
        return float(np.median(span)), float(np.clip(1 / max(scatter, 1e-12) - 1, *_EVENNESS))

    def _measure_ahead(self, lag: int) -> tuple[float, float] | None:
        """The same, from how far each reading has risen above the one `lag` before it."""
        steps = self._steps
        own = np.flatnonzero(steps.of_reading >= lag)
        own = own[steps.run[steps.of_reading[own]] == steps.run[steps.of_reading[own] - lag]]
        if (count := len(own) / lag) < _SPANS_TO_MEASURE:
            return None
        before = steps.of_reading[own] - lag
        span = self._at[before + lag] - self._at[before]
        expected = self._rates[self._series[before]] * span
        misses = steps.readings[own] - steps.highest[before] - expected
        scatter = np.mean((misses / expected.mean()) ** 2)
        return float(np.median(span)), float(np.clip(1 / max(scatter * (1 + 3 / count), 1e-12), *_EVENNESS))


def _evenness_over(spans: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Between the `measured` spans it is interpolated. It is in proportion below them, and grows no more above."""
    if not len(measured):
        return np.ones(len(spans))
    known_spans, evenness = np.log(measured).T
    logs = np.interp(np.log(spans), known_spans, evenness) + np.minimum(np.log(spans) - known_spans[0], 0)
    return np.exp(logs).clip(*_EVENNESS)

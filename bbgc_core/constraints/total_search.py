"""Finds the columns that never fall in time, or never rise: on the whole line or on each tool, and between resets."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import betaln

from bbgc_core.constraints.totals import RunningTotal, SeriesOrder, Steps
from bbgc_core.inputs.context import Context
from bbgc_core.inputs.problem import Problem
from bbgc_core.inputs.strata import crossed

_LUCK = 2.0**-11  # The chance that a table of random walks has a false find.
_LEAST_RISES = 5  # Enough in a column that mostly stands still, whose neighbours say much in any case.
_STEPS_TO_STAND_STILL = 40
_RISES_PER_RESET = 4
_RISES_TO_ORDER_TIES = 10
_MOST_GROUPS_TO_CROSS = 4


def find_totals(problem: Problem) -> list[RunningTotal]:
    """Among the estimated columns. Without a time, rows are taken in the order they stand. Nothing is random."""
    columns = problem.varying[problem.scored[problem.varying]]
    if not len(columns):
        return []
    context = problem.context
    has_time = context.moments() is not None
    timelines = list(
        _timelines(context if has_time else Context(np.arange(len(context.time), dtype=float), context.labels))
    )
    luck = _LUCK / len(columns)
    totals = []
    for column in columns.tolist():
        readings = np.ascontiguousarray(problem.readings[:, column])
        set_aside = np.isnan(readings) & ~np.isnan(problem.values[:, column])
        found = [own for timeline in timelines if (own := _along(timeline, column, readings, luck))]
        if found:
            _, total = max(found, key=lambda own: own[0])
            timeline = total.timeline.without(np.flatnonzero(set_aside))
            # A table that was merely sorted by this column has its gaps at one end, wherever they belong.
            totals.append(replace(total, timeline=timeline, goes_on=has_time))
    return totals


def _timelines(context: Context) -> Iterator[SeriesOrder]:
    """The whole line, each group's labels apart, and those of two groups crossed, such as a tool's chambers."""
    groups = [labels for labels in context.labels.T if labels.max() > 0]
    pairs = combinations(groups if len(groups) <= _MOST_GROUPS_TO_CROSS else [], 2)
    both = [np.where((one < 0) | (other < 0), -1, crossed(one, other)) for one, other in pairs]
    for labels in (np.zeros(len(context.time), int), *groups, *both):
        rows = context.order[(labels[context.order] >= 0) & ~np.isnan(context.time[context.order])]
        rows = rows[np.argsort(labels[rows], kind="stable")]
        if len(rows) > _LEAST_RISES:
            yield SeriesOrder.of(rows, labels[rows], context.time[rows])


def _along(timeline: SeriesOrder, column: int, readings: np.ndarray, luck: float) -> tuple[int, RunningTotal] | None:
    """The column as a total along this timeline, if it is one, and how much of the column that explains."""
    if timeline.has_ties:
        in_row_order = replace(timeline, tick=np.arange(len(timeline.rows)))
        own = readings[timeline.rows]
        moves_within_ties = np.count_nonzero((np.abs(np.diff(own)) > 0) & (np.diff(timeline.tick) == 0))
        if moves_within_ties >= _RISES_TO_ORDER_TIES and (found := _along(in_row_order, column, readings, luck)):
            return found
    along = readings[timeline.rows]
    moves = np.diff(along[~np.isnan(along)])
    if not timeline.has_ties and _moves_both_ways(moves, timeline.series_count):
        return None
    for sign in (1, -1):
        values = sign * readings
        steps = Steps.of(timeline, values)
        rises = int(np.count_nonzero(steps.sizes > 0))
        if rises < _LEAST_RISES or _RISES_PER_RESET * np.count_nonzero(steps.sizes < 0) > rises:
            continue
        clean = timeline.without(_lone_slips(steps))
        steps = Steps.of(clean, values)
        falls = np.flatnonzero(steps.sizes < 0)
        count = int(np.count_nonzero(steps.joined))
        if _are_resets(steps, falls) and _is_no_accident(rises, len(falls), count, luck):
            return count - 5 * len(falls), RunningTotal(column, sign, clean)
    return None


def _moves_both_ways(moves: np.ndarray, series: int) -> bool:
    """A quick look that rules most columns out. One move of each series leads to the next, and does not count."""
    fewer, more = sorted((np.count_nonzero(moves < 0), np.count_nonzero(moves > 0)))
    return bool(_RISES_PER_RESET * (fewer - series) > more)


def _lone_slips(steps: Steps) -> np.ndarray:
    """The rows of the few lone readings that lie far below or above, after which the total goes on where it was."""
    sizes = steps.sizes
    usual = np.quantile(sizes[sizes > 0], 0.9)
    falls_far = np.minimum(sizes[:-1], sizes[1:]) < -10 * usual
    slips = np.flatnonzero(falls_far & (sizes[:-1] + sizes[1:] >= 0)) + 1
    return steps.rows[np.isin(steps.of_reading, slips)] if len(slips) <= 1 + len(sizes) / 50 else steps.rows[:0]


def _are_resets(steps: Steps, falls: np.ndarray) -> bool:
    """Whether each fall goes most of the way down, or to where a total that had just started again would be."""
    start = steps.lowest.min()
    usual = np.quantile(steps.sizes[steps.sizes > 0], 0.9)
    fresh = usual * np.diff(steps.place)[falls]
    before = steps.highest[falls] - start
    after = steps.lowest[falls + 1] - start
    far = after <= before / 2
    return bool((far | (after <= fresh)).all() and far.sum() >= len(falls) / 2)


def _is_no_accident(rises: int, falls: int, steps: int, luck: float) -> bool:
    """A random walk rises as often as it falls."""
    log_arrangements = -betaln(rises + 1, falls + 1) - np.log(rises + falls + 1)
    stands_still = not falls and steps >= max(_STEPS_TO_STAND_STILL, 3 * rises)
    return stands_still or log_arrangements + (1 - rises - falls) * np.log(2) < np.log(luck)

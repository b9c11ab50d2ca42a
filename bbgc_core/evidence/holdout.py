"""Chooses readings to hide, so that filling them is as hard as filling the real gaps.

Scattered cells are easier to fill than a long outage, a skipped lot or a day that has no result yet. Hiding those
instead would flatter the model and favour the wrong structures. Columns that go missing together are hidden together,
and the others apart, so that a hidden cell has about as much to go on as a real gap.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bbgc_core.evidence.sampled_folds import ahead_of_readings, among_readings
from bbgc_core.inputs.problem import Problem

_MOST_SHARE = 0.15  # Of a column's readings, in each fold.
_FEWEST_CELLS = 50  # In a column and fold: worth reaching, even where gaps are rare.
_MOST_CELLS = 1000
_LEAST_LATE_ROWS = 5
_MOST_FOLDS = 6
_ENOUGH_SAMPLED_CELLS = 400  # In a column, over all folds.


@dataclass(frozen=True)
class Fold:
    """Masks (n, p)."""

    hidden: np.ndarray
    scored: np.ndarray  # Some of those. The others are hidden to keep their distance from the readings that stay.


def hide(problem: Problem, count: int, rng: np.random.Generator) -> list[Fold]:
    """`count` folds in the shape of the real gaps, whatever their time. No reading is scored in two."""
    hidden = np.zeros((count, *problem.values.shape), bool)
    for columns in problem.missing_together:
        for fold, cells in zip(hidden, _like_the_gaps(problem, columns, rng), strict=False):
            fold[np.ix_(problem.context.order, columns)] = cells
    return [Fold(fold, fold) for fold in hidden]


def hide_as_asked(problem: Problem, count: int, sampled: np.ndarray, rng: np.random.Generator) -> list[Fold]:
    """As `hide`, but wanted cells that lie after the last reading are matched by hidden ones as far ahead.

    The `sampled` columns have few readings and a model that is quick to refit, so they may get further folds.
    """
    read = ~np.isnan(problem.readings)
    folds: list[Fold] = []

    def fold_number(number: int) -> Fold:
        while len(folds) <= number:
            folds.append(Fold(np.zeros_like(read), np.zeros_like(read)))
        return folds[number]

    fold_number(count - 1)
    for columns in problem.missing_together:
        is_sampled = np.isin(columns, sampled)
        most = max(count, _MOST_FOLDS) if is_sampled.any() else count
        horizons = problem.horizons(columns)
        by_row = ahead_of_readings(problem, columns, horizons, most) if len(horizons) >= _LEAST_LATE_ROWS else []
        if not by_row and is_sampled.any():
            by_row = among_readings(problem, columns, most)
        if not by_row:
            for fold, cells in zip(folds[:count], _like_the_gaps(problem, columns, rng), strict=False):
                fold.hidden[np.ix_(problem.context.order, columns)] = cells
                fold.scored[np.ix_(problem.context.order, columns)] = cells
        so_far = 0
        for number, (hidden, scored) in enumerate(by_row):
            if number >= count and so_far >= _ENOUGH_SAMPLED_CELLS:
                break
            so_far += scored.sum()
            own = columns if number < count else columns[is_sampled]
            # A column that is emptier than its set must keep readings of its own.
            own = own[(read[:, own] & ~hidden[:, None]).sum(axis=0) >= 3]
            fold_number(number).hidden[:, own] = read[:, own] & hidden[:, None]
            fold_number(number).scored[:, own] = read[:, own] & scored[:, None]
    return folds


def _like_the_gaps(problem: Problem, columns: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Masks (n in order of time, columns), one a fold: copies of the real gaps, or whole lots if such are skipped."""
    order = problem.context.order
    gaps = np.isnan(problem.readings[:, columns])[order]
    wanted = np.count_nonzero(problem.wanted[np.ix_(order, columns)], axis=1) > 0
    readings = len(gaps) - gaps.sum(axis=0)
    count = np.median(readings)
    share = min(max(gaps.mean(), _FEWEST_CELLS / count), _MOST_SHARE, _MOST_CELLS / count)
    by_label = _skipped_by(gaps.mean(axis=1) > 0.5, problem.context.labels[order])
    left = ~gaps
    while True:
        if by_label is None:
            copied = _copy_stretches(gaps, wanted, left, share, rng)
        else:
            copied = _whole_labels(by_label, left, share * count, rng)[:, None]
        chosen = copied & left
        chosen &= np.cumsum(chosen, axis=0) <= readings / 3
        left &= ~chosen
        yield chosen


def _copy_stretches(
    gaps: np.ndarray, wanted: np.ndarray, left: np.ndarray, share: float, rng: np.random.Generator
) -> np.ndarray:
    """Stretches of rows with gaps, laid at random until they cover about `share` of the readings."""
    n = len(gaps)
    donors = gaps.any(axis=1)
    if not donors.any():
        return rng.random(gaps.shape) < share
    starts, ends = np.flatnonzero(np.diff(np.r_[False, donors, False])).reshape(-1, 2).T
    lengths = np.minimum(ends - starts, max(int(share * n), 1))
    # The gaps that are to be estimated weigh as much as all gaps together.
    urgent = np.add.reduceat(wanted, starts) > 0
    chances = 1 / lengths.sum() + urgent / max(lengths[urgent].sum(), 1)
    needed = int(4 * share * n * chances.sum() / (chances @ (lengths * gaps[donors].mean()))) + 8
    picked = rng.choice(len(starts), needed, p=chances / chances.sum())
    copy = np.repeat(np.arange(needed), lengths[picked])
    along = np.arange(len(copy)) - np.searchsorted(copy, copy)
    # Each copy covers a reading, which matters where those are few.
    places = rng.choice(np.flatnonzero(left.any(axis=1) | ~left.any()), needed) - rng.integers(lengths[picked])
    source = starts[picked][copy] + along
    target = (places[copy] + along) % n
    cells = gaps[source] & left[target]
    before = np.r_[0, np.cumsum(cells.sum(axis=1))][np.searchsorted(copy, copy)]
    entry, column = np.nonzero(cells & (before < share * np.count_nonzero(~gaps))[:, None])
    copied = np.zeros_like(gaps)
    copied[target[entry], column] = True
    return copied


def _skipped_by(skipped: np.ndarray, labels: np.ndarray) -> np.ndarray | None:
    """The labels, such as lots, that are skipped whole, if that is how most rows come to be skipped."""
    for column in labels.T + 1:
        sizes = np.bincount(column)
        lost = np.bincount(column, skipped)
        by_chance = sizes @ skipped.mean() ** sizes
        whole = (lost == sizes) & (sizes > 1)
        if sizes[whole].sum() - by_chance > skipped.sum() / 2 and np.count_nonzero(lost < sizes) >= 4:
            return column
    return None


def _whole_labels(labels: np.ndarray, left: np.ndarray, rows: float, rng: np.random.Generator) -> np.ndarray:
    sizes = np.bincount(labels, left.mean(axis=1))
    shuffled = rng.permutation(np.flatnonzero(sizes))
    return np.isin(labels, shuffled[np.cumsum(sizes[shuffled]) - sizes[shuffled] < rows])

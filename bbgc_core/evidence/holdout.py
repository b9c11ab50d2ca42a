"""Chooses readings to hide, in the shape of the real gaps.

Scattered cells are easier to fill than a long outage or a skipped lot. Hiding those instead would flatter the model
and favour the wrong structures. So stretches of the real gaps are copied to other rows. Columns that go missing
together are copied together, and the others apart, so that a hidden cell has about as much to go on as a real gap.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from bbgc_core.inputs.problem import Problem

_MOST_SHARE = 0.15  # Of a column's readings, in each fold.
_FEWEST_CELLS = 50  # In a column and fold: worth reaching, even where gaps are rare.
_MOST_CELLS = 1000
_LEAST_READINGS = 5  # A column with fewer keeps them all.
_TOGETHER = 0.6  # The correlation between two columns' gaps from which they go missing together.


def hide(problem: Problem, folds: int, rng: np.random.Generator) -> np.ndarray:
    """A mask (folds, n, p) of the readings to hide in the scored columns. No reading is hidden in two folds."""
    order = problem.context.order
    gaps = np.isnan(problem.values)[order]
    wanted = problem.wanted[order]
    labels = problem.context.labels[order]
    readings = len(gaps) - gaps.sum(axis=0)
    scored = np.intersect1d(np.flatnonzero(problem.scored & (readings >= _LEAST_READINGS)), problem.varying)
    hidden = np.zeros((folds, *gaps.shape), bool)
    for columns in _missing_together(gaps, scored):
        own = gaps[:, columns]
        count = np.median(readings[columns])
        share = min(max(own.mean(), _FEWEST_CELLS / count), _MOST_SHARE, _MOST_CELLS / count)
        left = ~own
        by_label = _skipped_by(own.mean(axis=1) > 0.5, labels)
        for fold in hidden:
            if by_label is None:
                copied = _copy_stretches(own, wanted[:, columns].any(axis=1), left, share, rng)
            else:
                copied = _whole_labels(by_label, left, share * count, rng)[:, None]
            chosen = copied & left
            chosen &= np.cumsum(chosen, axis=0) <= readings[columns] / 3
            fold[np.ix_(order, columns)] = chosen
            left &= ~chosen
    return hidden


def _missing_together(gaps: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
    centred = gaps[:, columns].astype(np.float32)
    centred -= centred.mean(axis=0) if len(centred) else 0
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-6)
    count, sets = connected_components(centred.T @ centred > _TOGETHER, directed=False)
    return [columns[sets == number] for number in range(count)]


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

"""What variables that are measured together, such as a wafer's sites, tell of each other.

Each has a process of its own. But they often drift together, and they often err together on one unit.
Tables here are (variables, n), with NaN where a variable has no figure for a row.
"""

import numpy as np

_SHARING = 0.35  # The prior sd of the weight that one variable gives another's drift.
_UNRELATED_ROWS = 2  # What the prior that residuals are unrelated counts for, times the root of their number.


def borrowed_drift(drifts: np.ndarray, misses: np.ndarray, labels: list[np.ndarray]) -> np.ndarray:
    """What to add to each estimate, as several variables show a drift that they share better than one does.

    It is learned from readings that were left out one at a time, so it holds only for rows among the readings.

    Args:
        drifts: Each variable's own estimate of its drift. At a reading it is made without that reading.
        misses: Each reading less its estimate from the others.
        labels: (n,) for each group whose labels have levels of their own, which the variables need not share.
    """
    corrections = np.zeros(drifts.shape)
    complete = ~np.isnan(drifts).any(axis=0)
    centred: dict[bytes, np.ndarray] = {}  # Variables that are measured together mostly have the same readings.
    for variable, miss in enumerate(misses):
        read = complete & ~np.isnan(miss)
        if len(drifts) < 2 or not read.any():
            continue
        if read.tobytes() not in centred:
            centred[read.tobytes()] = _within_labels(drifts.T, read, labels)
        features = centred[read.tobytes()]
        known = features[read]
        noise = np.mean(miss[read] ** 2)
        ridge = (noise / _SHARING**2 * len(drifts) / 3 + 1e-12) * np.eye(len(drifts))
        limit = 3 * np.sqrt(noise)
        weights = np.linalg.solve(known.T @ known + ridge, miss[read].clip(-limit, limit) @ known)
        corrections[variable, complete] = features[complete] @ weights
    return corrections


def _within_labels(table: np.ndarray, read: np.ndarray, labels: list[np.ndarray]) -> np.ndarray:
    """(n, variables), less the mean of the `read` rows: of all, and then of each label."""
    table = table - table[read].mean(axis=0)
    for group in labels:
        codes = group + 1
        counts = np.maximum(np.bincount(codes[read], minlength=codes.max() + 1), 1)
        sums = np.transpose([np.bincount(codes[read], column, len(counts)) for column in table[read].T])
        table -= (sums / counts[:, None])[codes]
    return table


def residual_correlation(residuals: np.ndarray) -> np.ndarray:
    """Each pair over the rows that have both, shrunk and made positive definite."""
    known = (~np.isnan(residuals)).astype(float)
    filled = np.nan_to_num(residuals).clip(-4, 4)
    squares = filled**2 @ known.T + _UNRELATED_ROWS * np.sqrt(len(residuals))
    pairwise = filled @ filled.T / np.sqrt(squares * squares.T)
    np.fill_diagonal(pairwise, 1)
    variances, axes = np.linalg.eigh(pairwise)
    mended = axes * np.maximum(variances, max(-variances[0], 0.005)) @ axes.T
    sizes = np.sqrt(mended.diagonal())
    return mended / sizes / sizes[:, None]


def given_the_others(residuals: np.ndarray, correlation: np.ndarray, place: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd of one column of `residuals` (rows, variables), given those that a row has."""
    mean = np.zeros(len(residuals))
    sd = np.ones(len(residuals))
    known = ~np.isnan(residuals)
    known[:, place] = False
    for pattern in np.unique(known[known.any(axis=1)], axis=0):
        rows = (known == pattern).all(axis=1)
        slopes = np.linalg.solve(correlation[pattern][:, pattern], correlation[pattern, place])
        mean[rows] = residuals[rows][:, pattern] @ slopes
        sd[rows] = np.sqrt(1 - slopes @ correlation[pattern, place])
    return mean, sd

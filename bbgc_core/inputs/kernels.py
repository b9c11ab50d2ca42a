"""Passes over a table (n, p), with NaN at gaps, in which each reading is compared with the one before it."""

import numpy as np

from bbgc_core.compiling import kernel


@kernel
def summarise_strata(
    values: np.ndarray,
    of_row: np.ndarray,  # (n,): each row's stratum
    order: np.ndarray,  # (n,): the rows in order of time
    summaries: np.ndarray,  # (5, strata, p); zero, and then set
) -> None:
    """The count, the mean, the sum of squares about it, the mean step from one reading to the next, and the last."""
    counts, means, squares, steps, last = summaries[0], summaries[1], summaries[2], summaries[3], summaries[4]
    for row in order:
        k = of_row[row]
        for j in range(values.shape[1]):
            value = values[row, j]
            if not np.isnan(value):
                before = counts[k, j]
                if before:  # Welford's update, which is exact where all readings are equal.
                    deviation = value - means[k, j]
                    means[k, j] += deviation / (before + 1)
                    squares[k, j] += deviation * (value - means[k, j])
                    steps[k, j] += (abs(value - last[k, j]) - steps[k, j]) / before
                else:
                    means[k, j] = value
                counts[k, j] = before + 1
                last[k, j] = value


@kernel
def sum_jumps(
    values: np.ndarray,
    of_row: np.ndarray,
    order: np.ndarray,
    levels: np.ndarray,  # (strata, p)
    jumps: np.ndarray,  # (2, p); zero, and then set
) -> None:
    """The sizes of the steps from one stratum's reading to another's: with the `levels` taken out, and as they are."""
    for j in range(values.shape[1]):
        before = -1
        last = 0.0
        for row in order:
            value = values[row, j]
            if not np.isnan(value):
                k = of_row[row]
                if before >= 0 and k != before:
                    jumps[0, j] += abs(value - last - (levels[k, j] - levels[before, j]))
                    jumps[1, j] += abs(value - last)
                before = k
                last = value

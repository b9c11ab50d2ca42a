"""The compiled loop of the simple rule."""

import numpy as np

from bbgc_core.compiling import kernel


@kernel
def earlier_average(deviations: np.ndarray, order: np.ndarray, thread: np.ndarray, decay: float) -> np.ndarray:
    """(n, p): for each cell, the exponentially weighted mean of its thread's earlier `deviations`, or 0 with none.

    `deviations` is (n, p) with NaN at gaps, `order` lists the rows by time, and `thread` (n,) is numbered from 0.
    """
    averages = np.zeros(deviations.shape)
    sums = np.zeros((thread.max() + 1, deviations.shape[1]))
    weights = np.zeros(sums.shape)
    for row in order:
        own = thread[row]
        for j in range(deviations.shape[1]):
            if weights[own, j] > 0:
                averages[row, j] = sums[own, j] / weights[own, j]
            if not np.isnan(deviations[row, j]):
                sums[own, j] = decay * sums[own, j] + deviations[row, j]
                weights[own, j] = decay * weights[own, j] + 1
    return averages

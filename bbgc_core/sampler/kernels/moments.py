"""Step C, as far as the reference scale: the mean and the mean square of each wanted cell's score."""

import numpy as np

from bbgc_core.compiling import kernel
from bbgc_core.marginals.kernels import shifted


@kernel
def add_means(means: np.ndarray, cells: np.ndarray, sums: np.ndarray) -> None:
    """sums (2, cells) gather the conditional means at flat positions `cells`, and their squares."""
    for i in range(len(cells)):
        mean = np.float64(means[np.uint32(cells[i])])
        sums[0, i] += mean
        sums[1, i] += mean * mean


@kernel
def add_unwarped(
    sums: np.ndarray,  # (2, cells), from `add_means`; zeroed here
    count: int,
    variances: np.ndarray,  # flat
    cells: np.ndarray,
    columns: np.ndarray,
    back: np.ndarray,
    totals: np.ndarray,  # (2, cells): first and second moments on the reference scale
) -> None:
    """Carries each cell's normal distribution through the inverse warp, by the points one sd either side."""
    for i in range(len(cells)):
        column = np.uint32(columns[i])
        mean = sums[0, i] / count
        sd = np.sqrt(max(sums[1, i] / count - mean * mean, 0.0) + variances[np.uint32(cells[i])])
        low = shifted(back, column, np.float32(mean - sd))
        high = shifted(back, column, np.float32(mean + sd))
        totals[0, i] += (np.float64(low) + high) / 2
        totals[1, i] += (np.float64(low) ** 2 + np.float64(high) ** 2) / 2
        sums[0, i] = sums[1, i] = 0

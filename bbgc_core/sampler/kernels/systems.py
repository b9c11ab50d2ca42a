"""Many small Gaussian regressions of one size, 16 at a time."""

import numpy as np

from bbgc_core.compiling import kernel
from bbgc_core.sampler.kernels.cholesky import factorise, row_start, solve
from bbgc_core.sampler.kernels.lanes import LANES, gather, get, lane_numbers, put, scatter, where
from bbgc_core.sampler.kernels.normal import quantile, uniform


@kernel
def draw_systems(
    precisions: np.ndarray,  # (count, r, r)
    pulls: np.ndarray,  # (count, r)
    seed: int,
    work: np.ndarray,  # r slots, and a system of size r
) -> tuple[np.ndarray, np.ndarray]:
    """Returns each system's mean, and a draw. Both are (count, r)."""
    count, r = pulls.shape
    means = np.empty_like(pulls)
    draws = np.empty_like(pulls)
    noise = work[: r * LANES]
    triangle = work[r * LANES :]
    for start in range(0, count, LANES):
        real = lane_numbers() + start < count
        first = where(real, lane_numbers() + start, 0) * r
        for i in range(r):
            for j in range(i + 1):
                put(triangle, row_start(i) + j, gather(precisions, (first + i) * r + j))
            put(triangle, row_start(r) + i, gather(pulls, first + i))
            put(noise, i, quantile(uniform(first + i, seed)))
        factorise(triangle, r)
        solve(triangle, r, noise)
        for i in range(r):
            scatter(means, first + i, get(triangle, row_start(r) + i), real)
            scatter(draws, first + i, get(triangle, row_start(r) + i) + get(noise, i), real)
    return means, draws

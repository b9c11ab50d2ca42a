"""Step A under one Gaussian, with 16 rows side by side.

With precision P and centred scores z, a row's gaps m given its other cells o are N(-Pmm⁻¹ Pmo zo, Pmm⁻¹). They are
drawn jointly, which mixes well however collinear the columns are.
"""

import numpy as np

from bbgc_core.compiling import inlined, kernel
from bbgc_core.sampler.kernels.cholesky import factorise, marginal_variances, row_start, solve
from bbgc_core.sampler.kernels.lanes import LANES, floats, gather, get, lane_numbers, put, scatter, sqrt, where
from bbgc_core.sampler.kernels.normal import quantile, truncated, uniform


@inlined
def _multiply(precision: np.ndarray, centred: np.ndarray, out: np.ndarray) -> None:
    """out = precision (p, p) times centred (p slots), four rows at a time."""
    p = len(precision)
    for i in range(0, p, 4):
        i1, i2, i3 = min(i + 1, p - 1), min(i + 2, p - 1), min(i + 3, p - 1)
        a0 = a1 = a2 = a3 = floats(0)
        for j in range(p):
            z = get(centred, j)
            a0 += z * precision[i, j]
            a1 += z * precision[i1, j]
            a2 += z * precision[i2, j]
            a3 += z * precision[i3, j]
        put(out, i, a0)
        put(out, i1, a1)
        put(out, i2, a2)
        put(out, i3, a3)


@kernel
def draw_gaps(
    scores: np.ndarray,  # (3, n, p): drawn scores, conditional means, conditional variances
    rows: np.ndarray,  # (batches, 16)
    first: np.ndarray,  # (batches + 1,): where each batch starts in `columns`
    columns: np.ndarray,  # (slots, 16): each row's gap columns in turn, then -1
    centre: np.ndarray,  # (p,)
    precision: np.ndarray,  # (p, p)
    with_variances: bool,
    seed: int,
    work: np.ndarray,  # 3 p slots, and a system as large as any row's gaps
) -> None:
    """Draws the gaps of the listed rows, and leaves their conditional means, and their variances if asked."""
    p = len(centre)
    values, means, variances = scores[0], scores[1], scores[2]
    centred = work[: p * LANES]
    pull = work[p * LANES : 2 * p * LANES]
    noise = work[2 * p * LANES : 3 * p * LANES]
    triangle = work[3 * p * LANES :]
    for batch in range(len(rows)):
        start = first[batch]
        m = first[batch + 1] - start  # The most gaps that a row of the batch has.
        row = get(rows, batch) * p
        last = row_start(m)
        for j in range(p):
            put(centred, j, gather(values, row + j) - centre[j])
        for i in range(m):
            column = get(columns, start + i)
            scatter(centred, column * LANES + lane_numbers(), 0, column >= 0)
        _multiply(precision, centred, pull)

        # A row with fewer gaps than its neighbours is padded with an identity matrix.
        for i in range(m):
            real = get(columns, start + i) >= 0
            column = where(real, get(columns, start + i), 0)
            at = row_start(i)
            for j in range(i + 1):
                entry = gather(precision, where(real, column * p + get(columns, start + j), 0))
                put(triangle, at + j, where(real, entry, i == j))
            put(triangle, last + i, 0 - gather(pull, column * LANES + lane_numbers()))
            put(noise, i, quantile(uniform(row + column, seed)))
        factorise(triangle, m)
        solve(triangle, m, noise)
        if with_variances:
            marginal_variances(triangle, m, pull)

        for i in range(m):
            column = get(columns, start + i)
            real = column >= 0
            mean = get(triangle, last + i) + gather(centre, where(real, column, 0))
            scatter(values, row + column, mean + get(noise, i), real)
            scatter(means, row + column, mean, real)
            if with_variances:
                scatter(variances, row + column, get(pull, i), real)


@kernel
def draw_intervals(
    scores: np.ndarray,  # (3, n, p), as above
    rows: np.ndarray,  # (batches, 16)
    regime: np.ndarray,  # (batches,): the Gaussian that a batch's rows belong to
    tied: np.ndarray,  # (t,): the columns that have intervals
    bounds: np.ndarray,  # (2, n, t): lower and upper, equal where a cell has no interval
    centres: np.ndarray,  # (regimes, p)
    precisions: np.ndarray,  # (regimes, p, p)
    seed: int,
    centred: np.ndarray,  # p slots
) -> None:
    """Each cell that is known only to lie in an interval, given the rest of its row."""
    p = centres.shape[1]
    values, means, variances = scores[0], scores[1], scores[2]
    lowers, uppers = bounds[0], bounds[1]
    for batch in range(len(rows)):
        k = regime[batch]
        row = get(rows, batch)
        for j in range(p):
            put(centred, j, gather(values, row * p + j) - centres[k, j])
        for t, j in enumerate(tied):
            lower = gather(lowers, row * len(tied) + t)
            upper = gather(uppers, row * len(tied) + t)
            pull = floats(0)
            for i in range(p):
                pull += get(centred, i) * precisions[k, j, i]
            variance = floats(1 / precisions[k, j, j])
            cell = row * p + j
            free = lower < upper
            mean = centres[k, j] + get(centred, j) - pull * variance
            drawn = truncated(mean, sqrt(variance), lower, upper, uniform(cell, seed))
            put(centred, j, where(free, drawn - centres[k, j], get(centred, j)))
            scatter(values, cell, drawn, free)
            scatter(means, cell, mean, free)
            scatter(variances, cell, variance, free)

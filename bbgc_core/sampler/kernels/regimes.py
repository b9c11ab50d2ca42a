"""Step A under a mixture of Gaussians: one row at a time, with 16 regimes side by side.

A row's regime is drawn with its gaps integrated out. Otherwise the gaps, drawn for one regime, would hold it there.
"""

import numpy as np

from bbgc_core.compiling import kernel
from bbgc_core.sampler.kernels.cholesky import factorise, marginal_variances, row_start, solve
from bbgc_core.sampler.kernels.lanes import LANES, floats, get, lane_numbers, largest, put, total, where
from bbgc_core.sampler.kernels.normal import at_least, exp, log, uniform


@kernel
def draw_regimes(
    scores: np.ndarray,  # (3, n, p): drawn scores, conditional means, conditional variances
    gaps: np.ndarray,  # (n, p)
    log_weights: np.ndarray,  # (16,): log of share times √det precision
    centres: np.ndarray,  # (p, 16)
    precisions: np.ndarray,  # (p, p, 16)
    noises: np.ndarray,  # standard normal, one for each gap
    regimes: np.ndarray,  # (n,): out
    with_variances: bool,
    seed: int,
    work: np.ndarray,  # 3 p slots, and a system as large as any row's gaps
) -> None:
    """Draws each row's regime, then its gaps. Their means and variances are over all the regimes."""
    n, p = gaps.shape
    centred = work[: p * LANES]
    spread = work[p * LANES : 2 * p * LANES]
    noise = work[2 * p * LANES : 3 * p * LANES]
    triangle = work[3 * p * LANES :]
    seen = np.empty(p + 1, np.int64)
    unseen = np.empty(p + 1, np.int64)
    used = 0
    for row in range(n):
        m = 0
        for j in range(p):
            seen[j - m] = unseen[m] = j
            m += gaps[row, j]
        last = row_start(m)
        distance = floats(0)
        for i in range(p - m):
            z = scores[0, row, seen[i]] - get(centres, seen[i])
            at = seen[i] * p
            put(centred, i, z)
            pull = 0.5 * z * get(precisions, at + seen[i])
            for j in range(i):
                pull += get(centred, j) * get(precisions, at + seen[j])
            distance += 2 * z * pull
        for i in range(m):
            pull = floats(0)
            at = unseen[i] * p
            for j in range(p - m):
                pull -= get(centred, j) * get(precisions, at + seen[j])
            put(triangle, last + i, pull)
            for j in range(i + 1):
                put(triangle, row_start(i) + j, get(precisions, at + unseen[j]))
            put(noise, i, noises[used + i])
        used += m
        factorise(triangle, m)

        density = get(log_weights, 0)
        volume = floats(1)
        for i in range(m):
            distance -= get(triangle, last + i) * get(triangle, last + i)
            volume *= get(triangle, row_start(i) + i)
            if i % 8 == 7 or i == m - 1:
                density = density + log(volume)
                volume = floats(1)
        density -= 0.5 * distance
        share = exp(at_least(density - largest(density), floats(-40)))
        share = share / total(share)
        race = share / (0 - log(uniform(lane_numbers() + row * LANES, seed)))
        regime = int(largest(where(race >= largest(race), floats(lane_numbers()), 0)))
        regimes[row] = regime

        solve(triangle, m, noise)
        if with_variances:
            marginal_variances(triangle, m, spread)
        for i in range(m):
            j = unseen[i]
            own = get(triangle, last + i) + get(centres, j)
            mean = total(share * own)
            scores[0, row, j] = centres[j, regime] + triangle[(last + i) * LANES + regime] + noise[i * LANES + regime]
            scores[1, row, j] = mean
            if with_variances:
                scores[2, row, j] = total(share * (get(spread, i) + (own - mean) * (own - mean)))

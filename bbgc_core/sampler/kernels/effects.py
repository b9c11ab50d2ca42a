"""Effects that rows share by level: a lot, a tool, or a stretch of time.

Along its levels an effect is a Markov chain, so its prior precision K is tridiagonal. `links` (2, levels) holds K's
diagonal, and the entry that ties each level to the one before. Tables here are (p, n) or (p, levels).
"""

import numpy as np

from bbgc_core.compiling import inlined, kernel


@inlined
def _solve(
    links: np.ndarray, tightness: float, seen: np.ndarray, pull: np.ndarray, noise: np.ndarray, pivots: np.ndarray
) -> None:
    """With A = tightness K + diag(seen): `pull` becomes A⁻¹ pull, and standard normal `noise` a draw from N(0, A⁻¹).

    `pivots` receives the reciprocal pivots of A = LDLᵀ. This is a Kalman filter and smoother in information form.
    """
    reciprocal = 0.0
    carried = 0.0
    for i in range(len(pull)):
        link = tightness * links[1, i]
        carried = pull[i] - link * reciprocal * carried
        reciprocal = 1 / (tightness * links[0, i] + seen[i] - link * link * reciprocal)
        pivots[i] = reciprocal
        pull[i] = carried
    link = 0.0
    mean = 0.0
    deviation = 0.0
    for i in range(len(pull) - 1, -1, -1):
        mean = pivots[i] * pull[i] - pivots[i] * link * mean
        deviation = np.sqrt(pivots[i]) * noise[i] - pivots[i] * link * deviation
        pull[i] = mean
        noise[i] = deviation
        link = tightness * links[1, i]


@inlined
def _combine(weights: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """out = weights @ table."""
    for i in range(len(out)):
        out[i] = 0
    last = len(weights) - 1
    for k in range(0, last + 1, 4):
        k1, k2, k3 = min(k + 1, last), min(k + 2, last), min(k + 3, last)
        w0 = weights[k]
        w1 = weights[k1] if k1 > k else np.float32(0)
        w2 = weights[k2] if k2 > k1 else np.float32(0)
        w3 = weights[k3] if k3 > k2 else np.float32(0)
        t0, t1, t2, t3 = table[k], table[k1], table[k2], table[k3]
        for i in range(len(out)):
            out[i] += w0 * t0[i] + w1 * t1[i] + w2 * t2[i] + w3 * t3[i]


@inlined
def _add_up(values: np.ndarray, level: np.ndarray, sums: np.ndarray) -> None:
    """Adds each value to its level's sum. Neighbours mostly share a level, so four stretches of rows take turns."""
    quarter = np.uint64(len(level) // 4)
    for i in range(quarter):
        for turn in range(4):
            at = np.uint64(i) + np.uint64(turn) * quarter
            sums[np.uint32(level[at])] += values[at]
    for i in range(4 * (len(level) // 4), len(level)):
        sums[np.uint32(level[i])] += values[i]


@kernel
def sum_by_level(table: np.ndarray, level: np.ndarray, levels: int) -> np.ndarray:
    """(p, levels): the sums of a table (p, n) over the rows of each level."""
    sums = np.zeros((len(table), levels), np.float32)
    for j in range(len(table)):
        _add_up(table[j], level, sums[j])
    return sums


@kernel
def add_by_level(table: np.ndarray, level: np.ndarray, effects: np.ndarray) -> None:
    """Adds to each row of a table (p, n) the effects (p, levels) of its level, in place."""
    for j in range(len(table)):
        for i in range(len(level)):
            table[j, i] += effects[j, np.uint32(level[i])]


@kernel
def solve_series(
    links: np.ndarray, tightness: np.ndarray, seen: np.ndarray, pulls: np.ndarray, noises: np.ndarray
) -> np.ndarray:
    """`_solve` for p independent series, in place. `seen` is (p, levels), or (1, levels). Returns the pivots."""
    pivots = np.empty_like(pulls)
    for j in range(len(pulls)):
        _solve(links, tightness[j], seen[min(j, len(seen) - 1)], pulls[j], noises[j], pivots[j])
    return pivots


@kernel
def draw_by_column(
    residuals: np.ndarray,  # (p, n); updated
    known: np.ndarray,  # (p, n): 0 at a gap, else 1
    counts: np.ndarray,  # (p, levels): its sums by level
    precision: np.ndarray,  # (p, p), of the residuals
    level: np.ndarray,  # (n,)
    links: np.ndarray,
    effects: np.ndarray,  # (p, levels); updated
    tightness: np.ndarray,  # (p, p): the effects' precision across columns; updated
    noises: np.ndarray,  # (p, levels + 1), standard normal
    relaxation: float,
) -> None:
    """Redraws each column's effects, then their size, while its gaps keep their residuals and so move along.

    Only readings count, so an effect is free to move inside an outage. The draw is overrelaxed (Adler 1981): it lands
    on the far side of the conditional mean, which averages out faster than independent draws do.
    """
    p, n = residuals.shape
    levels = effects.shape[1]
    slope = np.empty(n, np.float32)
    prior = np.empty(levels, np.float32)
    evidence = np.empty_like(prior)
    seen = np.empty_like(prior)
    pull = np.empty_like(prior)
    pivots = np.empty_like(prior)
    for j in range(p):
        _combine(precision[j], residuals, slope)
        _combine(tightness[j], effects, prior)
        for i in range(levels):
            evidence[i] = 0
            seen[i] = precision[j, j] * counts[j, i]
        for i in range(n):
            slope[i] *= known[j, i]
        _add_up(slope, level, evidence)
        for i in range(levels):
            pull[i] = evidence[i] - links[0, i] * prior[i]
        for i in range(1, levels):
            pull[i] -= links[1, i] * prior[i - 1]
        for i in range(levels - 1):
            pull[i] -= links[1, i + 1] * prior[i + 1]
        _solve(links, np.float64(tightness[j, j]), seen, pull, noises[j], pivots)

        # The size has a half-normal prior. Rescaling lets an effect that is not there shrink away within a few draws.
        fit = 0.0
        weight = 0.0
        square = 0.0
        for i in range(levels):
            pull[i] = (1 + relaxation) * pull[i] + np.sqrt(1 - relaxation**2) * noises[j, i]
            moved = effects[j, i] + pull[i]
            fit += moved * (evidence[i] + seen[i] * effects[j, i])
            weight += moved * moved * seen[i]
            square += moved * moved
        weight += 2 * square / levels
        factor = fit / weight + noises[j, levels] / np.sqrt(weight)
        factor = np.copysign(min(max(abs(factor), 0.3), 3.0), factor)
        for i in range(levels):
            pull[i] = factor * (effects[j, i] + pull[i]) - effects[j, i]
            effects[j, i] += pull[i]
        for k in range(p):
            tightness[j, k] /= factor
            tightness[k, j] /= factor
        for i in range(n):
            residuals[j, i] -= pull[np.uint32(level[i])] * known[j, i]

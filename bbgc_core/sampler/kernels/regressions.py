"""Spike-and-slab regressions of each column on the columns before it, from their scatter matrix.

A predictor's inclusion is drawn with the coefficients integrated out. The sweep operator (Goodnight 1979) keeps what
that needs up to date: once the included predictors are swept, their block holds minus their inverse scatter, their
entries in the target's column hold the coefficients, and all else holds residual scatter.
"""

import numpy as np

from bbgc_core.compiling import inlined, kernel


@inlined
def _sweep(matrix: np.ndarray, size: int, k: int, pivot_row: np.ndarray) -> None:
    """Sweeps predictor k in, or out if it is in."""
    reciprocal = 1 / matrix[k, k]
    for j in range(size):
        pivot_row[j] = matrix[k, j]
    for i in range(size):
        factor = pivot_row[i] * reciprocal
        for j in range(size):
            matrix[i, j] -= factor * pivot_row[j]
    for j in range(size):
        matrix[k, j] = matrix[j, k] = pivot_row[j] * abs(reciprocal)
    matrix[k, k] = -reciprocal


@kernel
def draw_coefficients(
    scatters: np.ndarray,  # (tiers, p, p), centred
    tier: np.ndarray,  # (p,): the scatter that each column's regression uses
    noise: np.ndarray,  # (p,): residual variances
    slab: float,  # prior variance of an included coefficient
    thresholds: np.ndarray,  # (p, p): logistic draws less the prior log odds of inclusion
    normals: np.ndarray,  # (p, p)
    coefficients: np.ndarray,  # (p, p), strictly lower triangular, 0 where left out; updated
) -> np.ndarray:
    """Returns each column's residual sum of squares."""
    p = len(tier)
    memory = np.empty(p * p)
    pivot_row = np.empty(p)
    included = np.empty(p, np.int64)
    squares = np.empty(p)
    for target in range(p):
        scatter = scatters[tier[target]]
        size = target + 1
        ridge = noise[target] / slab
        matrix = memory[: size * size].reshape(size, size)
        for i in range(size):
            for j in range(size):
                matrix[i, j] = scatter[i, j]
            matrix[i, i] += ridge
        for k in range(target):
            if coefficients[target, k] != 0:
                _sweep(matrix, size, k, pivot_row)
        count = 0
        for k in range(target):
            inside = matrix[k, k] < 0
            pivot = abs(matrix[k, k])
            own_scatter = 1 / pivot if inside else pivot
            evidence = matrix[k, target] ** 2 / pivot / noise[target] - np.log(own_scatter / ridge)
            wanted = evidence / 2 > thresholds[target, k]
            if wanted != inside:
                _sweep(matrix, size, k, pivot_row)
            coefficients[target, k] = 0
            included[count] = k
            count += wanted

        # Each coefficient is drawn given those before it.
        for a in range(count):
            k = included[a]
            variance = max(-matrix[k, k], 1e-300)
            step = np.sqrt(variance * noise[target]) * normals[target, k]
            coefficients[target, k] = matrix[k, target] + step
            for b in range(a + 1, count):
                slope = -matrix[included[b], k] / variance
                matrix[included[b], target] += slope * step
                for c in range(a + 1, count):
                    matrix[included[b], included[c]] -= slope * matrix[k, included[c]]
        squares[target] = scatter[target, target]
        for a in range(count):
            k = included[a]
            fitted = 0.0
            for b in range(count):
                fitted += scatter[k, included[b]] * coefficients[target, included[b]]
            squares[target] += coefficients[target, k] * (fitted - 2 * scatter[k, target])
    return squares

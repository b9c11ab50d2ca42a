"""Step B: a covariance given a scatter matrix, under an inverse-Wishart prior whose strength can be learned.

The prior of strength s is IW(p + 1 + s, sI). Its mean is I, and it counts for about s rows.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from bbgc_core.sampler.kernels.bartlett import wishart_roots
from bbgc_core.sampler.kernels.normal import standard_normal

# The least variance left in any direction. It keeps duplicate columns within the reach of single precision.
LEAST_VARIANCE = 2e-5
STRENGTHS = np.geomspace(1e-2, 1e5, 71)


@lru_cache(maxsize=256)
def _evidence_of_size(p: int, count: int) -> np.ndarray:
    freedom = p + 1 + STRENGTHS
    halves = (freedom[:, None] - np.arange(p)) / 2
    return (gammaln(halves + count / 2) - gammaln(halves)).sum(axis=1) + freedom * p / 2 * np.log(STRENGTHS)


def log_evidence(scatter: np.ndarray, count: int) -> np.ndarray:
    """The marginal likelihood of each of `STRENGTHS`, up to a constant."""
    p = len(scatter)
    spectrum = np.maximum(np.linalg.eigvalsh(scatter), 0)
    log_determinants = np.log(spectrum + STRENGTHS[:, None]).sum(axis=1)
    return _evidence_of_size(p, count) - (p + 1 + STRENGTHS + count) / 2 * log_determinants


def draw_strength(scatter: np.ndarray, count: int, rng: np.random.Generator) -> float:
    """From its posterior, under a prior that is flat in its logarithm."""
    return float(STRENGTHS[np.argmax(log_evidence(scatter, count) + rng.gumbel(size=len(STRENGTHS)))])


class WishartDraws(NamedTuple):
    matrices: np.ndarray  # (k, p, p)
    log_determinants: np.ndarray  # (k,)
    deviations: np.ndarray  # (k, p): a draw from N(0, matrix⁻¹) for each


def draw_wishart(inverse_scales: np.ndarray, freedoms: np.ndarray, rng: np.random.Generator) -> WishartDraws:
    """From Wishart(freedom, inverse_scale⁻¹), for k of each, by Bartlett's decomposition."""
    k, p, _ = inverse_scales.shape
    squares = 2 * rng.standard_gamma((freedoms[:, None] - np.arange(p)) / 2)
    roots, log_determinants, deviations = wishart_roots(inverse_scales, squares, standard_normal(rng, k, p, p))
    return WishartDraws(roots @ roots.transpose(0, 2, 1), log_determinants, deviations)


def draw_precision(scatter: np.ndarray, count: int, strength: float, rng: np.random.Generator) -> np.ndarray:
    """The inverse of a draw from the posterior, IW(p + 1 + s + count, sI + scatter)."""
    p = len(scatter)
    scale = scatter.copy()
    scale.reshape(-1)[:: p + 1] += max(strength, LEAST_VARIANCE * count)
    return draw_wishart(scale[None], np.array([p + 1 + strength + count]), rng).matrices[0]


def pairwise_precision(reference: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """A start for a chain: from each pair's correlation over the rows that have both, made positive definite."""
    known = (~gaps).astype(np.float32)
    pairs = known.T @ known
    squares = (reference * reference).T @ known
    correlation = (reference.T @ reference / np.sqrt(squares * squares.T + 1e-12)).astype(float)
    # Chance alone gives a correlation of about pairs^-1/2, so those no clearer than that are halved.
    clarity = np.maximum(pairs - 3, 0) * correlation**2 / np.maximum(1 - correlation**2, 1e-6)
    correlation *= clarity / (clarity + 1)
    np.fill_diagonal(correlation, 1)
    spectrum, axes = np.linalg.eigh(correlation)
    return axes / np.maximum(spectrum, max(-spectrum[0] / 2, 0.01)) @ axes.T

"""Low rank plus diagonal, for wide steps: a few factors drive all columns, and each column adds noise of its own.

An iteration costs O(n p r²) for r factors, where a full covariance costs O(n p² + p³). Both conditionals use readings
only, so the gaps do not slow the chain. Each factor's size is learned, and those that are not needed fade.
"""

from dataclasses import dataclass

import numpy as np

from bbgc_core.sampler.cells import Scores
from bbgc_core.sampler.kernels.cholesky import workspace
from bbgc_core.sampler.kernels.normal import next_seed, standard_normal, truncated_normal
from bbgc_core.sampler.kernels.systems import draw_systems

_MOST_FACTORS = 24
# The prior on a column's noise: the rows that it counts for, and their sum of squares.
_PRIOR_ROWS = 3.0
_PRIOR_SQUARES = 0.6


def _regress(
    weights: np.ndarray, targets: np.ndarray, design: np.ndarray, prior: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row of `targets` (a, b) on `design` (b, r), with weight 0 at gaps. Returns means, draws and precisions."""
    r = design.shape[1]
    precisions = weights @ _outer(design)
    precisions[:, :: r + 1] += prior
    precisions = precisions.reshape(-1, r, r)
    work = workspace(r + (r + 1) * (r + 2) // 2)
    means, draws = draw_systems(precisions, (weights * targets) @ design, next_seed(rng), work)
    return means, draws, precisions


def _outer(design: np.ndarray) -> np.ndarray:
    return (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)


@dataclass(frozen=True)
class Loadings:
    centre: np.ndarray  # (p,)
    loadings: np.ndarray  # (p, r)
    noise: np.ndarray  # (p,): variances

    def condition(self, scores: Scores, rng: np.random.Generator, variances: bool) -> np.ndarray:
        """Returns each row's factors."""
        known = scores.known
        sd = np.sqrt(self.noise)
        means, factors, precisions = _regress(
            ~known.gaps / self.noise, scores.values - self.centre, self.loadings, np.ones(1), rng
        )
        scores.means[:] = self.centre + means @ self.loadings.T
        if variances:
            shared = np.linalg.inv(precisions).reshape(known.n, -1) @ _outer(self.loadings).T
            scores.variances[:] = self.noise + np.maximum(shared, 0)
        fitted = self.centre + factors @ self.loadings.T
        np.copyto(scores.values, fitted + sd * standard_normal(rng, known.n, known.p), where=known.gaps)
        free = scores.bounds[0] < scores.bounds[1]
        row, tie = np.nonzero(free)
        column = known.tied[tie]
        scores.values[row, column] = truncated_normal(rng, fitted[row, column], sd[column], *scores.bounds[:, free])
        return factors


class LowRank:
    parameters: Loadings

    def __init__(self, scores: Scores, rng: np.random.Generator) -> None:
        """The scores are already completed. The factors start as their leading components, by subspace iteration."""
        n, p = scores.values.shape
        values = scores.values - scores.values.mean(axis=0)
        r = max(min(_MOST_FACTORS, p // 3, n // 3), 1)
        basis = standard_normal(rng, n, r)
        for _ in range(4):
            basis = np.linalg.qr(values @ (values.T @ basis))[0]
        self._factors = basis * np.float32(np.sqrt(n))
        self._sizes = np.mean((values.T @ basis) ** 2, axis=0) / n + 1e-4
        self._noise = np.full(p, 0.5, np.float32)

    def draw_parameters(self, scores: Scores, rng: np.random.Generator) -> None:
        n, p = scores.values.shape
        read = ~scores.known.gaps
        design = np.c_[np.ones(n, np.float32), self._factors]
        _, coefficients, _ = _regress((read / self._noise).T, scores.values.T, design, 1 / np.r_[1, self._sizes], rng)
        squares = (((scores.values - design @ coefficients.T) * read) ** 2).sum(axis=0)
        self._noise = ((squares + _PRIOR_SQUARES) / rng.chisquare(read.sum(axis=0) + _PRIOR_ROWS)).astype(np.float32)
        loadings = coefficients[:, 1:].copy()
        self._sizes = ((loadings**2).sum(axis=0) + 1e-3) / rng.chisquare(p + 1, len(self._sizes))
        self.parameters = Loadings(coefficients[:, 0].copy(), loadings, self._noise)

    def draw_scores(self, scores: Scores, rng: np.random.Generator, variances: bool) -> None:
        self._factors = self.parameters.condition(scores, rng, variances)

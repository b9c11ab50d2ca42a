"""How much of a variable's variance each term has, and what a reading that is no plain number is worth.

The shares maximise the marginal likelihood under a weak Gamma prior, by Newton steps on their logarithms with the
average information (Gilmour, Thompson and Cullis 1995). The prior keeps a doubtful term from vanishing, so intervals
allow for it. Nothing is random.

A level or a censored reading is only known to lie in an interval. Expectation propagation (Minka 2001) replaces it
with a number and a variance of its own. A reading far from what all others imply gets such a variance too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import log_ndtr

from bbgc_core.regression.terms import Pairs

_SHAPE = 0.15  # Of the prior on a term's share. That of the noise is 1.
_LONGEST_STEP = 1.5
_LEAST_NOISE = 1e-5
_NOISE_FOR_SINGLE = 0.02  # From this share on, single precision is enough, and takes half the time.
_FAR = 3.0  # In sd. A reading beyond that pulls less and less.
_DAMPING = 0.7
_MOST_DOUBT = 2.0  # As a variance of a log share. Further from the best one, the curvature there says little.


@dataclass(frozen=True)
class Targets:
    """A variable's readings as the regression takes them: each a number, with a variance that adds to the noise."""

    values: np.ndarray
    variances: np.ndarray
    observed: np.ndarray  # The reading itself, or the middle of its interval.
    bounds: np.ndarray  # (2, m): equal, but for a reading that is known only to lie between them

    @classmethod
    def of(cls, observed: np.ndarray, bounds: np.ndarray) -> "Targets":
        return cls(observed, np.minimum((bounds[1] - bounds[0]) ** 2 / 12, 0.3), observed, bounds)

    @property
    def bounded(self) -> np.ndarray:
        return self.bounds[0] < self.bounds[1]

    def take(self, places: np.ndarray) -> "Targets":
        return Targets(self.values[places], self.variances[places], self.observed[places], self.bounds[:, places])

    def updated(self, solved: "Solved") -> "Targets":
        """Given what the other readings imply of each."""
        mean, variance = solved.left_out(self)
        values = self.observed.copy()
        variances = np.maximum((self.observed - mean) ** 2 / _FAR**2 - variance, 0)
        if (bounded := self.bounded).any():
            precision, pull = _site(mean[bounded], variance[bounded], self.bounds[:, bounded])
            before = 1 / np.maximum(self.variances[bounded], 1e-9)
            pull = _DAMPING * pull + (1 - _DAMPING) * before * self.values[bounded]
            precision = _DAMPING * precision + (1 - _DAMPING) * before
            values[bounded] = pull / precision
            variances[bounded] = 1 / precision
        return Targets(values, variances, self.observed, self.bounds)


class Solved:
    """The covariance C = LLᵀ of the readings y, factorised.

    Attributes:
        weights: C⁻¹y.
    """

    def __init__(self, covariance: np.ndarray, targets: Targets, noise: float = 0) -> None:
        """`covariance` (m, m) holds the noise, which is at least `noise`, but not the targets' own variances."""
        jitter = _LEAST_NOISE
        dtype: type = np.float32 if noise >= _NOISE_FOR_SINGLE else np.float64
        while True:
            total: np.ndarray = covariance.astype(dtype).T
            total[np.diag_indices(len(total))] += targets.variances + jitter
            self._factor, failed = lapack.get_lapack_funcs("potrf", [total])(total, lower=1, overwrite_a=1)
            if not failed:
                break
            if jitter > 1e6:
                raise FloatingPointError("The covariance of a sampled variable's readings is not finite.")
            dtype = np.float64
            jitter *= 10  # The terms are rounded to single precision, which can outweigh a tiny noise.
        self.weights = self.solve(targets.values)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """C⁻¹ right."""
        solution, _ = lapack.get_lapack_funcs("potrs", [self._factor])(self._factor, right, lower=1)
        return solution.astype(float)

    def whitened(self, cross: np.ndarray) -> np.ndarray:
        """L⁻¹ crossᵀ."""
        return blas.get_blas_funcs("trmm", [self._factor])(1, self._whitener, cross.T, lower=1)

    @cached_property
    def inverse(self) -> np.ndarray:
        """The lower triangle of C⁻¹."""
        return lapack.get_lapack_funcs("lauum", [self._factor])(self._whitener, lower=1)[0]

    @cached_property
    def inverse_diagonal(self) -> np.ndarray:
        return np.einsum("ij,ij->j", self._whitener, self._whitener).astype(float)

    @cached_property
    def _whitener(self) -> np.ndarray:
        return lapack.get_lapack_funcs("trtri", [self._factor])(self._factor, lower=1)[0]

    def left_out(self, targets: Targets) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each reading, given all the others."""
        variance = 1 / self.inverse_diagonal
        return targets.values - self.weights * variance, np.maximum(variance - targets.variances, _LEAST_NOISE)


@dataclass(frozen=True)
class Shares:
    """Of each term, and last of the noise."""

    sizes: np.ndarray
    doubt: np.ndarray  # The posterior covariance of their logarithms, as the curvature at the best ones tells it.


def learn_shares(
    terms: Pairs, expected: np.ndarray, fixed: np.ndarray, targets: Targets, start: Shares | None, steps: int
) -> Shares:
    """The shares under which the readings are likeliest.

    Args:
        terms: The k terms, between the readings.
        expected: (k,), the scale of each share's prior.
        fixed: (m, m), a covariance whose size is not learned.
        targets: The m readings.
        start: Shares to go on from.
        steps: How many Newton steps to take.
    """
    k = len(expected)
    diagonal = np.diag_indices(len(fixed))
    scale = np.r_[expected, 1]
    shape = np.r_[np.full(k, _SHAPE), 1]
    shares = np.r_[0.15 * expected, 0.3] if start is None else start.sizes
    for step in range(steps):
        covariance = terms.total(shares[:-1], fixed)
        covariance[diagonal] += shares[-1]
        solved = Solved(covariance, targets, shares[-1])
        weights = solved.weights
        half = solved.inverse.T.astype(np.float32)
        half[diagonal] /= 2
        traces = np.r_[2 * terms.weighed(half).sum(axis=1), solved.inverse_diagonal.sum()]
        pulled = np.vstack([terms.weighed(weights), weights])
        pulled *= shares[:, None]
        slope = (pulled @ weights - shares * traces) / 2 + shape - shares / scale
        curvature = pulled @ solved.solve(pulled.T) / 2 + np.diag(shares / scale)
        damped = curvature + np.diag(0.7 * np.abs(slope) + 0.05)
        shares = shares * np.exp(np.linalg.solve(damped, slope).clip(-_LONGEST_STEP, _LONGEST_STEP))
        shares = np.maximum(shares, 1e-9)
        if targets.bounded.any() or step >= steps // 2:
            targets = targets.updated(solved)
    return Shares(shares, np.linalg.inv(curvature + np.eye(k + 1) / _MOST_DOUBT))


def _site(mean: np.ndarray, variance: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The precision, and precision times mean, of the normal factor that has the effect of cutting at the bounds."""
    sd = np.sqrt(variance)
    side = np.where(bounds.sum(axis=0) > 2 * mean, -1, 1)  # Tails are accurate on the left.
    lower, upper = np.sort(side * (bounds - mean) / sd, axis=0)
    shift = np.minimum(upper + 8, 0)  # Further out than that, a bound pulls no harder.
    lower = np.minimum(lower - shift, upper - shift - 1e-3)
    upper = upper - shift
    log_mass = log_ndtr(upper) + np.log1p(-np.exp(log_ndtr(lower) - log_ndtr(upper)))
    at_lower, at_upper = np.exp(-(np.array([lower, upper]) ** 2) / 2 - log_mass) / np.sqrt(2 * np.pi)
    moved = at_lower - at_upper
    narrowed = np.clip(1 + lower * at_lower - upper * at_upper - moved**2, 1e-6, 1 - 1e-4) * variance
    return 1 / narrowed - 1 / variance, (mean + side * sd * moved) / narrowed - mean / variance

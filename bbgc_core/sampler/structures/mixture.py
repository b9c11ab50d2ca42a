"""Regimes: rows come from up to 16 Gaussians, such as products and recipes that no label names.

The regimes' covariances share a prior whose scale matrix is learned, so a small regime borrows from the others.
"""

from dataclasses import dataclass

import numpy as np

from bbgc_core.sampler.cells import Scores, in_batches
from bbgc_core.sampler.kernels.cholesky import workspace
from bbgc_core.sampler.kernels.lanes import LANES
from bbgc_core.sampler.kernels.normal import next_seed, standard_normal
from bbgc_core.sampler.kernels.regimes import draw_regimes
from bbgc_core.sampler.wishart import LEAST_VARIANCE, draw_wishart

WIDEST_MIXTURE = 40  # Columns. Its cost grows with the cube, and wider blocks were no more accurate.
_CENTRE_ROWS = 0.2  # What the prior on a regime's centre counts for.


def regime_count(n: int, p: int) -> int:
    """As many regimes as n rows of p columns can support."""
    return int(min(LANES, n // (30 + p)))


@dataclass(frozen=True)
class Regimes:
    log_weights: np.ndarray  # (k,): log of share times √det precision
    centres: np.ndarray  # (k, p)
    precisions: np.ndarray  # (k, p, p)

    def condition(self, scores: Scores, rng: np.random.Generator, variances: bool) -> np.ndarray:
        """Returns each row's regime."""
        known = scores.known
        k = len(self.centres)
        lanes = np.minimum(np.arange(LANES), k - 1)
        log_weights = np.where(np.arange(LANES) < k, self.log_weights[lanes], -1e30).astype(np.float32)
        precisions = workspace(known.p**2).reshape(known.p, known.p, LANES)
        precisions[:] = self.precisions[lanes].transpose(1, 2, 0)
        centres = self.centres[lanes].T.copy()
        noises = standard_normal(rng, known.gap_count)
        regimes = np.empty(known.n, np.int8)
        draw_regimes(
            scores.layers,
            known.gaps,
            log_weights,
            centres,
            precisions,
            noises,
            regimes,
            variances,
            next_seed(rng),
            scores.work,
        )
        regimes = np.minimum(regimes, k - 1)
        if len(known.tied):
            batches = [in_batches(rows) for rows in _rows_by_regime(regimes, k)]
            of_batch = np.repeat(np.arange(k), [len(rows) for rows in batches])
            scores.draw_intervals(np.concatenate(batches), of_batch, self.centres, self.precisions, rng)
        return regimes


def _rows_by_regime(regimes: np.ndarray, k: int) -> list[np.ndarray]:
    order = np.argsort(regimes, kind="stable")
    ends = np.cumsum(np.bincount(regimes, minlength=k)).tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]


class Mixture:
    parameters: Regimes

    def __init__(self, scores: Scores, rng: np.random.Generator) -> None:
        """The scores are already completed. The regimes start as k-means clusters."""
        values = scores.values
        n, p = values.shape
        self._k = max(regime_count(n, p), 1)
        centres = values[rng.choice(n, self._k, replace=False)]
        for _ in range(4):
            self._regimes = np.argmax(values @ centres.T - (centres**2).sum(axis=1) / 2, axis=1).astype(np.int8)
            member = (self._regimes == np.arange(self._k)[:, None]).astype(np.float32)
            centres = member @ values / np.maximum(member.sum(axis=1, keepdims=True), 1)
        within = (values - centres[self._regimes]).astype(float)
        strength = 10 + 1.5 * p  # The rows that the shared covariance counts for, in each regime.
        self._freedom = p + 1 + strength
        self._scale = strength * (within.T @ within / n + LEAST_VARIANCE * np.eye(p))

    def draw_parameters(self, scores: Scores, rng: np.random.Generator) -> None:
        k = self._k
        p = scores.known.p
        counts = np.empty(k)
        sums = np.empty((k, p))
        scatters = np.empty((k, p, p))
        for regime, rows in enumerate(_rows_by_regime(self._regimes, k)):
            values = scores.values.take(rows, axis=0)
            counts[regime] = len(rows)
            sums[regime] = values.sum(axis=0, dtype=float)
            # Far from 0, single precision would lose the small scatter between duplicate columns, and make it negative.
            mean = sums[regime] / max(len(rows), 1)
            centred = values - mean.astype(np.float32)
            scatters[regime] = centred.T @ centred + sums[regime, :, None] * mean
        weights = counts + _CENTRE_ROWS
        centres = sums / weights[:, None]
        scatters += self._scale - sums[:, :, None] * centres[:, None, :]
        scatters.reshape(k, -1)[:, :: p + 1] += LEAST_VARIANCE * (counts + self._freedom)[:, None]
        precisions, log_determinants, deviations = draw_wishart(scatters, self._freedom + counts, rng)
        centres += deviations / np.sqrt(weights)[:, None]

        # The shared scale has a weak prior towards the identity, which holds it where levels leave it free.
        pooled = precisions.sum(axis=0) + np.eye(p)
        self._scale = draw_wishart(pooled[None], np.array([k * self._freedom + p]), rng).matrices[0]
        log_weights = np.log(rng.gamma(counts + 1)) + log_determinants / 2
        self.parameters = Regimes(log_weights, centres.astype(np.float32), precisions.astype(np.float32))

    def draw_scores(self, scores: Scores, rng: np.random.Generator, variances: bool) -> None:
        self._regimes = self.parameters.condition(scores, rng, variances)

"""One Gaussian in which most pairs of columns may have no direct link.

Each column is a regression on those before it, with a spike-and-slab prior. How many links there are, and how strong,
is learned. Where few matter this wastes far fewer readings than a full covariance does.

Columns go from the fullest to the emptiest, and a regression leaves out the rows that have no reading from its column
on. Those gaps are thereby integrated out (monotone data augmentation, Schafer 1997). Otherwise a sampled measurement
would be fitted mostly to its own imputations, and hardly move.
"""

import numpy as np
from scipy.linalg import lapack

from bbgc_core.sampler.cells import KnownScores, Scores
from bbgc_core.sampler.kernels.normal import standard_normal
from bbgc_core.sampler.kernels.regressions import draw_coefficients
from bbgc_core.sampler.structures.paper import Gaussian
from bbgc_core.sampler.wishart import LEAST_VARIANCE, pairwise_precision

_TIER = 0.7  # Columns share a scatter matrix until this share of its rows would do.
_MOST_VARIANCE = 4.0


class Regressions:
    """Step B of this structure, which `drift` applies to its residuals."""

    def __init__(self, known: KnownScores) -> None:
        counts = known.n - known.gaps.sum(axis=0)
        self._order = np.argsort(np.round(np.log(counts / counts.max()) / np.log(_TIER)), kind="stable")
        self._coefficients = np.zeros((known.p, known.p))
        self._noise = np.full(known.p, 0.5)
        self._slab = 0.1  # The variance of a link that is there.
        self._log_odds = -1.5  # That a link is there.
        self._arranged_for: KnownScores | None = None
        # Levels say little or nothing of a score's scale, so the prior has to hold it.
        mostly_levels = (known.fixed.sum(axis=0) < 0.5 * counts)[self._order]
        self._prior_rows = np.where(mostly_levels, 4.0, 0.0)
        self._prior_squares = np.where(mostly_levels, 2.0, 0.01)

    def draw(self, values: np.ndarray, known: KnownScores, rng: np.random.Generator) -> Gaussian:
        """One Gibbs sweep over the links, their sizes and the noise, given the completed `values` (n, p)."""
        if known is not self._arranged_for:
            self._arrange(known)
        p = known.p
        counts = self._sizes[self._tier]
        means, scatters = self._scatters(values)

        chances = rng.random((p, p), np.float32) + np.float32(2**-25)
        thresholds = np.log(chances / (np.float32(1 + 2**-23) - chances)) - np.float32(self._log_odds)
        normals = standard_normal(rng, p, p)
        squares = draw_coefficients(
            scatters, self._tier, self._noise, self._slab, thresholds, normals, self._coefficients
        )
        freedom = np.maximum(counts - 1, 1) + self._prior_rows
        self._noise = np.clip((squares + self._prior_squares) / rng.chisquare(freedom), LEAST_VARIANCE, _MOST_VARIANCE)

        links = np.count_nonzero(self._coefficients)
        self._slab = (np.vdot(self._coefficients, self._coefficients) + 0.3) / rng.chisquare(links + 3)
        self._log_odds = np.log(rng.gamma(1 + links) / rng.gamma(2 + p * (p - 1) / 2 - links))

        whitener = np.eye(p) - self._coefficients
        intercepts = (whitener * means[self._tier]).sum(axis=1) + np.sqrt(self._noise / counts) * rng.normal(size=p)
        centre = lapack.dtrtrs(whitener, intercepts, lower=True)[0]
        back = np.argsort(self._order)
        whitener = whitener[:, back]
        return Gaussian(centre[back], whitener.T / self._noise @ whitener)

    def _arrange(self, known: KnownScores) -> None:
        """Sorts the rows by their last reading, and gives each column a tier: how many of those rows it uses."""
        read = ~known.gaps[:, self._order]
        reach = (read * np.arange(1, known.p + 1, dtype=np.int32)).max(axis=1)
        self._arranged_for = known
        self._rows = np.argsort(-reach, kind="stable")
        rows_needed = np.cumsum(np.bincount(reach, minlength=known.p + 1)[:0:-1])[::-1]
        sizes: list[int] = []
        self._tier = np.empty(known.p, int)
        for column, needed in enumerate(rows_needed):
            if not sizes or needed < _TIER * sizes[-1]:
                sizes.append(needed)
            self._tier[column] = len(sizes) - 1
        self._sizes = np.array(sizes)

    def _scatters(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each tier's means and centred scatter, with the columns in order."""
        p = values.shape[1]
        rows = values.take(self._rows[: self._sizes[0]], axis=0)
        parts = np.split(rows, self._sizes[:0:-1])
        sums = np.cumsum([np.ones(len(part), np.float32) @ part for part in parts], axis=0, dtype=float)[::-1]
        products = np.cumsum([part.T @ part for part in parts], axis=0, dtype=float)[::-1]
        means = sums / self._sizes[:, None]
        scatters = (products - sums[:, :, None] * means[:, None, :]).take(self._order, 1).take(self._order, 2)
        scatters.reshape(len(parts), -1)[:, :: p + 1] += LEAST_VARIANCE / 2 * self._sizes[:, None]
        return means[:, self._order], scatters


class Sparse:
    def __init__(self, scores: Scores, rng: np.random.Generator) -> None:
        known = scores.known
        self._regressions = Regressions(known)
        self.parameters = Gaussian(np.zeros(known.p), pairwise_precision(known.reference, known.gaps))
        self.draw_scores(scores, rng, variances=False)

    def draw_parameters(self, scores: Scores, rng: np.random.Generator) -> None:
        self.parameters = self._regressions.draw(scores.values, scores.known, rng)

    def draw_scores(self, scores: Scores, rng: np.random.Generator, variances: bool) -> None:
        self.parameters.condition(scores, rng, variances)

"""Drift and groups: a row's scores are the effects of its lot, its tool and its moment, plus a Gaussian residual.

Each term's effects have a covariance across columns, so a shift that shows in one sensor informs another that is out.
They are updated in two ways, each quick where the other is slow: all columns at once given the completed table, and
column by column given the readings alone.
"""

import numpy as np
from scipy.linalg import lapack

from bbgc_core.sampler.cells import KnownScores, Scores
from bbgc_core.sampler.kernels.effects import add_by_level, draw_by_column, solve_series, sum_by_level
from bbgc_core.sampler.kernels.normal import standard_normal
from bbgc_core.sampler.structures.sparse import Regressions
from bbgc_core.sampler.structures.terms import DetectedTerm
from bbgc_core.sampler.wishart import draw_precision, draw_strength

_RELAXATION = 0.6
_DRAWS_PER_STRENGTH = 4
_LEAST_SIZE = 3e-3


class _Effects:
    """Of one term. Tables are (p, n) or (p, levels)."""

    def __init__(self, detected: DetectedTerm) -> None:
        term = detected.term
        self.source = term.source
        self.level = term.level
        self.values = detected.effects.copy()
        self._links = term.links
        self._memory = term.memory.astype(np.float32)
        self._rows = np.bincount(term.level).astype(np.float32)[None]
        self._tightness = np.diag(1 / np.maximum(detected.variances, _LEAST_SIZE**2))
        self._strength = 1.0
        self._draws = 0

    def draw_together(self, residuals: np.ndarray, precision: np.ndarray, rng: np.random.Generator) -> None:
        """In the basis that makes both covariances diagonal, the columns are independent series."""
        sums = sum_by_level(residuals, self.level, len(self._memory)) + self._rows * self.values
        tightness, basis, failed = lapack.dsygvd(self._tightness, precision)
        if failed:
            raise np.linalg.LinAlgError("The precision of the residuals is not positive definite.")
        pulls = (basis.T @ precision).astype(np.float32) @ sums
        noises = standard_normal(rng, *sums.shape)
        solve_series(self._links, np.maximum(tightness, 1e-6), self._rows, pulls, noises)
        drawn = basis.astype(np.float32) @ (pulls + noises)
        add_by_level(residuals, self.level, self.values - drawn)
        self.values = drawn

    def count_readings(self, known: np.ndarray) -> None:
        """`known` (p, n) is 0 at a gap, else 1."""
        self._known = known
        self._counts = sum_by_level(known, self.level, len(self._memory))

    def draw_by_column(self, residuals: np.ndarray, precision: np.ndarray, rng: np.random.Generator) -> None:
        p, levels = self.values.shape
        tightness = self._tightness.astype(np.float32)
        noises = standard_normal(rng, p, levels + 1)
        draw_by_column(
            residuals,
            self._known,
            self._counts,
            precision.astype(np.float32),
            self.level,
            self._links,
            self.values,
            tightness,
            noises,
            _RELAXATION,
        )

    def draw_covariance(self, rng: np.random.Generator) -> None:
        """The prior is centred on independent columns of the present sizes, and its strength is learned."""
        steps = self.values.copy()
        steps[:, 1:] -= self._memory[1:] * self.values[:, :-1]
        steps /= np.sqrt(1 - self._memory**2)
        scatter = (steps @ steps.T).astype(float)
        count = len(self._memory)
        sizes = np.sqrt(scatter.diagonal() / count + _LEAST_SIZE**2)
        scale = sizes[:, None] * sizes
        scatter /= scale
        np.fill_diagonal(scatter, count)
        if self._draws % _DRAWS_PER_STRENGTH == 0:
            self._strength = max(draw_strength(scatter, count, rng), 1.0)
        self._draws += 1
        self._tightness = draw_precision(scatter, count, self._strength, rng) / scale


class Drift:
    def __init__(self, scores: Scores, rng: np.random.Generator, terms: list[DetectedTerm]) -> None:
        """The scores are already completed."""
        self._terms = [_Effects(term) for term in terms]
        self._regressions = Regressions(scores.known)
        self._counted_for: KnownScores | None = None
        self._offsets = self._sum_of_effects()
        self.parameters = self._regressions.draw(scores.values - self._offsets, scores.known, rng)
        self.draw_scores(scores, rng, variances=False)

    def shifts(self) -> dict[str | int, np.ndarray]:
        """The current effects (n, p) of "time", and of each group by its position."""
        shifts: dict[str | int, np.ndarray] = {}
        for term in self._terms:
            shifts[term.source] = shifts.get(term.source, 0) + term.values[:, term.level].T
        return shifts

    def _sum_of_effects(self) -> np.ndarray:
        total = np.zeros((len(self._terms[0].values), len(self._terms[0].level)), np.float32)
        for term in self._terms:
            add_by_level(total, term.level, term.values)
        return np.ascontiguousarray(total.T)

    def draw_parameters(self, scores: Scores, rng: np.random.Generator) -> None:
        centre = self.parameters.centre.astype(np.float32)
        precision = self.parameters.precision
        residuals = np.ascontiguousarray((scores.values - self._offsets - centre).T)
        if scores.known is not self._counted_for:
            self._counted_for = scores.known
            known = np.ascontiguousarray(~scores.known.gaps.T, np.float32)
            for term in self._terms:
                term.count_readings(known)
        for term in self._terms:
            term.draw_together(residuals, precision, rng)
            term.draw_by_column(residuals, precision, rng)
            term.draw_covariance(rng)
        self._offsets = self._sum_of_effects()
        residuals = np.ascontiguousarray(residuals.T) + centre
        self.parameters = self._regressions.draw(residuals, scores.known, rng)
        np.copyto(scores.values, residuals + self._offsets, where=scores.known.gaps)

    def draw_scores(self, scores: Scores, rng: np.random.Generator, variances: bool) -> None:
        bounds = scores.bounds
        scores.bounds = np.ascontiguousarray(bounds - self._offsets[:, scores.known.tied])
        scores.layers[0] -= self._offsets
        scores.layers[1] = 0
        self.parameters.condition(scores, rng, variances)
        scores.layers[:2] += self._offsets
        scores.bounds = bounds

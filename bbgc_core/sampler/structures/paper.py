"""The paper's structure: all rows are N(0, R), with R a correlation matrix (Kim, Oh, Ko, Park and Lee)."""

from dataclasses import dataclass

import numpy as np

from bbgc_core.sampler.cells import Scores
from bbgc_core.sampler.wishart import draw_precision, draw_strength, pairwise_precision

_DRAWS_PER_STRENGTH = 4  # Its eigenvalues cost more than the rest of step B.


@dataclass(frozen=True)
class Gaussian:
    """Every row is N(centre, precision⁻¹)."""

    centre: np.ndarray
    precision: np.ndarray

    def condition(self, scores: Scores, rng: np.random.Generator, variances: bool) -> None:
        scores.draw(self.centre, self.precision, rng, variances)


class Paper:
    def __init__(self, scores: Scores, rng: np.random.Generator, strength: float | None = None) -> None:
        """The prior's strength is learned, unless it is given."""
        known = scores.known
        self._learns_strength = strength is None
        self.strength = strength or 1.0
        self._draws = 0
        self.parameters = Gaussian(np.zeros(known.p), pairwise_precision(known.reference, known.gaps))
        self.correlation = np.eye(known.p)
        self.draw_scores(scores, rng, variances=False)

    def draw_parameters(self, scores: Scores, rng: np.random.Generator) -> None:
        n = scores.known.n
        scatter = (scores.values.T @ scores.values).astype(float)
        if self._learns_strength and self._draws % _DRAWS_PER_STRENGTH == 0:
            self.strength = draw_strength(scatter, n, rng)
        self._draws += 1
        precision = draw_precision(scatter, n, self.strength, rng)
        covariance = np.linalg.inv(precision)
        sd = np.sqrt(covariance.diagonal())
        scale = sd[:, None] * sd
        self.parameters = Gaussian(self.parameters.centre, precision * scale)
        self.correlation = covariance / scale

    def draw_scores(self, scores: Scores, rng: np.random.Generator, variances: bool) -> None:
        self.parameters.condition(scores, rng, variances)

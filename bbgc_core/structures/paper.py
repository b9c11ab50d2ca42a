"""The paper's structure: all rows are N(0, R), with R a correlation matrix (Kim, Oh, Ko, Park and Lee)."""

from dataclasses import dataclass

import numpy as np

from bbgc_core.cells import Scores
from bbgc_core.wishart import draw_precision, draw_strength, pairwise_precision

_DRAWS_PER_STRENGTH = 4  # Its eigenvalues cost more than the rest of step B.


@dataclass(frozen=True)
class Gaussian:
    centre: np.ndarray
    precision: np.ndarray

    def condition(self, scores: Scores, rng: np.random.Generator, variances: bool) -> None:
        scores.draw(self.centre, self.precision, rng, variances)


class Paper:
    def __init__(self, scores: Scores, rng: np.random.Generator, strength: float | None = None) -> None:
        """The prior's strength is learned, unless it is given."""
        cells = scores.cells
        self._learn, self.strength, self._draws = strength is None, strength or 1.0, 0
        self.parameters = Gaussian(np.zeros(cells.p), pairwise_precision(cells.reference, cells.gaps))
        self.correlation = np.eye(cells.p)
        self.draw_scores(scores, rng, variances=False)

    def draw_parameters(self, scores: Scores, rng: np.random.Generator) -> None:
        scatter, n = (scores.values.T @ scores.values).astype(float), scores.cells.n
        if self._learn and self._draws % _DRAWS_PER_STRENGTH == 0:
            self.strength = draw_strength(scatter, n, rng)
        self._draws += 1
        precision = draw_precision(scatter, n, self.strength, rng)
        covariance = np.linalg.inv(precision)
        sd = np.sqrt(covariance.diagonal())
        scale = sd[:, None] * sd
        self.parameters, self.correlation = Gaussian(self.parameters.centre, precision * scale), covariance / scale

    def draw_scores(self, scores: Scores, rng: np.random.Generator, variances: bool) -> None:
        self.parameters.condition(scores, rng, variances)

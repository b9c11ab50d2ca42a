"""The copula's correlation matrix, as the paper's model sees it, with its uncertainty."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from bbgc_core.bands import tail_of
from bbgc_core.fitting import CORRELATION
from bbgc_core.paper_model import warm_chains
from bbgc_core.problem import Problem
from bbgc_core.structures.paper import Paper
from bbgc_core.views import View

_DRAWS = 24, 200  # The fewest and the most. Between them, as many as take about this much work:
_MULTIPLICATIONS = 2e8


@dataclass(frozen=True)
class Correlation:
    """Columns by columns. NaN for a column that is constant or empty."""

    mean: Any
    sd: Any

    def interval(self, level: float = 0.9) -> tuple[Any, Any]:
        """Central, taking the posterior to be normal after Fisher's transformation."""
        reach = ndtri(1 - tail_of(level)) * self.sd / np.maximum(1 - self.mean**2, 1e-12)
        with np.errstate(divide="ignore"):
            return np.tanh(np.arctanh(self.mean) - reach), np.tanh(np.arctanh(self.mean) + reach)


def correlation_moments(problem: Problem) -> np.ndarray:
    """(2, varying, varying): the mean and the sd."""
    n, p = len(problem.values), len(problem.varying)
    if not p:
        return np.zeros((2, 0, 0))
    view = View(replace(problem, settings=replace(problem.settings, model="paper")), threads=1)
    [[chain]] = warm_chains(view, 1, 1, CORRELATION)
    assert isinstance(chain.structure, Paper)
    draws, sums = int(np.clip(_MULTIPLICATIONS / (n * p * p), *_DRAWS)), np.zeros((2, p, p))
    for _ in range(draws):
        chain.run_round(keep=False, iterations=1)
        sums += chain.structure.correlation, chain.structure.correlation**2
    mean, square = (sums + sums.transpose(0, 2, 1)) / (2 * draws)
    sd = np.sqrt(np.maximum(square - mean**2, 0) * draws / (draws - 1))
    np.fill_diagonal(mean, 1)
    np.fill_diagonal(sd, 0)
    return np.array([mean, sd])

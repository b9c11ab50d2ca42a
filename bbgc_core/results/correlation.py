"""The copula's correlation matrix, as the paper's model sees it, with its uncertainty."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from bbgc_core.inputs.intervals import tail_of
from bbgc_core.inputs.problem import Problem, Stream
from bbgc_core.models.paper import warm_chains
from bbgc_core.models.training import TrainingSet
from bbgc_core.sampler.structures.paper import Paper

_FEWEST_DRAWS = 24
_MOST_DRAWS = 200
_MULTIPLICATIONS = 2e8  # Between those two, as many are drawn as take about this much work.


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
    n = len(problem.values)
    p = len(problem.varying)
    if not p:
        return np.zeros((2, 0, 0))
    training = TrainingSet(replace(problem, settings=replace(problem.settings, model="paper")), threads=1)
    [[chain]] = warm_chains(training, 1, 1, Stream.CORRELATION)
    assert isinstance(chain.structure, Paper)
    draws = int(np.clip(_MULTIPLICATIONS / (n * p * p), _FEWEST_DRAWS, _MOST_DRAWS))
    sums = np.zeros((2, p, p))
    for _ in range(draws):
        chain.run_round(keep=False, iterations=1)
        sums += chain.structure.correlation, chain.structure.correlation**2
    mean, square = (sums + sums.transpose(0, 2, 1)) / (2 * draws)
    sd = np.sqrt(np.maximum(square - mean**2, 0) * draws / (draws - 1))
    np.fill_diagonal(mean, 1)
    np.fill_diagonal(sd, 0)
    return np.array([mean, sd])

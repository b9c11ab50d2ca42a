"""What the structures made of hidden readings, and what is learned from that."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from bbgc_core.constraints.imposing import ConstrainedGaps
from bbgc_core.evidence.calibration import fit_calibration
from bbgc_core.evidence.weights import ErrorProducts, Prior, error_products, fit_weights
from bbgc_core.inputs.variables import Variables
from bbgc_core.sampler.predictive import Calibration, Component, Predictive

_FARTHEST_MISS = 2.0  # Times the upper quartile of the misses.


@dataclass(frozen=True)
class Blend:
    """How the structures are joined into one model."""

    weights: np.ndarray  # (structures, p)
    calibration: Calibration

    @classmethod
    def of_one(cls, p: int) -> "Blend":
        """One structure, taken at its word."""
        return cls(np.ones((1, p)), Calibration.none(p))


@dataclass(frozen=True)
class Trial:
    """One fold of hidden readings, sorted by column, and what each structure said of them."""

    rows: np.ndarray
    columns: np.ndarray
    hidden: np.ndarray  # (n, p): these cells, and any that were hidden beside them
    actual: np.ndarray
    baseline: np.ndarray  # The mean of the column's other readings.
    spread: np.ndarray  # Of the cell's stratum. Errors are compared in these units, so that every stratum counts.
    components: list[Component]
    variables: Variables
    constrained: ConstrainedGaps | None = None

    def predictive(self, blend: Blend) -> Predictive:
        predictive = Predictive(self.columns, self.variables, self.components, blend.weights, blend.calibration)
        return predictive if self.constrained is None else self.constrained.imposed_on(predictive)

    def left_to_the_model(self) -> "Trial":
        """Without the cells that constraints settle. Those are easy, and would teach wrong weights and widths."""
        if self.constrained is None:
            return self
        cells = np.flatnonzero(~self.constrained.settled)
        arrays = {name: getattr(self, name)[cells] for name in ("rows", "columns", "actual", "baseline", "spread")}
        return replace(self, components=[own.take(cells) for own in self.components], constrained=None, **arrays)

    def deviates(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the readings of continuous variables, and their columns.

        A tied or whole-number reading has a range of deviates. Such readings are spread evenly over theirs.
        """
        cells = np.flatnonzero(~self.variables.ordinal[self.columns])
        predictive = self.predictive(Blend(weights, Calibration.none(weights.shape[1]))).take(cells)
        actual = self.actual[cells]
        first = predictive.deviates_of(actual)
        last = first.copy()
        tied = np.flatnonzero(predictive.at(first[:, None] + 1e-4)[:, 0] <= actual)
        if len(tied):
            last[tied] = predictive.take(tied).deviates_of(actual[tied], inclusive=True)
        below = ndtr(first)
        up_to = ndtr(last)
        evenly = (0.5 + np.arange(len(cells)) * (5**0.5 - 1) / 2) % 1
        return ndtri(below + evenly * (up_to - below)), self.columns[cells]


def errors_of(trials: list[Trial], sampled: np.ndarray) -> ErrorProducts:
    """How the structures erred, over all the trials. `sampled` (p,) marks the sampled variables."""
    trials = [trial.left_to_the_model() for trial in trials]
    errors = np.hstack([[(own.means - trial.actual) / trial.spread for own in trial.components] for trial in trials])
    columns = np.hstack([trial.columns for trial in trials])
    # Among few readings, one that most structures miss by far would hand the weight to whichever came nearest by luck.
    usual_miss = np.median(np.abs(errors[1:]), axis=0)
    for column in np.intersect1d(np.flatnonzero(sampled), columns):
        own = usual_miss[columns == column]
        limit = _FARTHEST_MISS * np.quantile(own, 0.75) + np.finfo(float).tiny
        errors[:, columns == column] *= limit / np.maximum(own, limit)
    return error_products(errors, columns, len(sampled))


def learn_blend(trials: list[Trial], shared: int, prior: Prior) -> Blend:
    """The blend that does best on the trials. Every structure ran on the first `shared`, and only those set weights."""
    weights = fit_weights(errors_of(trials[:shared], prior.sampled), prior)
    deviates, columns = zip(*(trial.left_to_the_model().deviates(weights) for trial in trials), strict=True)
    return Blend(weights, fit_calibration(np.hstack(deviates), np.hstack(columns), prior.sampled))

"""What the structures made of hidden readings, and what is learned from that."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from bbgc_core.calibration import Calibration
from bbgc_core.predictive import Component, Predictive
from bbgc_core.variables import Variables
from bbgc_core.weights import error_products, fit_weights


@dataclass(frozen=True)
class Trial:
    """One fold."""

    rows: np.ndarray
    columns: np.ndarray
    actual: np.ndarray
    baseline: np.ndarray  # The mean of the column's other readings.
    components: list[Component]
    variables: Variables

    def predictive(self, weights: np.ndarray, calibration: Calibration) -> Predictive:
        return Predictive(self.columns, self.variables, self.components, weights, calibration)

    def deviates(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the readings of continuous variables, and their columns.

        A tied or whole-number reading has a range of deviates. Such readings are spread evenly over theirs.
        """
        cells = np.flatnonzero(~self.variables.ordinal[self.columns])
        predictive, actual = (
            self.predictive(weights, Calibration.none(weights.shape[1])).take(cells),
            self.actual[cells],
        )
        below, up_to = ndtr(predictive.deviates_of(actual)), ndtr(predictive.deviates_of(actual, inclusive=True))
        spread = (0.5 + np.arange(len(cells)) * (5**0.5 - 1) / 2) % 1
        return ndtri(below + spread * (up_to - below)), self.columns[cells]


def products_of(trials: list[Trial]) -> tuple[np.ndarray, np.ndarray]:
    errors = np.hstack([[component.means - trial.actual for component in trial.components] for trial in trials])
    return error_products(errors, np.hstack([trial.columns for trial in trials]), len(trials[0].variables.low))


def learn(trials: list[Trial], prior: np.ndarray) -> tuple[np.ndarray, Calibration]:
    """Weights (structures, p), and the calibration of the model that they make."""
    weights = fit_weights(*products_of(trials), prior)
    deviates, columns = (np.hstack(parts) for parts in zip(*(trial.deviates(weights) for trial in trials), strict=True))
    calibration = Calibration.fit(deviates, columns, weights.shape[1])
    return weights, calibration

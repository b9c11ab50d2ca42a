"""Runs the regression on a training set: on values, and for skewed variables on scores too."""

from dataclasses import replace

import numpy as np

from bbgc_core.marginals.kernels import VALUE_GRID
from bbgc_core.models.training import TrainingSet
from bbgc_core.regression.design import Sensors, most_readings, sampled_sets
from bbgc_core.regression.process import Units
from bbgc_core.regression.structure import Regression, SampledVariable
from bbgc_core.sampler.predictive import Component

ON_VALUES = "regression"
ON_SCORES = "score_regression"

NamedRegressions = dict[str, Regression]  # By the structure's name. `ON_VALUES` serves every sampled variable.


def fit_regressions(training: TrainingSet) -> NamedRegressions:
    """Of the problem's sampled variables. Empty if it has none."""
    problem = training.problem
    found = sampled_sets(problem, training.lacking)
    if not found:
        return {}
    most = most_readings(sum(len(columns) for columns, _ in found))
    sensors: dict[bytes, Sensors] = {}
    sets = []
    for columns, predictors in found:
        if len(predictors) and predictors.tobytes() not in sensors:
            usual = problem.wanted[:, columns].sum(axis=1) == 0
            sensors[predictors.tobytes()] = Sensors.of(training.values, predictors, usual, training.lacking)
        units = Units(sensors.get(predictors.tobytes()), problem.context, problem.stratum, problem.stratum, most)
        sets.append([_variable(training, column, units) for column in columns.tolist()])
    regressions = {ON_VALUES: Regression(sets, training.cells, True, training.threads)}
    if any(skewed := [[variable for variable in own if variable.is_skewed] for own in sets]):
        regressions[ON_SCORES] = Regression([own for own in skewed if own], training.cells, False, training.threads)
    return regressions


def components_of(training: TrainingSet, regressions: NamedRegressions) -> list[Component]:
    """Each says nothing of the columns that it does not serve, where it must get no weight."""
    components = []
    for regression in regressions.values():
        curves = np.zeros((training.values.shape[1], len(VALUE_GRID)))
        for column, fit in regression.fits.items():
            curves[column] = fit.curve
        components.append(training.component(curves, regression.normals(), standardised=True, knows_levels=True))
    return components


def refitted(training: TrainingSet, regressions: NamedRegressions) -> NamedRegressions:
    """The whole table's regressions again, for the variables that have readings hidden in this training set."""
    tested = set(training.cells[1].tolist())

    def again(whole: Regression) -> Regression:
        sets = [[_variable(training, v.column, v.units) for v in own if v.column in tested] for own in whole.sets]
        return Regression([own for own in sets if own], training.cells, whole.on_values, training.threads, like=whole)

    return {name: again(whole) for name, whole in regressions.items()}


def _variable(training: TrainingSet, column: int, units: Units) -> SampledVariable:
    problem = training.problem
    units = replace(units, own_level=problem.stratum * training.levels.standardised[column])
    censored = None if training.censored is None else training.censored[:, :, column]
    return SampledVariable(column, training.values[:, column], censored, problem.variables.ordinal[column], units)

"""How well a fit did on readings that it had not seen, and that chose neither their weights nor their calibration."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bbgc_core.evidence.calibration import independent_share
from bbgc_core.evidence.simple_rule import best_rules, simple_estimates
from bbgc_core.evidence.trials import Blend, Trial
from bbgc_core.inputs.problem import Problem

_FIGURES = ["actual", "estimate", "lower", "upper", "baseline", "simple"]
# To beat a rule, a variable must do so by a margin that matters, and by more than luck would at the 5% level.
_MARGIN = 0.98
_LUCK = 1.645
_LEAST_CELLS = 5
_LEAST_CELLS_TO_TELL = 10


@dataclass(frozen=True)
class HeldOut:
    """`row` and `variable` are positions in the problem. The estimate is the completed value, as users get it."""

    cells: pd.DataFrame  # One row for each hidden reading.
    rules: np.ndarray  # (p,): the form of the simple rule that did best on them


def held_out_of(problem: Problem, trials: list[tuple[Trial, Blend]]) -> HeldOut:
    """Each trial comes with a blend that it had no say in."""
    p = problem.values.shape[1]
    nothing = np.zeros(0, int)
    positions = [np.zeros((2, 0), int)]
    figures = [np.zeros((len(_FIGURES) - 1, 0))]
    simple = [simple_estimates(problem, problem.readings, (nothing, nothing))]
    for trial, blend in trials:
        predictive = trial.predictive(blend)
        lower, upper = predictive.interval(ndtri(0.5 + problem.settings.level / 2))
        positions.append(np.array([trial.rows, trial.columns]))
        figures.append(np.array([trial.actual, predictive.completed, lower, upper, trial.baseline]))
        rest = np.where(trial.hidden, np.nan, problem.readings)
        simple.append(simple_estimates(problem, rest, (trial.rows, trial.columns)))
    rows, columns = np.hstack(positions)
    by_figure = np.hstack(figures)
    by_rule = np.hstack(simple)
    rules = best_rules(by_rule, by_figure[0], columns, p)
    best = by_rule[rules[columns], np.arange(len(columns))]
    cells = pd.DataFrame(dict(zip(["row", "variable", *_FIGURES], [rows, columns, *by_figure, best], strict=True)))
    return HeldOut(cells.sort_values(["variable", "row"], ignore_index=True), rules)


def scores_by_variable(cells: pd.DataFrame, p: int) -> pd.DataFrame:
    """From the held-out cells: one row for each of p positions, also where nothing was held out."""
    variable = cells["variable"].to_numpy()
    actual = cells["actual"].to_numpy()
    squares = {name: (cells[name].to_numpy() - actual) ** 2 for name in ("estimate", "baseline", "simple")}
    sums = {name: np.bincount(variable, own, p).astype(float) for name, own in squares.items()}
    inside = (cells["lower"].to_numpy() <= actual) & (actual <= cells["upper"].to_numpy())
    count = np.bincount(variable, minlength=p)
    covered = np.bincount(variable[inside], minlength=p)

    def against(rule: str) -> tuple[np.ndarray, np.ndarray]:
        ratio = np.where(sums[rule] > 0, np.sqrt(sums["estimate"] / sums[rule]), np.nan)
        return ratio, (ratio < _MARGIN) & (_lead(squares["estimate"], squares[rule], variable, p) > _LUCK)

    with np.errstate(divide="ignore", invalid="ignore"):
        coverage = covered / count
        over_mean, beats_mean = against("baseline")
        over_simple, beats_simple = against("simple")
    too_few = count < _LEAST_CELLS_TO_TELL
    return pd.DataFrame(
        {
            "cells": count,
            "relative_error": over_mean,
            "squared_error": sums["estimate"],
            "baseline_squared_error": sums["baseline"],
            "covered": covered,
            "coverage": coverage,
            "beats_mean": (count >= _LEAST_CELLS) & beats_mean,
            "simple_squared_error": sums["simple"],
            "error_vs_simple": np.where(too_few, np.nan, over_simple),
            "beats_simple": pd.arrays.BooleanArray(beats_simple, too_few),
        }
    )


def _lead(ours: np.ndarray, theirs: np.ndarray, variable: np.ndarray, p: int) -> np.ndarray:
    """(p,): by how many standard errors our squared errors are the smaller."""
    count = np.bincount(variable, minlength=p)
    typical = (np.bincount(variable, ours, p) + np.bincount(variable, theirs, p)) / count
    # Shares of the cell's total error keep one outlier from deciding the test alone.
    gains = np.nan_to_num((theirs - ours) / (theirs + ours + typical[variable]))
    total = np.bincount(variable, gains, p)
    spread = np.maximum(np.bincount(variable, gains**2, p) - total**2 / count, 0)
    return total / np.sqrt(spread / independent_share(gains, variable, p))

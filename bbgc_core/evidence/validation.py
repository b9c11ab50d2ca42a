"""How well a fit did on readings that it had not seen, and that chose neither their weights nor their calibration."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bbgc_core.evidence.calibration import independent_share
from bbgc_core.evidence.trials import Blend, Trial

_FIGURES = ["actual", "estimate", "lower", "upper", "baseline"]
# To beat the mean, a variable must do so by a margin that matters, and by more than luck would at the 5% level.
_MARGIN = 0.98
_LUCK = 1.645
_LEAST_CELLS = 5


def held_out_cells(trials: list[tuple[Trial, Blend]], level: float) -> pd.DataFrame:
    """One row for each hidden reading. Each trial comes with a blend that it had no say in.

    `row` and `variable` are positions in the problem. The estimate is the completed value, as users get it.
    """
    positions = [np.zeros((2, 0), int)]
    figures = [np.zeros((len(_FIGURES), 0))]
    for trial, blend in trials:
        predictive = trial.predictive(blend)
        lower, upper = predictive.interval(ndtri(0.5 + level / 2))
        positions.append(np.array([trial.rows, trial.columns]))
        figures.append(np.array([trial.actual, predictive.completed, lower, upper, trial.baseline]))
    columns = zip(["row", "variable", *_FIGURES], [*np.hstack(positions), *np.hstack(figures)], strict=True)
    return pd.DataFrame(dict(columns)).sort_values(["variable", "row"], ignore_index=True)


def scores_by_variable(cells: pd.DataFrame, p: int) -> pd.DataFrame:
    """From `held_out_cells`: one row for each of p positions, also where nothing was held out."""
    variable = cells["variable"].to_numpy()
    actual = cells["actual"].to_numpy()
    our_squares = (cells["estimate"].to_numpy() - actual) ** 2
    baseline_squares = (cells["baseline"].to_numpy() - actual) ** 2
    inside = (cells["lower"].to_numpy() <= actual) & (actual <= cells["upper"].to_numpy())

    count = np.bincount(variable, minlength=p)
    covered = np.bincount(variable[inside], minlength=p)
    ours = np.bincount(variable, our_squares, p).astype(float)
    baseline = np.bincount(variable, baseline_squares, p).astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.where(baseline > 0, np.sqrt(ours / baseline), np.nan)
        coverage = covered / count
        lead = _lead(our_squares, baseline_squares, variable, p)
    return pd.DataFrame(
        {
            "cells": count,
            "relative_error": relative,
            "squared_error": ours,
            "baseline_squared_error": baseline,
            "covered": covered,
            "coverage": coverage,
            "beats_mean": (count >= _LEAST_CELLS) & (relative < _MARGIN) & (lead > _LUCK),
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

"""How well a fit did on readings that it had not seen, and that chose neither their weights nor their calibration."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bbgc_core.calibration import independent_share
from bbgc_core.fitting import Tested

_FIGURES = ["actual", "estimate", "lower", "upper", "baseline"]
# To beat the mean, a variable must do so by a margin that matters, and by more than luck would at the 5% level.
_MARGIN, _LUCK, _LEAST_CELLS = 0.98, 1.645, 5


def held_out_cells(tested: list[Tested], level: float) -> pd.DataFrame:
    """`variable` is a column's position in the problem. The estimate is the completed value, as users get it."""
    positions, figures = [np.zeros((2, 0), int)], [np.zeros((len(_FIGURES), 0))]
    for trial, weights, calibration in tested:
        predictive = trial.predictive(weights, calibration)
        positions.append(np.array([trial.rows, trial.columns]))
        interval = predictive.interval(ndtri(0.5 + level / 2))
        figures.append(np.array([trial.actual, predictive.completed, *interval, trial.baseline]))
    cells = pd.DataFrame(
        dict(zip(["row", "variable", *_FIGURES], [*np.hstack(positions), *np.hstack(figures)], strict=True))
    )
    return cells.sort_values(["variable", "row"], ignore_index=True)


def scores_by_variable(cells: pd.DataFrame, p: int) -> pd.DataFrame:
    """One row for each of p positions, also where nothing was held out."""
    variable, actual = cells["variable"].to_numpy(), cells["actual"].to_numpy()
    ours, plain = ((cells[name].to_numpy() - actual) ** 2 for name in ("estimate", "baseline"))
    inside = (cells["lower"].to_numpy() <= actual) & (actual <= cells["upper"].to_numpy())
    count, covered = np.bincount(variable, minlength=p), np.bincount(variable[inside], minlength=p)
    squares, baseline = (np.bincount(variable, errors, p).astype(float) for errors in (ours, plain))
    with np.errstate(divide="ignore", invalid="ignore"):
        relative, coverage = np.where(baseline > 0, np.sqrt(squares / baseline), np.nan), covered / count
        # Shares of the cell's total error keep one outlier from deciding the test alone.
        gains = np.nan_to_num((plain - ours) / (plain + ours + ((squares + baseline) / count)[variable]))
        total = np.bincount(variable, gains, p)
        spread = np.maximum(np.bincount(variable, gains**2, p) - total**2 / count, 0)
        evidence = total / np.sqrt(spread / independent_share(gains, variable, p))
    return pd.DataFrame(
        {
            "cells": count,
            "relative_error": relative,
            "squared_error": squares,
            "baseline_squared_error": baseline,
            "covered": covered,
            "coverage": coverage,
            "beats_mean": (count >= _LEAST_CELLS) & (relative < _MARGIN) & (evidence > _LUCK),
        }
    )

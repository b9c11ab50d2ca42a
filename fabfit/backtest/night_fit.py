"""A backtest's fits. Pure, so they can run on any worker, which never gets a reading that it is scored on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fabdata.warehouse.model_tables import Day
from fabfit.fit import FitTask, FittedWindow, fit_window
from fabfit.pools import Work

ESTIMATE_COLUMNS = ["estimate", "lower", "upper", "p_out_of_spec", "simple"]


@dataclass(frozen=True)
class NightTask:
    """One fit. With no `keep_one_in` it sees every reading, and only says which of them are gross errors."""

    step: str
    keep_one_in: int | None
    fit: FitTask
    positions: np.ndarray
    """Among the step's units, of those to report on: the night's, or for gross errors all in the window."""


@dataclass(frozen=True)
class NightResult:
    """`cells` has `position` and `variable`: of each estimate, with `ESTIMATE_COLUMNS`, or of each gross error."""

    step: str
    keep_one_in: int | None
    night: Day
    cells: pd.DataFrame | None
    error: str = ""


def fit_night(task: NightTask, threads: int = 1) -> NightResult:
    """An error is returned, not raised, so that one bad night fails alone."""
    try:
        fitted = fit_window(task.fit, threads)
        cells = _estimates(task, fitted) if task.keep_one_in else _gross_errors(task, fitted)
    except Exception as error:
        return _failed(task, f"{type(error).__name__}: {error}")
    return NightResult(task.step, task.keep_one_in, task.fit.window.day, cells)


def _failed(task: NightTask, reason: str) -> NightResult:
    return NightResult(task.step, task.keep_one_in, task.fit.window.day, None, reason)


def _estimates(task: NightTask, fitted: FittedWindow) -> pd.DataFrame:
    window = task.fit.window
    estimates = fitted.estimates()
    simple = np.full(estimates.value.shape, np.nan)
    if fitted.posterior is not None:
        simple[:, task.fit.has_enough] = fitted.posterior.simple[task.fit.estimated].to_numpy(float)[window.today]
    figures = (estimates.value, estimates.lower, estimates.upper, estimates.p_out_of_spec, simple)
    row, column = np.nonzero(estimates.is_estimated)
    cells = {"position": task.positions[row], "variable": np.array(window.variables, object)[column]}
    return pd.DataFrame(cells | {name: of[row, column] for name, of in zip(ESTIMATE_COLUMNS, figures, strict=True)})


def _gross_errors(task: NightTask, fitted: FittedWindow) -> pd.DataFrame:
    names = task.fit.estimated
    is_suspect = np.zeros((0, 0), bool) if fitted.posterior is None else fitted.posterior.suspect[names].to_numpy(bool)
    row, column = np.nonzero(is_suspect)
    return pd.DataFrame({"position": task.positions[row], "variable": np.array(names, object)[column]})


NIGHT_FITS = Work(fit_night, _failed)

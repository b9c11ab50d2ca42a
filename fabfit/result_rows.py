"""Lays a window's estimates out as rows of `imputed` and `uncertainty`."""

import numpy as np
import pandas as pd

from fabdata.estimates import GapEstimates
from fabdata.planning.windows import Window
from fabfit.fit import FitTask


def imputed_rows(window: Window, fillings: np.ndarray) -> pd.DataFrame:
    """The day's units with the columns of `imputed`.

    `fillings` is (the day's units, variables): an estimate or a draw for each gap that has one, and NaN elsewhere.
    """
    rows = window.rows.take(window.today)
    is_filled = ~np.isnan(fillings)
    names = rows.values.columns.to_numpy(object)
    values = pd.DataFrame(np.where(is_filled, fillings, rows.values.to_numpy(float)), columns=rows.values.columns)
    time = pd.Series(pd.NaT, values.index, "datetime64[us, UTC]") if rows.time is None else rows.time
    listed: list[list[str]] = [[] for _ in is_filled]
    units, variables = np.nonzero(is_filled)
    for unit, name in zip(units.tolist(), names[variables], strict=True):
        listed[unit].append(name)
    marks = pd.DataFrame(
        {
            "_partition": window.partitions[window.today],
            "_imputed": pd.Series(listed, dtype=object),
        }
    )
    return pd.concat([rows.labels, time.rename("_time"), values, marks], axis=1)


def uncertainty_rows(task: FitTask, estimates: GapEstimates) -> pd.DataFrame:
    """One row for each gap of the day's units, with the columns of `uncertainty`."""
    window = task.window
    rows = window.rows.take(window.today)
    unit, variable = np.nonzero(rows.values.isna().to_numpy(bool))
    reason, as_read = rows.why_missing(unit, variable)
    is_estimated = estimates.is_estimated[unit, variable]
    is_compared = is_estimated & ~np.isnan(estimates.error_vs_simple[variable])
    why_not = "too_little_data" if task.estimate else "not_estimated"
    cells = pd.DataFrame(
        {
            "_partition": window.partitions[window.today][unit],
            "variable": rows.values.columns.to_numpy(object)[variable],
            "value": estimates.value[unit, variable],
            "sd": estimates.sd[unit, variable],
            "lower": estimates.lower[unit, variable],
            "upper": estimates.upper[unit, variable],
            "status": np.where(is_estimated, "imputed", why_not),
            "reason": reason,
            "as_read": as_read,
            "beats_mean": pd.arrays.BooleanArray(estimates.beats_mean[variable], mask=~is_estimated),
            "p_out_of_spec": estimates.p_out_of_spec[unit, variable],
            "beats_simple": pd.arrays.BooleanArray(estimates.beats_simple[variable], mask=~is_compared),
            "novelty": estimates.novelty[unit, variable],
        }
    )
    return pd.concat([rows.keys.iloc[unit].reset_index(drop=True), cells], axis=1)

"""From a fit's posterior to the day's rows of `imputed` and `uncertainty`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fabdata.warehouse.step_rows import StepRows
from fabfit.fit import Fit
from quality_checks.window import spec_groups

if TYPE_CHECKING:
    from bbgc_core import Posterior


def labelled(rows: StepRows, values: pd.DataFrame) -> pd.DataFrame:
    """Keys, groups and `_time`, then the values: the columns of `measured`."""
    time = pd.Series(pd.NaT, rows.values.index, "datetime64[us, UTC]") if rows.time is None else rows.time
    return pd.concat([_labels(rows), time.rename("_time"), values], axis=1)


def of_today(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """The day's rows of a table that is shaped like the fit's frame, with a column for each of the step's variables."""
    today, values = fit.window.today, fit.window.rows.values
    result = values.to_numpy(float)[today]
    result[:, fit.has_enough] = table.to_numpy(float)[today, : len(fit.estimated)]
    return pd.DataFrame(result, columns=values.columns)


def result_rows(fit: Fit, posterior: Posterior | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The day's rows of `imputed` and of `uncertainty`."""
    rows = fit.window.rows.take(fit.window.today)
    partitions = fit.window.partitions[fit.window.today]
    names = rows.values.columns.to_numpy(object)
    gaps = rows.values.isna().to_numpy(bool)
    unit, variable = np.nonzero(gaps)
    estimated = fit.has_enough
    reason, as_read = _why_missing(rows)

    completed = rows.values
    figures = {name: np.full(len(unit), np.nan) for name in ("value", "sd", "lower", "upper", "p_out_of_spec")}
    beats_mean = np.full(len(unit), None, object)
    if posterior is not None and len(unit):
        completed = of_today(fit, posterior.completed)
        lower, upper = posterior.interval(fit.model.interval)
        tables = {"value": posterior.completed, "sd": posterior.sd, "lower": lower, "upper": upper}
        if any(known.spec for known in fit.settings.variables.values()):
            tables["p_out_of_spec"] = posterior.probability_outside(*_spec_limits(fit, posterior.completed.columns))
        figures |= {name: of_today(fit, table).to_numpy()[gaps] for name, table in tables.items()}
        proven = posterior.validation["beats_mean"].reindex(names, fill_value=False).to_numpy(bool)
        beats_mean[estimated[variable]] = proven[variable][estimated[variable]]
    # These may be real excursions, which a model of ordinary wafers would call safe.
    figures["p_out_of_spec"][np.isin(reason[gaps], ["invalid", "censored"])] = np.nan

    filled = pd.Series([names[row].tolist() for row in gaps & estimated], dtype=object)
    marks = pd.DataFrame({"_partition": partitions, "_imputed": filled})
    cells = pd.DataFrame(
        {
            "_partition": partitions[unit],
            "variable": names[variable],
            **{name: figures[name] for name in ("value", "sd", "lower", "upper")},
            "status": np.where(estimated[variable], "imputed", "too_little_data"),
            "reason": reason[gaps],
            "as_read": as_read[gaps],
            "beats_mean": pd.array(beats_mean, "boolean"),
            "p_out_of_spec": figures["p_out_of_spec"],
        }
    )
    return (
        pd.concat([labelled(rows, completed), marks], axis=1),
        pd.concat([rows.keys.iloc[unit].reset_index(drop=True), cells], axis=1),
    )


def _labels(rows: StepRows) -> pd.DataFrame:
    return pd.concat([rows.keys, rows.groups.drop(columns=list(rows.keys), errors="ignore")], axis=1)


def _why_missing(rows: StepRows) -> tuple[np.ndarray, np.ndarray]:
    reason, as_read = np.full(rows.values.shape, "absent", object), np.full(rows.values.shape, None, object)
    cells, flags = rows.flagged_cells(rows.values.columns)
    reason[cells], as_read[cells] = flags["reason"].to_numpy(object), flags["as_read"].to_numpy(object, na_value=None)
    return reason, as_read


def _spec_limits(fit: Fit, columns: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Per cell of the fit's frame; NaN where the variable, or the unit's label, has no spec."""
    rows = fit.window.rows
    limits = np.full((len(rows), len(columns), 2), np.nan)
    for name in fit.estimated:
        for group in spec_groups(fit.settings, name, rows):
            limits[group.units, columns.get_loc(name)] = group.lower, group.upper
    return limits[..., 0], limits[..., 1]

"""Reads what each fit sees: a day's units, the window before them, and the readings of the steps in `after`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.planning.plan import Day, StepPlan
from fabdata.sql import Connection
from fabdata.warehouse.step_rows import StepRows, is_built, read_rows


@dataclass(frozen=True)
class FitRows:
    """Holds nothing from after `day`. `today` marks the day's own units, which are the last rows."""

    day: Day
    rows: StepRows
    today: np.ndarray
    partitions: np.ndarray
    """The partition of each of the day's units; None for the window's."""
    predictors: pd.DataFrame
    """The `after` steps' variables that have enough readings here, as "<step>/<variable>"."""


def read_windows(con: Connection, config: Config, plan: StepPlan, days: Sequence[Day]) -> list[FitRows]:
    """The rows of several fits. Their windows overlap, so each unit is read once for all of them."""
    needed = np.zeros(len(plan.units), bool)
    for day in days:
        needed[plan.fits[day].window_start : plan.fits[day].stop] = True
    units = plan.units[needed]
    position = np.cumsum(needed) - 1
    own = read_rows(con, config, plan.step, units)
    if not np.array_equal(own.unit.to_numpy(object), units):
        raise RuntimeError(f"measured.{plan.step} changed between planning and reading; hold Warehouse.turn().")
    others = {other: _values_for(con, config, other, units) for other in plan.predictors if is_built(con, other)}

    windows = []
    for day in days:
        fit = plan.fits[day]
        in_plan = slice(fit.window_start, fit.stop)
        in_read = slice(position[fit.window_start], position[fit.stop - 1] + 1)
        rows = own.take(in_read)
        rows = replace(
            rows,
            values=rows.values[list(fit.variables)],
            flags=rows.flags[rows.flags["variable"].isin(fit.variables)].reset_index(drop=True),
            first_reading={name: rows.first_reading[name] for name in fit.variables},
        )
        today = np.arange(fit.window_start, fit.stop) >= fit.start
        predictors: dict[str, np.ndarray] = {}
        for other, values in others.items():
            known = plan.predictors[other].known_on(day, in_plan)
            visible = np.where(known[:, None], values.to_numpy()[in_read], np.nan)
            enough = np.isfinite(visible).sum(axis=0) >= config.model_for(plan.step).min_readings
            for column in np.flatnonzero(enough):
                name = f"{other}/{values.columns[column]}"
                while name in fit.variables or name in predictors:
                    name += "'"
                predictors[name] = visible[:, column]
        partitions = plan.partition_of[in_plan].copy()
        partitions[~today] = None
        windows.append(FitRows(day, rows, today, partitions, pd.DataFrame(predictors, index=rows.values.index)))
    return windows


def _values_for(con: Connection, config: Config, step: str, units: np.ndarray) -> pd.DataFrame:
    rows = read_rows(con, config, step, units)
    return rows.values.set_axis(rows.unit.to_numpy(object)).reindex(units)

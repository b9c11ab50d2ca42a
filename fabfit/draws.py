"""Completed copies of a step, for multiple imputation. Draws are not stored: the fits are redone from their seeds."""

import logging
import math
from collections.abc import Iterator, Sequence

import pandas as pd

from bbgc_core import MODEL_VERSION
from fabdata.config import Config
from fabdata.errors import UserError
from fabdata.names import counted, listed
from fabdata.planning.layout import lay_out
from fabdata.planning.plan import StepPlan
from fabdata.planning.remembered import plan_step
from fabdata.planning.staleness import StepState, step_state
from fabdata.planning.windows import Window, read_windows
from fabdata.sql import table_columns
from fabdata.warehouse.connections import Warehouse
from fabfit.fit import FitTask, fit_window
from fabfit.pools import local_workers
from fabfit.result_rows import imputed_rows

log = logging.getLogger("bbgc")

_DAYS_AT_ONCE = 16


def completed_copies(config: Config, warehouse: Warehouse, step: str, draws: int) -> pd.DataFrame:
    """The rows of `imputed.<step>`, `draws` times over under `_draw` (from 1), with a posterior draw in each gap.

    It only reads the warehouse. Logs a warning if another version of the model wrote some of the stored estimates.
    Raises UserError if the step has no rows, or if some are stale.
    """
    with warehouse.read() as con:
        state = step_state(con, config, step)
        columns = list(table_columns(con, "imputed", step))
    written = [key for key, record in state.stored.items() if record.has_rows]
    _refuse_stale(state, written)
    _warn_of_other_models(state, written)
    copies = []
    for window in _windows(config, warehouse, state.plan, written):
        fitted = fit_window(FitTask.of_step(config, step, window), local_workers(config))
        for number, draw in enumerate(fitted.draws(draws), 1):
            rows = imputed_rows(window, draw).assign(_draw=number)
            copies.append(rows[rows["_partition"].isin(written)])
    if not copies:
        raise UserError(f'Step "{step}" has no results yet. Run `bbgc run` first.')
    blank = config.source_of(step).blank_means  # For the variables that were first seen after a day.
    stacked = pd.concat(
        rows.reindex(columns=["_draw", *columns], fill_value=math.nan if blank is None else blank) for rows in copies
    )
    return stacked.sort_values("_draw", kind="stable", ignore_index=True)


def _windows(config: Config, warehouse: Warehouse, plan: StepPlan, keys: Sequence[str]) -> Iterator[Window]:
    """A few at a time, so that no run waits for the fits. A run in between may add days, but must change none."""
    days = plan.days_of(keys)
    for first in range(0, len(days), _DAYS_AT_ONCE):
        with warehouse.read() as con:
            current = plan_step(con, config, plan.step)
            if any(current.partitions.get(key) != plan.partitions[key] for key in keys):
                raise UserError(f'A run changed step "{plan.step}" during the export. Export again when it has ended.')
            layout = lay_out(con, config, plan.step, days[first])
            windows = read_windows(con, config, layout, days[first : first + _DAYS_AT_ONCE])
        yield from windows


def _refuse_stale(state: StepState, keys: Sequence[str]) -> None:
    step = state.plan.step
    if stale := [key for key in keys if state.state_of(key).status == "stale"]:
        raise UserError(
            f'Step "{step}" has {counted(len(stale), "stale partition")} ({listed(stale, 3)}), so new draws would '
            f"not belong to the estimates in imputed.{step}. Run `bbgc run` first."
        )


def _warn_of_other_models(state: StepState, keys: Sequence[str]) -> None:
    step = state.plan.step
    records = [state.stored[key] for key in keys]
    others = [record for record in records if record.units and record.model_version != MODEL_VERSION]
    if others:
        versions = " and ".join(str(version) for version in sorted({record.model_version for record in others}))
        partitions = listed(sorted(record.partition for record in others), 3)
        log.warning(
            f"{step}: model version {versions} wrote {counted(len(others), 'partition')} ({partitions}). These draws "
            f"are from model version {MODEL_VERSION}, so they may disagree with the estimates in imputed.{step}. "
            "`bbgc run --force` redoes those."
        )

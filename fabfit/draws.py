"""Completed copies of a step, for multiple imputation. Draws are not stored: the fits are redone from their seeds."""

import logging
from collections.abc import Sequence

import pandas as pd

from bbgc_core import MODEL_VERSION
from fabdata.config import Config
from fabdata.errors import UserError
from fabdata.names import counted, listed
from fabdata.planning.staleness import StepState, step_state
from fabdata.planning.windows import read_windows
from fabdata.sql import table_columns
from fabdata.warehouse.connections import Warehouse
from fabfit.fit import FitTask, fit_window
from fabfit.pools import local_workers
from fabfit.result_rows import imputed_rows

log = logging.getLogger("bbgc")

_DAYS_AT_ONCE = 16


def completed_copies(config: Config, warehouse: Warehouse, step: str, draws: int) -> pd.DataFrame:
    """The rows of `imputed.<step>`, `draws` times over under `_draw` (from 1), with a posterior draw in each gap.

    Logs a warning if another version of the model wrote some of the stored estimates.
    Raises UserError if the step has no rows, or if some are stale.
    """
    copies = []
    with warehouse.turn():
        with warehouse.read() as con:
            state = step_state(con, config, step)
            columns = list(table_columns(con, "imputed", step))
        written = [key for key, record in state.stored.items() if record.has_rows]
        _refuse_stale(state, written)
        _warn_of_other_models(state, written)
        days = state.plan.days_of(written)
        for first in range(0, len(days), _DAYS_AT_ONCE):
            with warehouse.read() as con:
                windows = read_windows(con, config, state.plan, days[first : first + _DAYS_AT_ONCE])
            for window in windows:
                fitted = fit_window(FitTask.of_step(config, step, window), local_workers(config))
                for number, draw in enumerate(fitted.draws(draws), 1):
                    rows = imputed_rows(window, draw).assign(_draw=number)
                    copies.append(rows[rows["_partition"].isin(written)])
    if not copies:
        raise UserError(f'Step "{step}" has no results yet. Run `bbgc run` first.')
    stacked = pd.concat(copies).reindex(columns=["_draw", *columns])
    return stacked.sort_values("_draw", kind="stable", ignore_index=True)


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

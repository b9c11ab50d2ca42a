"""Completed copies of a step, for multiple imputation. Draws are not stored: the fits are redone from their seeds."""

import pandas as pd

from fabdata.config import Config
from fabdata.errors import UserError
from fabdata.names import counted, listed
from fabdata.planning.staleness import step_state
from fabdata.planning.windows import read_windows
from fabdata.sql import table_columns
from fabdata.warehouse.connections import Warehouse
from fabfit.estimates import labelled, of_today
from fabfit.fit import Fit, posterior_of
from fabfit.pools import local_workers

_DAYS_AT_ONCE = 16


def completed_copies(config: Config, warehouse: Warehouse, step: str, draws: int) -> pd.DataFrame:
    """The rows of `imputed.<step>`, `draws` times over under `_draw` (from 1), with a posterior draw in each gap."""
    parts = []
    with warehouse.turn():
        with warehouse.read() as con:
            state = step_state(con, config, step)
            columns = list(table_columns(con, "imputed", step))
        written = [key for key, record in state.stored.items() if record.status == "done"]
        if stale := [key for key in written if state.state_of(key)[0] == "stale"]:
            raise UserError(
                f'Step "{step}" has {counted(len(stale), "stale partition")} ({listed(stale, 3)}), so new draws would '
                f"not belong to the estimates in imputed.{step}. Run `bbgc run` first."
            )
        days = state.plan.days_of(written)
        for first in range(0, len(days), _DAYS_AT_ONCE):
            with warehouse.read() as con:
                windows = read_windows(con, config, state.plan, days[first : first + _DAYS_AT_ONCE])
            for window in windows:
                copies = _copies_of_day(Fit.of(config, step, window), draws, local_workers(config))
                parts.append(copies[copies["_partition"].isin(written)])
    if not parts:
        raise UserError(f'Step "{step}" has no results yet. Run `bbgc run` first.')
    stacked = pd.concat(parts).reindex(columns=["_draw", *columns])
    return stacked.sort_values("_draw", kind="stable", ignore_index=True)


def _copies_of_day(fit: Fit, draws: int, threads: int) -> pd.DataFrame:
    rows = fit.window.rows.take(fit.window.today)
    posterior = posterior_of(fit, threads)
    tables = [rows.values] * draws if posterior is None else [of_today(fit, draw) for draw in posterior.sample(draws)]
    names = rows.values.columns.to_numpy(object)
    filled = [names[row].tolist() for row in (rows.values.isna() & tables[0].notna()).to_numpy(bool)]
    marks = pd.DataFrame({"_partition": fit.window.partitions[fit.window.today], "_imputed": pd.Series(filled)})
    return pd.concat(
        pd.concat([labelled(rows, table), marks.assign(_draw=number)], axis=1) for number, table in enumerate(tables, 1)
    )

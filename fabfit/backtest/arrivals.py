"""When a step's readings became known, as far as the warehouse can tell."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.planning.days import day_of
from fabdata.sql import Connection, quote, table_columns
from fabdata.warehouse.step_rows import unit_sql

# An estimate that was first made later than this is from a backfill, whose clock says nothing of the plant's.
_LIVE_DAYS = 3


def arrival_days(con: Connection, config: Config, step: str, units: np.ndarray, variables: Sequence[str]) -> np.ndarray:
    """For each of these unit ids, the day on which the last of its readings of `variables` came. NaT if not known.

    That is the time which the step's own source gives, where the units take theirs from another step. Failing that,
    it is when a run replaced the unit's estimates with readings.
    """

    def days(found: pd.DataFrame) -> np.ndarray:
        return day_of(found.set_index("unit")["arrived"].reindex(units), config.partitions)

    arrived = np.full(len(units), "NaT", "datetime64[D]")
    if not config.columns_of(step).timed:
        return arrived
    if config.steps[step].units_from and config.source_of(step).time:
        arrived = days(_times_in_files(con, step))
    if variables and _has_history(con, config, step):
        replaced = days(_times_of_replacement(con, config, step, variables))
        arrived = np.fmax(arrived, replaced)
    return arrived


def _times_in_files(con: Connection, step: str) -> pd.DataFrame:
    """Empty if the files only repeat each unit's own time, which says nothing of when it was measured."""
    found = con.sql(
        """SELECT unit, make_timestamptz(max(pieces.time)) AS arrived, any_value(units.time) AS made
        FROM internal.pieces AS pieces JOIN internal.units AS units USING (step, unit)
        WHERE step = ? AND pieces.time >= epoch_us(units.time) GROUP BY unit""",
        params=[step],
    )
    times = found.to_arrow_table().to_pandas()
    return times if (times["arrived"] > times["made"]).any() else times.iloc[:0]


def _has_history(con: Connection, config: Config, step: str) -> bool:
    keys = set(config.columns_of(step).unit)
    return all(keys <= set(table_columns(con, schema, step)) for schema in ("history", "uncertainty"))


def _times_of_replacement(con: Connection, config: Config, step: str, variables: Sequence[str]) -> pd.DataFrame:
    unit = unit_sql(config.columns_of(step).unit, "cells")
    found = con.sql(
        f"""WITH past AS (
            SELECT {unit} AS unit, cells.variable, min(_valid_from) AS estimated, max(_valid_to) AS replaced
            FROM history.{quote(step)} AS cells WHERE cells.variable IN $variables::VARCHAR[] GROUP BY 1, 2
        ), gaps AS (SELECT {unit} AS unit, cells.variable FROM uncertainty.{quote(step)} AS cells)
        SELECT unit, max(replaced) AS arrived
        FROM past ANTI JOIN gaps USING (unit, variable) JOIN internal.units AS units USING (unit)
        WHERE step = $step AND estimated < units.time + INTERVAL {_LIVE_DAYS} DAYS GROUP BY unit""",
        params={"step": step, "variables": list(variables)},
    )
    return found.to_arrow_table().to_pandas()

"""The recent readings that are out of spec, those that have only just come for older units included."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.planning.days import day_of, start_of
from fabdata.sql import Connection
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.route_queries import readings_between
from quality_checks.recent import RECENT_DAYS
from quality_checks.rules import Rules
from quality_checks.specs import SpecGroup, spec_groups

_DAYS_WITH_READINGS = 3
_CLOCK_CHANGE = dt.timedelta(hours=1)


@dataclass(frozen=True)
class Violations:
    """The readings of one variable that break one spec."""

    variable: str
    spec: SpecGroup
    measured: int
    """How many readings were held against it."""
    readings: pd.DataFrame
    """`unit`, `lot`, `day` and `value`: the newest day first, and within a day the worst."""


def read_violations(
    con: Connection,
    config: Config,
    rules: Rules,
    variables: Sequence[str],
    day: Day,
    arrived: Sequence[str],
    suspects: pd.DataFrame,
) -> list[Violations]:
    """In each of these variables' last few days with a reading, up to `day`, and in the units that have just `arrived`.

    The `suspects` are left out: they are told apart.
    """
    if not variables:
        return []
    calendar = config.partitions
    start = end = None
    if day:
        start = start_of(day - dt.timedelta(days=RECENT_DAYS - 1), calendar)
        end = start_of(day + dt.timedelta(days=1), calendar) + _CLOCK_CHANGE
    rows = readings_between(con, config, rules.step, variables, start, end, arrived)
    days = np.full(len(rows), "NaT", "datetime64[D]") if rows.time is None else day_of(rows.time, calendar)
    is_later = days > np.datetime64(day or "NaT", "D")
    has_arrived = rows.unit.isin(arrived).to_numpy()
    found = []
    for variable, spec in rules.specs(rows).items():
        values = rows.values[variable].to_numpy()
        is_read = ~np.isnan(values) & ~is_later
        if len(own := suspects[suspects["variable"] == variable]):
            is_read &= values != rows.unit.map(own.set_index("unit")["value"]).to_numpy(float)
        is_recent = day is None or np.isin(days, np.unique(days[is_read])[-_DAYS_WITH_READINGS:])
        for group in spec_groups(spec, rows, variable):
            judged = group.units & is_read & (is_recent | has_arrived)
            excess = np.fmax(group.lower - values, values - group.upper)
            if len(at := np.flatnonzero(judged & (excess > 0))):
                at = at[np.lexsort((-excess[at], -days[at].view(np.int64)))]
                lots = None if rows.lot is None else rows.lot.iloc[at].to_numpy(object, na_value=None)
                outside = {"unit": rows.unit.iloc[at].to_numpy(), "day": days[at].tolist(), "value": values[at]}
                readings = pd.DataFrame(outside).assign(lot=pd.Series(lots, range(len(at)), object))
                found.append(Violations(variable, group, int(judged.sum()), readings))
    return found

"""The recent readings that are out of spec, those that have only just come for older units included."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.planning.days import day_of
from fabdata.sql import Connection
from fabdata.warehouse import quality_queries as queries
from fabdata.warehouse.step_rows import UNIT_SEPARATOR, read_rows
from quality_checks.recent import RECENT_DAYS, RecentUnits
from quality_checks.specs import SpecGroup, spec_groups

_DAYS_WITH_READINGS = 3


@dataclass(frozen=True)
class Violations:
    """The readings of one variable that break one spec."""

    variable: str
    spec: SpecGroup
    measured: int
    """How many readings were held against it."""
    readings: pd.DataFrame
    """`unit`, `lot`, `day` and `value`: the newest day first, and within a day the worst."""


def read_violations(con: Connection, config: Config, recent: RecentUnits) -> list[Violations]:
    """In each variable's last few days with a reading, and in what replaced an estimate within a day of the last run.

    Suspect readings are left out: they are told apart.
    """
    step = recent.rules.step
    specs = recent.rules.specs(recent.window.rows)
    if not specs:
        return []
    day = recent.window.day
    arrived = queries.just_arrived(con, step)
    since = day and day - dt.timedelta(days=RECENT_DAYS)
    rows = read_rows(
        con, config, step, [*queries.units_read(con, config, step, list(specs), since, day), *arrived], specs
    )
    days = np.full(len(rows), "NaT", "datetime64[D]") if rows.time is None else day_of(rows.time, config.partitions)
    units = pd.DataFrame({"unit": rows.unit.str.replace(UNIT_SEPARATOR, "/"), "lot": rows.lot, "day": days.tolist()})
    found = []
    for variable, spec in specs.items():
        values = rows.values[variable]
        suspects = recent.suspects[recent.suspects["variable"] == variable]
        is_suspect = values == units["unit"].map(suspects.set_index("unit")["value"])
        is_read = (values.notna() & ~is_suspect).to_numpy()
        is_recent = day is None or np.isin(days, np.unique(days[is_read])[-_DAYS_WITH_READINGS:])
        for group in spec_groups(spec, rows, variable):
            judged = group.units & is_read & (is_recent | rows.unit.isin(arrived).to_numpy())
            excess = np.fmax(group.lower - values, values - group.upper)
            outside = units.assign(value=values, excess=excess)[judged & (excess > 0)]
            if len(outside):
                worst_first = outside.sort_values(["day", "excess"], ascending=False)
                found.append(Violations(variable, group, int(judged.sum()), worst_first))
    return found

"""A step's newest units with their estimates, which is what the charts draw."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fabdata.config import Config
from fabdata.planning.days import day_of
from fabdata.planning.windows import Window
from fabdata.sql import Connection
from fabdata.warehouse import quality_queries as queries
from fabdata.warehouse.step_rows import is_built
from quality_checks.missingness.kinds import classify_gaps
from quality_checks.missingness.runs import gap_runs
from quality_checks.missingness.table import Floats, GapTable, Ints, gap_table
from quality_checks.rules import Rules, rules_for
from quality_checks.specs import SpecGroup, spec_groups

RECENT_DAYS = 7


@dataclass(frozen=True)
class RecentUnits:
    """`window.today` marks the units of the newest day. `estimates` are rows of `uncertainty`, with `row`."""

    rules: Rules
    window: Window
    estimates: pd.DataFrame
    suspects: pd.DataFrame
    """Rows of quality.suspect_readings, among them all of these units'."""
    strata: list[str]

    def __len__(self) -> int:
        return len(self.window.today)

    @cached_property
    def table(self) -> GapTable:
        return gap_table(self.window, self.rules.calendar)

    @cached_property
    def kinds(self) -> NDArray[np.int8]:
        return classify_gaps(self.table, gap_runs(self.table, np.flatnonzero(self.table.lost.any(axis=1))))

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.window.variables)}

    @cached_property
    def _cells(self) -> dict[str, Ints]:
        return self.estimates.groupby("variable").indices

    def values(self, variable: str) -> Floats:
        """NaN for a gap, and for a suspect reading."""
        values = self.table.values[self.positions[variable]].copy()
        values[self.suspect_rows(variable)] = np.nan
        return values

    def suspect_rows(self, variable: str) -> Ints:
        """The positions of the units whose reading was set aside as a gross error."""
        return self._suspect_rows.get(variable, np.empty(0, np.intp))

    @cached_property
    def _suspect_rows(self) -> dict[str, Ints]:
        position = {name: row for row, name in enumerate(self.window.unit_names(np.arange(len(self))))}
        rows: dict[str, list[int]] = {}
        for unit, variable, value in self.suspects[["unit", "variable", "value"]].itertuples(index=False):
            row = position.get(unit)
            # It may have been corrected since the fit.
            if (
                row is not None
                and variable in self.positions
                and self.table.values[self.positions[variable], row] == value
            ):
                rows.setdefault(variable, []).append(row)
        return {variable: np.array(found, np.intp) for variable, found in rows.items()}

    @cached_property
    def stratum(self) -> Ints:
        """A code for each unit's stratum. All are 0 if there are no strata."""
        labels = self.window.rows.groups_and_lot
        return np.asarray(labels.groupby(self.strata or np.zeros(len(self)), dropna=False).ngroup())

    def levels(self, variable: str) -> Floats:
        """By unit: what to subtract so that all strata share one axis. That is its stratum's median, or 0 if none."""
        if not self.strata:
            return np.zeros(len(self))
        values = pd.Series(self.values(variable))
        cells = self.estimates_of(variable)
        estimates = pd.Series(cells["value"].to_numpy(float), cells["row"].to_numpy(int)).reindex(values.index)
        of_readings = values.groupby(self.stratum).transform("median")
        return np.asarray(of_readings.fillna(estimates.groupby(self.stratum).transform("median")))

    def axis_title(self, variable: str) -> str:
        """For a chart of the variable less its `levels`."""
        return f"{variable}, less its median by {' and '.join(self.strata)}" if self.strata else variable

    def estimates_of(self, variable: str) -> pd.DataFrame:
        """Leaves out the cells whose reading has been loaded since they were estimated."""
        cells = self.estimates.iloc[self._cells.get(variable, [])]
        return cells[np.isnan(self.values(variable)[cells["row"].to_numpy(int)])]

    def specs(self, variable: str) -> list[SpecGroup]:
        return spec_groups(self.rules.settings.variable(variable).spec, self.window.rows, variable)

    def by_interest(self) -> list[str]:
        """The variables with a spec, then the others; those with the most gaps first."""
        gaps = dict(zip(self.window.variables, self.table.gaps.sum(axis=1).tolist(), strict=True))
        return sorted(gaps, key=lambda name: (not self.specs(name), -gaps[name]))


def read_recent(con: Connection, config: Config, step: str, day: dt.date | None, most: int) -> RecentUnits | None:
    """The last `most` units up to the end of `day`. None if the step no longer has a unit or a variable."""
    if not is_built(con, step):
        return None
    rows = queries.newest_rows(con, config, step, day, most)
    if rows.values.empty:
        return None
    today = np.ones(len(rows), dtype=bool)
    first_day = None
    if rows.time is not None and day is not None:
        days = day_of(rows.time, config.partitions)
        first_day = min(days[0].item(), day - dt.timedelta(days=RECENT_DAYS))
        today = days == np.datetime64(day)
        # A variable has gaps from the start of the day of its first reading.
        first_days = day_of(pd.Series(list(rows.first_reading.values())), config.partitions)
        starts = zip(rows.first_reading, np.searchsorted(days, first_days), strict=True)
        rows = replace(rows, first_reading={name: rows.time[row] for name, row in starts if row < len(rows)})
    window = Window(day, rows, today, np.full(len(rows), None))
    return RecentUnits(
        rules=rules_for(config, step),
        window=window,
        estimates=queries.estimates_of(con, config, step, rows),
        suspects=queries.suspect_readings(con, step, first_day),
        strata=[name for name in queries.newest_strata(con, step) if name in rows.groups_and_lot],
    )

"""What each night's fit would have seen, had fewer units been measured.

A run's own planner chooses the units, and its own reader reads them. This module only says which readings there were.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.planning.joins import AfterStep
from fabdata.planning.layout import PlannedFit, StepLayout
from fabdata.planning.plan import StepPlan
from fabdata.planning.reach import WindowUnits, choose_units
from fabdata.planning.remembered import plan_step
from fabdata.planning.windows import Window, read_windows
from fabdata.sql import Connection
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.step_rows import StepRows, is_built, read_rows, step_variables
from fabfit.backtest.arrivals import arrival_days
from fabfit.backtest.request import BacktestRequest
from fabfit.backtest.sampling import Sampling, cells_read

_NEVER = np.datetime64("9999-01-01")
_READINGS_TO_COMPARE_WITH = 300


@dataclass(frozen=True)
class Replay:
    """One step's history. The arrays have an entry for each of its units, in the order of `layout.units`."""

    config: Config
    """With `hindsight` off."""
    plan: StepPlan
    layout: StepLayout
    rows: StepRows
    sampling: Sampling
    arrival_is_known: np.ndarray
    arrived: np.ndarray
    """The day on which the unit's readings of the thinned variables came."""
    others_arrived: np.ndarray
    """The same for the step's other variables. NaT stands for the unit's own day."""
    after: Mapping[str, AfterStep]
    """As in the layout, but each unit's day is when its readings came."""
    measured_along: tuple[str, ...]
    """The steps in `after` that come from the same measurement, and so are thinned with this one."""

    @property
    def step(self) -> str:
        return self.layout.step

    @property
    def width(self) -> int:
        return len(self.rows.values.columns)

    @cached_property
    def nights(self) -> list[Day]:
        """The days within the calendar that have a measured unit, in order. [None] for a step with no time."""
        return np.unique(self.layout.days[self.sampling.measured & pd.notna(self.layout.partition_of)]).tolist()

    def kept(self, keep_one_in: int) -> np.ndarray:
        """Marks the units that are still measured."""
        return self.sampling.kept(keep_one_in, self.config.model_for(self.step).seed)

    def units_of(self, night: Day) -> range:
        """The positions of that day's units."""
        return self.layout.fits[night].units.estimated

    def is_in(self, night: Day) -> np.ndarray:
        """Marks the units whose readings of the thinned variables, if any, had come by that night."""
        return ~(self.arrived > np.datetime64(night or "NaT", "D"))

    def windows(self, con: Connection, nights: Sequence[Day], keep_one_in: int) -> list[Window]:
        """The window that a run would have had on each of these nights, with one measured unit in so many kept."""
        kept = self.kept(keep_one_in)
        fits = {night: self._plan_fit(night, kept) for night in nights}
        after = dict(self.after)
        for other in self.measured_along:
            after[other] = replace(after[other], day=np.where(kept, after[other].day, _NEVER))
        whole = read_windows(con, self.config, replace(self.layout, fits=fits, after=after), nights)
        return [self._thinned(window, fits[window.day].units.positions, kept) for window in whole]

    def unthinned_window(self, con: Connection, nights: Sequence[Day]) -> tuple[np.ndarray, Window]:
        """The positions and the window of these nights' measured units and some others, with all their readings.

        It serves to tell gross errors among the readings that are scored, and never to estimate one.
        """
        measured = np.flatnonzero(self.sampling.measured)
        scored = measured[np.isin(self.layout.days[measured].view(int), np.array(nights, "datetime64[D]").view(int))]
        positions = np.union1d(scored, measured[-_READINGS_TO_COMPARE_WITH:])
        last = range(positions[-1], positions[-1] + 1)
        fit = PlannedFit(WindowUnits(positions[:-1], last, last), tuple(self.rows.values.columns))
        day = self.layout.days[last.start].item()
        at_any_time = {name: replace(other, day=np.full_like(other.day, "NaT")) for name, other in self.after.items()}
        (window,) = read_windows(con, self.config, replace(self.layout, fits={day: fit}, after=at_any_time), [day])
        return positions, window

    @cached_property
    def _counts_as_measured(self) -> np.ndarray:
        return cells_read(self.rows, "censored")

    @cached_property
    def _counts_as_read(self) -> np.ndarray:
        return cells_read(self.rows, "censored", "invalid")

    def _visible(self, night: Day, kept: np.ndarray) -> np.ndarray:
        """(units, variables): the cells that the night's fit may see."""
        is_thinned = self.rows.values.columns.isin(self.sampling.variables)
        is_not_left_out = kept | ~self.sampling.measured
        others_are_in = ~(self.others_arrived > np.datetime64(night or "NaT", "D"))
        visible = np.where(is_thinned, (is_not_left_out & self.is_in(night))[:, None], others_are_in[:, None])
        visible[self.units_of(night).stop :] = False
        return visible

    def _plan_fit(self, night: Day, kept: np.ndarray) -> PlannedFit:
        visible = self._visible(night, kept)
        names = self.rows.values.columns
        readings = self._counts_as_measured & visible
        with_spec = [column for column, name in enumerate(names) if self.config.steps[self.step].variable(name).spec]
        measured = [np.flatnonzero(units) for units in (readings.any(axis=1), *readings[:, with_spec].T)]
        units = choose_units(self.config.model_for(self.step), self.layout.days, self.units_of(night), measured)
        return PlannedFit(units, tuple(names[(self._counts_as_read & visible).any(axis=0)]))

    def _thinned(self, window: Window, positions: np.ndarray, kept: np.ndarray) -> Window:
        """Takes out all that a measurement leaves behind: its readings, its flags and the labels of its gauge."""
        rows = window.rows
        columns = self.rows.values.columns.get_indexer(rows.values.columns)
        ever_visible = self._visible(window.day, kept)[:, columns]
        visible = ever_visible[positions]
        flagged, flags = rows.flagged_cells(rows.values.columns)

        groups = rows.groups.copy()
        if self.config.steps[self.step].units_from:
            gauge_labels = list(self.config.own_groups(self.step).values())
            has_shown = (self._counts_as_read[np.ix_(positions, columns)] & visible).any(axis=1)
            groups.loc[~has_shown, gauge_labels] = None

        first_rows = (self._counts_as_read[:, columns] & ever_visible).argmax(axis=0)
        first_times = [None if self.rows.time is None else self.rows.time[row] for row in first_rows]
        thinned = replace(
            rows,
            groups=groups,
            values=rows.values.where(visible),
            flags=flags[visible[flagged]].reset_index(drop=True),
            first_reading=dict(zip(rows.values.columns, first_times, strict=True)),
        )
        return replace(window, rows=thinned)


def without_hindsight(config: Config) -> Config:
    """The same plant, with every step fitted night by night."""
    steps = {
        name: step.model_copy(update={"model": step.model.model_copy(update={"hindsight": False})})
        for name, step in config.steps.items()
    }
    return config.model_copy(update={"steps": steps})


def read_replay(
    con: Connection, config: Config, layout: StepLayout, rows: StepRows, sampling: Sampling, request: BacktestRequest
) -> Replay:
    """Adds to a step's units the days on which their readings came, and those of the steps in `after`."""
    plan = plan_step(con, config, layout.step)
    plan.check_joins()
    step = layout.step
    known = arrival_days(con, config, step, layout.units, sampling.variables)
    is_known = ~np.isnat(known)
    arrived = np.where(is_known, known, layout.days + np.timedelta64(request.days_late or 0, "D"))
    others = [name for name in rows.values.columns if name not in sampling.variables]
    others_arrived = arrival_days(con, config, step, layout.units, others)

    along = [other for other in layout.after if _is_measured_along(con, config, layout, other, sampling)]
    after = {}
    for name, other in layout.after.items():
        came = _upstream_arrivals(con, config, name, other)
        came = np.fmax(came, arrived) if name in along else came
        after[name] = replace(other, day=np.fmax(other.day, came))
    return Replay(config, plan, layout, rows, sampling, is_known, arrived, others_arrived, after, tuple(along))


def _upstream_arrivals(con: Connection, config: Config, other: str, joined: AfterStep) -> np.ndarray:
    """For each unit, when the last of the other step's readings that inform it came. NaT if not known."""
    if joined.matches.empty:
        return np.full_like(joined.day, "NaT")
    came = arrival_days(con, config, other, joined.matches.to_numpy(object), step_variables(con, other))
    last = pd.Series(came, joined.matches.index).groupby(level=0).max()
    return np.asarray(last.reindex(range(len(joined.day))), "datetime64[D]")


def _is_measured_along(con: Connection, config: Config, layout: StepLayout, other: str, sampling: Sampling) -> bool:
    """Whether the other step is in the same files, and has readings of none but the measured units."""
    is_same_source = config.steps[other].source == config.steps[layout.step].source
    if not (is_same_source and sampling.is_partial and is_built(con, other)):
        return False
    unmeasured = read_rows(con, config, other, layout.after[other].matches_of(np.flatnonzero(~sampling.measured)))
    return not unmeasured.values.notna().any(axis=None)

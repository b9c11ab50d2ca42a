"""A step's units in order, with the partition of each, its rows in the `after` steps, and the units of each fit."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fabdata.config import Config, Model
from fabdata.names import in_natural_order
from fabdata.planning import splits
from fabdata.planning.days import day_of, last_day, start_of
from fabdata.planning.joins import AfterStep, StepUnits, align
from fabdata.planning.plan import partition_keys
from fabdata.planning.reach import OLDEST_DAYS, WindowUnits, choose_units, units_by_day
from fabdata.sql import Connection
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.step_rows import earliest_time, first_readings, is_built, measured_units, step_variables
from fabdata.warehouse.unit_index import extent_of, unit_index


@dataclass(frozen=True)
class PlannedFit:
    """What one fit sees: some of the step's units, and the variables that had been read by its day."""

    units: WindowUnits
    variables: tuple[str, ...]

    @property
    def estimated_units(self) -> int:
        return len(self.units.estimated)


@dataclass(frozen=True)
class StepLayout:
    """The arrays have an entry for each unit, in (time, key) order."""

    step: str
    own: StepUnits
    partition_of: np.ndarray
    """None for a unit outside the configured dates."""
    fits: Mapping[Day, PlannedFit]
    after: Mapping[str, AfterStep]
    since: pd.Timestamp | None = None
    """If set, earlier units are left out."""

    @property
    def units(self) -> np.ndarray:
        """Their ids."""
        return np.asarray(self.own.ids.to_numpy())

    @property
    def days(self) -> np.ndarray:
        """As datetime64[D]. NaT if the step has no time."""
        return self.own.days

    def units_of(self, keys: Iterable[str]) -> list[str]:
        """The ids of the units in these partitions."""
        return self.units[pd.Series(self.partition_of, dtype=object).isin(list(keys)).to_numpy()].tolist()


def lay_out(con: Connection, config: Config, step: str, first_day: Day = None) -> StepLayout:
    """The step's layout, from `measured` as it stands. A step with no units has an empty one.

    With `first_day` it may lack the fits of earlier days, and the units that only those see. The other fits are the
    same either way, and the cost then follows their windows and not the history.
    """
    if first_day is not None and not config.model_for(step).hindsight and is_built(con, step):
        for since in _ever_earlier(con, config, step, first_day):
            if layout := _lay_out(con, config, step, since, first_day):
                return layout
    whole = _lay_out(con, config, step, None, None)
    assert whole is not None
    return whole


def read_units(
    con: Connection,
    config: Config,
    step: str,
    since: pd.Timestamp | None = None,
    units: Iterable[str] | None = None,
    lots: Iterable[str] | None = None,
) -> StepUnits:
    """The units that `unit_index` gives with these arguments. There are none if the step is not built."""
    if not is_built(con, step):
        return StepUnits(pd.Index([], object), np.empty(0, np.uint64), np.empty(0, "datetime64[D]"), pd.Series([]))
    index = unit_index(con, step, since, units, lots)
    return StepUnits(
        ids=pd.Index(index["unit"].to_numpy(object), object),
        digests=index["digest"].to_numpy(np.uint64),
        days=day_of(index["time"], config.partitions),
        lots=index["lot"],
    )


def _ever_earlier(con: Connection, config: Config, step: str, first_day: dt.date) -> Iterable[pd.Timestamp]:
    """Instants from which on the units may be enough. They end where the step's units begin."""
    count, first, last = extent_of(con, step)
    if first is None or last is None:
        return
    usual_window = min(1.0, config.model_for(step).window / count) * (last - first).total_seconds()
    back = 1.5 * usual_window + 3 * 3600
    start = start_of(first_day, config.partitions)
    while back < (start - first).total_seconds():
        yield start - dt.timedelta(seconds=round(back))
        back *= 4


def _lay_out(
    con: Connection, config: Config, step: str, since: pd.Timestamp | None, first_day: Day
) -> StepLayout | None:
    """None if the fit of `first_day`, or a later one, would see units from before `since`."""
    model = config.model_for(step)
    own = read_units(con, config, step, since=since)
    partition_of = _assign_partitions(config, own.days, own.lots)
    if not len(own.ids):
        return StepLayout(step, own, partition_of, {}, {}) if since is None else None
    if model.hindsight:
        windows = _whole_step(own.days, partition_of)
    else:
        days = units_by_day(own.days)
        if first_day is not None:
            days = [today for today in days if own.days[today.start] >= np.datetime64(first_day)]
        measured = _measured(con, config, step, own, since) if days and days[-1].start > model.window else []
        if since is not None and days and not _holds_window(model, own.days, days[0], measured):
            return None
        windows = {own.days[today.start].item(): choose_units(model, own.days, today, measured) for today in days}
    after = _join(con, config, step, own, is_whole=since is None)
    return StepLayout(step, own, partition_of, _plan_fits(con, config, step, windows), after, since)


def _join(con: Connection, config: Config, step: str, own: StepUnits, is_whole: bool) -> dict[str, AfterStep]:
    """The steps in `after`. Unless `own` has all of the step's units, only their matches are read."""
    hindsight = config.model_for(step).hindsight
    joins = {other: config.join_of(step, other) for other in config.steps[step].after}

    def read(other: str, keys: pd.Index | pd.Series, of_lots: bool = False) -> StepUnits:
        return read_units(con, config, other) if is_whole else _read_matching(con, config, other, keys, of_lots)

    by_id = {other: read(other, own.ids, join == "units of lot") for other, join in joins.items() if join != "lot"}
    after = {}
    for other, join in joins.items():
        knowing = [by_id[name] for name in splits.steps_that_know_lots(config, step, other)]
        if join == "lot":
            former = [splits.former_lots(own, earlier, hindsight) for earlier in knowing]
            theirs = read(other, pd.concat([own.lots, *former]).dropna().drop_duplicates())
            lots = splits.lots_with_rows(own, former, theirs, hindsight) if former else own.lots
            after[other] = align(replace(own, lots=lots), theirs, join, hindsight)
            continue
        theirs = by_id[other]
        if knowing and len(pairs := splits.newcomers(own, theirs, knowing, hindsight)):
            theirs = splits.with_newcomers(theirs, pairs, read(other, pairs["unit"].drop_duplicates()))
        after[other] = align(own, theirs, join, hindsight)
    return after


def _read_matching(
    con: Connection, config: Config, other: str, wanted: pd.Index | pd.Series, of_lots: bool
) -> StepUnits:
    """The other step's own table says how far back to look, in the index that holds the units of all steps."""
    keys = np.asarray(wanted, object)
    since = earliest_time(con, config, other, keys, of_lots) if is_built(con, other) else None
    return read_units(con, config, other, since, units=None if of_lots else keys, lots=keys if of_lots else None)


def _measured(
    con: Connection, config: Config, step: str, own: StepUnits, since: pd.Timestamp | None
) -> list[np.ndarray]:
    """As `choose_units` takes it."""
    settings = config.steps[step]
    if not (settings.estimate and config.model_for(step).readings_wanted):
        return []
    variables = step_variables(con, step)
    with_spec = [[name] for name in variables if settings.variable(name).spec]
    return [measured_units(con, config, step, own.ids, names, since) for names in (variables, *with_spec)]


def _holds_window(model: Model, days: np.ndarray, today: range, measured: list[np.ndarray]) -> bool:
    """Whether `choose_units` would choose the same, whatever units there are before the first of these."""
    if today.start <= model.window:
        return False
    starts_too_old = days[0] < days[today.start] - np.timedelta64(OLDEST_DAYS, "D")
    return bool(starts_too_old) or all(np.searchsorted(each, today.stop) >= model.readings_wanted for each in measured)


def _whole_step(days: np.ndarray, partition_of: np.ndarray) -> dict[Day, WindowUnits]:
    """The one fit of `hindsight`. It is named for the last day that it estimates."""
    inside = np.flatnonzero(pd.notna(partition_of))
    if not len(inside):
        return {}
    estimated = range(inside[0], inside[-1] + 1)
    return {days[inside[-1]].item(): WindowUnits(np.empty(0, np.intp), range(len(days)), estimated)}


def _plan_fits(con: Connection, config: Config, step: str, windows: Mapping[Day, WindowUnits]) -> dict[Day, PlannedFit]:
    first = first_readings(con, step)
    names = in_natural_order(first)
    if config.model_for(step).hindsight:
        return {day: PlannedFit(units, tuple(names)) for day, units in windows.items()}
    first_days = day_of(pd.Series([first[name] for name in names], dtype="datetime64[us, UTC]"), config.partitions)
    fits = {}
    for day, units in windows.items():
        is_later = first_days > np.datetime64(day or "NaT", "D")
        fits[day] = PlannedFit(units, tuple(names[column] for column in np.flatnonzero(~is_later)))
    return fits


def _assign_partitions(config: Config, days: np.ndarray, lots: pd.Series) -> np.ndarray:
    calendar = config.partitions
    keys = partition_keys(calendar, days, lots)
    if calendar.by == "date":
        inside = (days >= np.datetime64(calendar.start)) & (days <= np.datetime64(last_day(calendar)))
        keys[~inside] = None
    return keys

"""Which fits a step needs, which units each partition holds, and a fingerprint of all that their results rest on."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.config.operations import Partitions
from fabdata.errors import ConfigError
from fabdata.names import in_natural_order
from fabdata.planning.days import day_of, last_day
from fabdata.planning.joins import AfterStep, StepUnits, align, unmatched_keys
from fabdata.planning.reach import WindowUnits, choose_units, units_by_day
from fabdata.planning.strata import check_strata
from fabdata.sql import Connection
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.reworked import reworked_units
from fabdata.warehouse.stated_limits import stating_files
from fabdata.warehouse.step_rows import first_readings, is_built, measured_units, step_variables, unit_index

WHOLE_STEP = "all"
NO_LOT = "(no lot)"


class Fingerprint(NamedTuple):
    """In parts, so that a stale partition can say what changed."""

    settings: str
    own_units: str
    window: str
    older_units: str = ""

    def __str__(self) -> str:
        return "-".join(self)

    def matches(self, stored: str) -> bool:
        """A fingerprint of three parts is from a version whose fits saw no older units, and so rest on none."""
        return stored in (str(self), "-".join(self[:3]))


@dataclass(frozen=True)
class PlannedFit:
    """What one fit sees: some of the step's units, and the variables that had been read by its day."""

    units: WindowUnits
    variables: tuple[str, ...]

    @property
    def estimated_units(self) -> int:
        return len(self.units.estimated)


@dataclass(frozen=True)
class PlannedPartition:
    """A partition with no `days` is a date on which the step had no units."""

    days: tuple[Day, ...]
    fingerprint: Fingerprint


NO_UNITS = PlannedPartition((), Fingerprint("", "empty", ""))


@dataclass(frozen=True)
class StepPlan:
    """`units` are in (time, key) order. `partition_of` is None for those outside the configured dates."""

    step: str
    units: np.ndarray
    days: np.ndarray
    partition_of: np.ndarray
    fits: Mapping[Day, PlannedFit]
    after: Mapping[str, AfterStep]
    partitions: Mapping[str, PlannedPartition]
    broken_joins: tuple[str, ...] = ()
    """In words, each step in `after` whose units match none of this step's."""

    def check_joins(self) -> None:
        """Raises ConfigError if there are `broken_joins`. Call it before fitting: loading and reading may go on."""
        if self.broken_joins:
            raise ConfigError(" ".join(self.broken_joins))

    @property
    def units_outside(self) -> int:
        return int(pd.isna(self.partition_of).sum())

    def days_of(self, keys: Iterable[str]) -> list[Day]:
        """The fits that these partitions need, in order. Lots of one day share its fit."""
        return sorted({day for key in keys for day in self.partitions.get(key, NO_UNITS).days}, key=str)

    def units_of(self, keys: Iterable[str]) -> list[str]:
        """The ids of the units in these partitions."""
        return self.units[pd.Series(self.partition_of).isin(list(keys)).to_numpy()].tolist()


def plan_steps(con: Connection, config: Config, steps: Sequence[str]) -> dict[str, StepPlan]:
    """The plan of each of these steps, from `measured` as it stands. A step with no units has an empty one.

    It reads each unit's digest and whether it was measured, so that it is cheap enough to do before every run.

    Raises:
        ConfigError: `strata` names something that is not a group.
    """
    check_strata(config)
    needed = {name for step in steps for name in (step, *config.steps[step].after)}
    units = {name: found for name in needed if (found := _read_units(con, config, name))}
    return {step: _plan(con, config, step, units) for step in steps}


def plan_step(con: Connection, config: Config, step: str) -> StepPlan:
    """As `plan_steps`, for one."""
    return plan_steps(con, config, [step])[step]


def _read_units(con: Connection, config: Config, step: str) -> StepUnits | None:
    if not is_built(con, step) or (index := unit_index(con, step)).empty:
        return None
    return StepUnits(
        ids=pd.Index(index["unit"].to_numpy(object), object),
        digests=index["digest"].to_numpy(np.uint64),
        days=day_of(index["time"], config.partitions),
        lots=index["lot"],
    )


def _plan(con: Connection, config: Config, step: str, units: Mapping[str, StepUnits]) -> StepPlan:
    if step not in units:
        return StepPlan(step, np.empty(0, object), np.empty(0, "datetime64[D]"), np.empty(0, object), {}, {}, {})
    own = _with_limits_and_passes(con, config, step, units[step])
    hindsight = config.model_for(step).hindsight
    partition_of = _assign_partitions(config, own.days, own.lots)
    windows = _whole_step(own.days, partition_of) if hindsight else _nightly_windows(con, config, step, own)
    fits = _plan_fits(con, config, step, windows)
    after = {
        other: align(own, units.get(other), config.join_of(step, other), hindsight)
        for other in config.steps[step].after
    }

    sets_of_variables = {fit.variables for fit in fits.values()}
    settings = {variables: _settings(config, step, variables) for variables in sets_of_variables}
    window_digests = {day: _digest_window(day, fit, own.digests, after) for day, fit in fits.items()}
    older_digests = {
        day: _digest(*_unit_digests(day, fit.units.older, own.digests, after)) for day, fit in fits.items()
    }
    partitions = {}
    for key, rows in pd.Series(partition_of).groupby(partition_of).indices.items():
        days = tuple(fits if hindsight else dict.fromkeys(own.days[rows].tolist()))
        fingerprint = Fingerprint(
            settings=_digest(*(settings[fits[day].variables] for day in days)),
            own_units=_digest(own.digests[rows].tobytes()),
            window=_digest(*(window_digests[day] for day in days)),
            older_units=_digest(*(older_digests[day] for day in days)),
        )
        partitions[key] = PlannedPartition(days, fingerprint)
    if config.partitions.by == "date" and partitions:
        between = np.arange(np.datetime64(min(partitions)), np.datetime64(max(partitions)) + 1).astype(str).tolist()
        partitions = {key: partitions.get(key, NO_UNITS) for key in between}
    else:
        partitions = {key: partitions[key] for key in in_natural_order(partitions)}
    broken = _broken_joins(config, step, units, after)
    return StepPlan(step, own.ids.to_numpy(), own.days, partition_of, fits, after, partitions, broken)


def _with_limits_and_passes(con: Connection, config: Config, step: str, own: StepUnits) -> StepUnits:
    """A unit's stated limits and its count of passes can change while its readings stay, so they join its digest."""
    digests = own.digests.copy()
    for facts in (stating_files(con, config, step, own.ids.to_numpy()), reworked_units(con, step)):
        terms = {fact: int(_digest(str(fact)), 16) for fact in set(facts.values())}
        if facts:
            rows = own.ids.get_indexer(list(facts))
            digests[rows[rows >= 0]] += np.array([terms[fact] for fact in facts.values()], np.uint64)[rows >= 0]
    return replace(own, digests=digests)


def _broken_joins(
    config: Config, step: str, units: Mapping[str, StepUnits], after: Mapping[str, AfterStep]
) -> tuple[str, ...]:
    broken = []
    for other, joined in after.items():
        if other not in units or len(joined.matches):
            continue
        if keys := unmatched_keys(units[step], units[other], config.join_of(step, other)):
            broken.append(
                f"steps.{step}.after: no unit of {other} matches any of {step}, so it would inform nothing. "
                f"{step} has keys such as {keys[0]}, and {other} such as {keys[1]}. "
                f"Make `unit` and `lot` agree in their sources, or take {other} out of `after`."
            )
    return tuple(broken)


def known_lots(con: Connection, config: Config) -> list[str]:
    """The partitions by lot, over all steps, in natural order."""
    lots = (unit_index(con, step)["lot"] for step in config.steps if is_built(con, step))
    return in_natural_order({lot for of_step in lots for lot in of_step.fillna(NO_LOT).unique()})


def fit_seed(config: Config, step: str, day: Day) -> int:
    """The seed of one fit. It depends on nothing else, so that fits can run in any order and on any machine."""
    return int(_digest(json.dumps([config.model_for(step).seed, step, str(day)])), 16) >> 1


def partition_keys(calendar: Partitions, days: np.ndarray, lots: pd.Series | None) -> np.ndarray:
    """The key of the partition for each unit of these days and lots, whether or not the calendar has that date."""
    if calendar.by == "date":
        distinct, position = np.unique(days, return_inverse=True)
        return distinct.astype(str).astype(object)[position]
    if calendar.by == "lot" and lots is not None:
        return np.asarray(lots.to_numpy(object, na_value=NO_LOT))
    return np.full(len(days), WHOLE_STEP, object)


def _nightly_windows(con: Connection, config: Config, step: str, own: StepUnits) -> dict[Day, WindowUnits]:
    model = config.model_for(step)
    settings = config.steps[step]
    days = units_by_day(own.days)
    measured = []
    if settings.estimate and model.readings_wanted and days[-1].start > model.window:
        variables = step_variables(con, step)
        with_spec = [[name] for name in variables if settings.variable(name).spec]
        measured = [measured_units(con, config, step, own.ids, names) for names in (variables, *with_spec)]
    return {own.days[today.start].item(): choose_units(model, own.days, today, measured) for today in days}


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


def _settings(config: Config, step: str, variables: tuple[str, ...]) -> str:
    """Defaults are left out, so that an upgrade that adds a setting makes nothing stale."""
    own = config.steps[step]
    model = config.model_for(step)
    sections = [model, config.checks.for_step(step), *(own.variable(name) for name in variables)]
    described: list[object] = [
        [section.model_dump(exclude_defaults=True) for section in sections],
        [variables, astuple(config.columns_of(step)), own.after],
        [config.partitions.timezone, config.partitions.day_starts],
    ]
    if not own.estimate:
        described.append("not estimated")
    if "window" in model.model_fields_set and model.readings_wanted:
        described.append("reaches beyond its window")
    return json.dumps(described, sort_keys=True, default=str)


def _digest_window(day: Day, fit: PlannedFit, digests: np.ndarray, after: Mapping[str, AfterStep]) -> str:
    rows = slice(fit.units.unbroken.start, fit.units.unbroken.stop)
    return _digest(f"{day} {fit.estimated_units}", *_unit_digests(day, rows, digests, after))


def _unit_digests(
    day: Day, rows: slice | np.ndarray, digests: np.ndarray, after: Mapping[str, AfterStep]
) -> list[bytes]:
    known = [(other.digest[rows] * other.known_on(day, rows)).tobytes() for other in after.values()]
    return [digests[rows].tobytes(), *known]


def _digest(*parts: str | bytes) -> str:
    digest = hashlib.blake2b(digest_size=8)
    for part in parts:
        digest.update(part.encode() if isinstance(part, str) else part)
    return digest.hexdigest()

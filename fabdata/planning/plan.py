"""Which fits a step needs, which units each partition holds, and a fingerprint of all that their results rest on."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.names import in_natural_order
from fabdata.planning.days import day_of, last_day
from fabdata.sql import Connection
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.step_rows import first_readings, is_built, unit_index

WHOLE_STEP = "all"
NO_LOT = "(no lot)"


class Fingerprint(NamedTuple):
    """In three parts, so that a stale partition can say what changed."""

    settings: str
    own_units: str
    window: str

    def __str__(self) -> str:
        return "-".join(self)


@dataclass(frozen=True)
class PlannedFit:
    """Positions in the step's units: the fit sees `window_start:stop` and estimates `start:stop`."""

    window_start: int
    start: int
    stop: int
    variables: tuple[str, ...]

    @property
    def units(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True)
class PlannedPartition:
    """A partition with no `days` is a date on which the step had no units."""

    days: tuple[Day, ...]
    fingerprint: Fingerprint


NO_UNITS = PlannedPartition((), Fingerprint("", "empty", ""))


@dataclass(frozen=True)
class AfterStep:
    """A step in `after`, aligned with this step's units. `day` is NaT where it has no time or no such unit."""

    digest: np.ndarray
    day: np.ndarray

    def known_on(self, day: Day, rows: slice) -> np.ndarray:
        """Which of these units had been through that step by the end of `day`."""
        return ~(self.day[rows] > np.datetime64(day or "NaT", "D"))


@dataclass(frozen=True)
class StepPlan:
    """`units` are in (time, key) order. `partition_of` is None for those outside the configured dates."""

    step: str
    units: np.ndarray
    partition_of: np.ndarray
    fits: Mapping[Day, PlannedFit]
    after: Mapping[str, AfterStep]
    partitions: Mapping[str, PlannedPartition]

    @property
    def units_outside(self) -> int:
        return int(pd.isna(self.partition_of).sum())

    def days_of(self, keys: Iterable[str]) -> list[Day]:
        """The fits that these partitions need, in order. Lots of one day share its fit."""
        return sorted({day for key in keys for day in self.partitions.get(key, NO_UNITS).days}, key=str)

    def units_of(self, keys: Iterable[str]) -> list[str]:
        """The ids of the units in these partitions."""
        return self.units[pd.Series(self.partition_of).isin(list(keys)).to_numpy()].tolist()


@dataclass(frozen=True)
class _StepUnits:
    """A step's units, in (time, key) order."""

    ids: pd.Index
    digests: np.ndarray
    days: np.ndarray
    lots: pd.Series


def plan_steps(con: Connection, config: Config, steps: Sequence[str]) -> dict[str, StepPlan]:
    """The plan of each of these steps, from `measured` as it stands. A step with no units has an empty one.

    It reads one digest a unit and no readings, so that it is cheap enough to do before every run.
    """
    needed = {name for step in steps for name in (step, *config.steps[step].after)}
    units = {name: found for name in needed if (found := _read_units(con, config, name))}
    return {step: _plan(con, config, step, units) for step in steps}


def plan_step(con: Connection, config: Config, step: str) -> StepPlan:
    """As `plan_steps`, for one."""
    return plan_steps(con, config, [step])[step]


def _read_units(con: Connection, config: Config, step: str) -> _StepUnits | None:
    if not is_built(con, step) or (index := unit_index(con, step)).empty:
        return None
    return _StepUnits(
        ids=pd.Index(index["unit"].to_numpy(object), object),
        digests=index["digest"].to_numpy(np.uint64),
        days=day_of(index["time"], config.partitions),
        lots=index["lot"],
    )


def _plan(con: Connection, config: Config, step: str, units: Mapping[str, _StepUnits]) -> StepPlan:
    if step not in units:
        return StepPlan(step, np.empty(0, object), np.empty(0, object), {}, {}, {})
    own = units[step]
    fits = _plan_fits(con, config, step, own.days)
    after = {other: _align(units.get(other), own.ids) for other in config.steps[step].after}
    partition_of = _assign_partitions(config, own.days, own.lots)

    sets_of_variables = {fit.variables for fit in fits.values()}
    settings = {variables: _settings(config, step, variables) for variables in sets_of_variables}
    window_digests = {day: _digest_window(day, fit, own.digests, after) for day, fit in fits.items()}
    partitions = {}
    for key, rows in pd.Series(partition_of).groupby(partition_of).indices.items():
        days = tuple(dict.fromkeys(own.days[rows].tolist()))
        fingerprint = Fingerprint(
            settings=_digest(*(settings[fits[day].variables] for day in days)),
            own_units=_digest(own.digests[rows].tobytes()),
            window=_digest(*(window_digests[day] for day in days)),
        )
        partitions[key] = PlannedPartition(days, fingerprint)
    if config.partitions.by == "date" and partitions:
        between = np.arange(np.datetime64(min(partitions)), np.datetime64(max(partitions)) + 1).astype(str).tolist()
        partitions = {key: partitions.get(key, NO_UNITS) for key in between}
    else:
        partitions = {key: partitions[key] for key in in_natural_order(partitions)}
    return StepPlan(step, own.ids.to_numpy(), partition_of, fits, after, partitions)


def known_lots(con: Connection, config: Config) -> list[str]:
    """The partitions by lot, over all steps, in natural order."""
    lots = (unit_index(con, step)["lot"] for step in config.steps if is_built(con, step))
    return in_natural_order({lot for of_step in lots for lot in of_step.fillna(NO_LOT).unique()})


def fit_seed(config: Config, step: str, day: Day) -> int:
    """The seed of one fit. It depends on nothing else, so that fits can run in any order and on any machine."""
    return int(_digest(json.dumps([config.model_for(step).seed, step, str(day)])), 16) >> 1


def _plan_fits(con: Connection, config: Config, step: str, days: np.ndarray) -> dict[Day, PlannedFit]:
    first = first_readings(con, step)
    names = in_natural_order(first)
    first_days = day_of(pd.Series([first[name] for name in names], dtype="datetime64[us, UTC]"), config.partitions)
    window = config.model_for(step).window
    starts = [0, *(np.flatnonzero(np.diff(days.view(np.int64))) + 1).tolist()]
    fits = {}
    for start, stop in zip(starts, [*starts[1:], len(days)], strict=True):
        variables = tuple(names[column] for column in np.flatnonzero(~(first_days > days[start])))
        fits[days[start].item()] = PlannedFit(max(0, start - window), start, stop, variables)
    return fits


def _align(other: _StepUnits | None, ids: pd.Index) -> AfterStep:
    digest = np.zeros(len(ids), np.uint64)
    day = np.full(len(ids), "NaT", "datetime64[D]")
    if other is not None:
        there = other.ids.get_indexer(ids)
        found = there >= 0
        digest[found] = other.digests[there[found]]
        day[found] = other.days[there[found]]
    return AfterStep(digest, day)


def _assign_partitions(config: Config, days: np.ndarray, lots: pd.Series) -> np.ndarray:
    calendar = config.partitions
    if calendar.by == "all":
        return np.full(len(days), WHOLE_STEP, object)
    if calendar.by == "lot":
        return lots.to_numpy(object, na_value=NO_LOT)
    inside = (days >= np.datetime64(calendar.start)) & (days <= np.datetime64(last_day(calendar)))
    distinct, position = np.unique(days, return_inverse=True)
    keys = distinct.astype(str).astype(object)[position]
    keys[~inside] = None
    return keys


def _settings(config: Config, step: str, variables: tuple[str, ...]) -> str:
    """Defaults are left out, so that an upgrade that adds a setting makes nothing stale."""
    own = config.steps[step]
    sections = [config.model_for(step), config.checks.for_step(step), *(own.variable(name) for name in variables)]
    described = [
        [section.model_dump(exclude_defaults=True) for section in sections],
        [variables, astuple(config.columns_of(step)), own.after],
        [config.partitions.timezone, config.partitions.day_starts],
    ]
    return json.dumps(described, sort_keys=True, default=str)


def _digest_window(day: Day, fit: PlannedFit, digests: np.ndarray, after: Mapping[str, AfterStep]) -> str:
    rows = slice(fit.window_start, fit.stop)
    known = ((other.digest[rows] * other.known_on(day, rows)).tobytes() for other in after.values())
    return _digest(f"{day} {fit.units}", digests[rows].tobytes(), *known)


def _digest(*parts: str | bytes) -> str:
    digest = hashlib.blake2b(digest_size=8)
    for part in parts:
        digest.update(part.encode() if isinstance(part, str) else part)
    return digest.hexdigest()

"""Compares what the warehouse holds with what its inputs now call for, and says what a run has to do."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from fabdata.config import Config
from fabdata.errors import ConfigError
from fabdata.names import natural_key, suggest
from fabdata.planning.days import open_day
from fabdata.planning.plan import NO_UNITS, WHOLE_STEP, Fingerprint, StepPlan, plan_step, plan_steps
from fabdata.sql import Connection
from fabdata.warehouse.model_tables import PartitionRecord, stored_partitions

State = Literal["done", "missing", "stale", "blocked", "failed"]


@dataclass(frozen=True)
class Selection:
    """The partitions named, and those from `first` to `last`; with none of these, all. Lots go by natural order."""

    partitions: tuple[str, ...] = ()
    first: str | None = None
    last: str | None = None
    force: bool = False

    def includes(self, key: str) -> bool:
        if self.first is None and self.last is None:
            return not self.partitions or key in self.partitions
        place = natural_key(key)
        in_range = natural_key(self.first or key) <= place <= natural_key(self.last or key)
        return in_range or key in self.partitions

    def check(self, config: Config, lots: Iterable[str] | None = None) -> None:
        """Refuses a key that names no partition. Lots are known only after loading, and are checked if given."""
        calendar = config.partitions
        known = None if lots is None else list(lots)
        for key in (*self.partitions, *(end for end in (self.first, self.last) if end is not None)):
            if calendar.by == "all" and key != WHOLE_STEP:
                raise ConfigError(f'There is no partition "{key}": without [partitions] the only one is "all".')
            if calendar.by == "lot" and known is not None and key not in known:
                raise ConfigError(f'No unit belongs to a lot "{key}". {suggest(key, known)}')
            if calendar.by == "date":
                _check_day(config, key, must_exist=key in self.partitions)
        if self.first and self.last and natural_key(self.first) > natural_key(self.last):
            raise ConfigError(f'The range is empty: "{self.first}" comes after "{self.last}".')
        if calendar.by == "date" and (self.first or self.last):
            start, end = str(calendar.start), str(_last_day(config))
            if (self.first or start) > end or (self.last or end) < start:
                raise ConfigError(f"The range holds no partition: they run from {start} to {end}.")


def _last_day(config: Config) -> dt.date:
    return min(open_day(config.partitions), config.partitions.end or dt.date.max)


def _check_day(config: Config, key: str, must_exist: bool) -> None:
    try:
        day = dt.date.fromisoformat(key)
    except ValueError:
        day = None
    if day is None or day.isoformat() != key:
        raise ConfigError(f'"{key}" is not a partition: they are dates, written like {config.partitions.start}.')
    if must_exist and not (config.partitions.start or day) <= day <= _last_day(config):
        raise ConfigError(
            f"There is no partition {key}: they run from {config.partitions.start} to {_last_day(config)}."
        )


@dataclass(frozen=True)
class StepState:
    """A step's plan beside its stored partitions."""

    plan: StepPlan
    stored: Mapping[str, PartitionRecord]

    @property
    def keys(self) -> list[str]:
        """The partitions that the inputs call for, then those that are stored and no longer called for."""
        return [*self.plan.partitions, *(key for key in self.stored if key not in self.plan.partitions)]

    def state_of(self, key: str) -> tuple[State, str]:
        """A partition's state, and why."""
        planned, record = self.plan.partitions.get(key), self.stored.get(key)
        if planned is None:
            return ("stale", "it no longer has any unit") if record else ("done", "")
        if record is None:
            return "missing", "not computed yet"
        if record.fingerprint != str(planned.fingerprint):
            return "stale", _what_changed(record.fingerprint, planned.fingerprint)
        return record.status, record.message

    def to_compute(self, selection: Selection) -> list[str]:
        """A failure may be passing, so it is tried again. A check would block the same inputs again, so it is not."""
        due = ("missing", "stale", "failed")
        return [
            key for key in self.keys if selection.includes(key) and (selection.force or self.state_of(key)[0] in due)
        ]

    @property
    def unfinished(self) -> dict[str, tuple[State, str]]:
        """The partitions that are not done, and why."""
        return {key: state for key in self.keys if (state := self.state_of(key))[0] != "done"}

    def withheld(self, selection: Selection) -> dict[str, tuple[State, str]]:
        """The selected partitions that are blocked or failed."""
        states = {key: self.state_of(key) for key in self.plan.partitions if selection.includes(key)}
        return {key: state for key, state in states.items() if state[0] in ("blocked", "failed")}


def step_state(con: Connection, config: Config, step: str) -> StepState:
    return StepState(plan_step(con, config, step), stored_partitions(con, step))


def step_states(con: Connection, config: Config) -> dict[str, StepState]:
    """Of every step, in the order of the process."""
    plans = plan_steps(con, config, config.step_order)
    return {step: StepState(plan, stored_partitions(con, step)) for step, plan in plans.items()}


def _what_changed(stored: str, now: Fingerprint) -> str:
    if not stored:
        return "one of its units moved to another partition"
    before = Fingerprint(*stored.split("-"))
    if before.settings != now.settings and NO_UNITS.fingerprint not in (before, now):
        return "the settings or the set of variables changed"
    if before.own_units != now.own_units:
        return "its readings are new or corrected"
    return "readings in its window or in an `after` step changed"

"""Compares what the warehouse holds with what its inputs now call for, and says what a run has to do."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from fabdata.config import Config
from fabdata.errors import ConfigError
from fabdata.names import natural_key, suggest
from fabdata.planning.days import last_day
from fabdata.planning.plan import NO_UNITS, WHOLE_STEP, Fingerprint, StepPlan
from fabdata.planning.remembered import plan_step, plan_steps
from fabdata.sql import Connection
from fabdata.warehouse.model_tables import UNIT_MOVED, PartitionRecord, partitions_by_step, stored_partitions

PartitionStatus = Literal["done", "missing", "stale", "blocked", "failed"]


class PartitionState(NamedTuple):
    status: PartitionStatus
    reason: str = ""
    """In words. Empty for a partition that is done."""


@dataclass(frozen=True)
class Selection:
    """The partitions named, and those from `first` to `last`; with none of these, all. Lots go by natural order."""

    partitions: tuple[str, ...] = ()
    first: str | None = None
    last: str | None = None
    force: bool = False

    def includes(self, key: str) -> bool:
        """Whether this partition is selected."""
        if self.first is None and self.last is None:
            return not self.partitions or key in self.partitions
        place = natural_key(key)
        in_range = natural_key(self.first or key) <= place <= natural_key(self.last or key)
        return in_range or key in self.partitions

    def check(self, config: Config, lots: Iterable[str] | None = None) -> None:
        """Raises ConfigError for a key that names no partition. Lots are checked only against `lots`, if given."""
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
            start = str(calendar.start)
            end = str(last_day(calendar))
            if (self.first or start) > end or (self.last or end) < start:
                raise ConfigError(f"The range holds no partition: they run from {start} to {end}.")


def _check_day(config: Config, key: str, must_exist: bool) -> None:
    try:
        day = dt.date.fromisoformat(key)
    except ValueError:
        day = None
    if day is None or day.isoformat() != key:
        raise ConfigError(f'"{key}" is not a partition: they are dates, written like {config.partitions.start}.')
    if must_exist and not (config.partitions.start or day) <= day <= last_day(config.partitions):
        raise ConfigError(
            f"There is no partition {key}: they run from {config.partitions.start} to {last_day(config.partitions)}."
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

    def state_of(self, key: str) -> PartitionState:
        """A partition's status, and why. A key that is neither planned nor stored needs nothing, and so is done."""
        planned = self.plan.partitions.get(key)
        record = self.stored.get(key)
        if planned is None:
            return PartitionState("stale", "it no longer has any unit") if record else PartitionState("done")
        if self.plan.broken_joins and planned.days:  # No run gets past it, whatever else is due.
            return PartitionState("stale" if record and record.has_rows else "failed", " ".join(self.plan.broken_joins))
        if record is None:
            return PartitionState("missing", "not computed yet")
        # After a failed refit the fingerprint is that of the kept rows, and the failure is the news.
        if record.status != "stale" and not planned.fingerprint.matches(record.fingerprint):
            return PartitionState("stale", _what_changed(record.fingerprint, planned.fingerprint))
        return PartitionState(record.status, record.message)

    def to_compute(self, selection: Selection) -> list[str]:
        """The selected partitions that a run has to compute, or to remove.

        A failure may be passing, so it is tried again. A check would block the same inputs again, so it is not.
        """
        selected = [key for key in self.keys if selection.includes(key)]
        if selection.force:
            return selected
        return [key for key in selected if self.state_of(key).status in ("missing", "stale", "failed")]

    @property
    def unfinished(self) -> dict[str, PartitionState]:
        """The partitions that are not done, and why."""
        states = {key: self.state_of(key) for key in self.keys}
        return {key: state for key, state in states.items() if state.status != "done"}

    def withheld(self, selection: Selection) -> dict[str, PartitionState]:
        """The selected partitions whose new results were not written: a check blocked them, or their fit failed."""
        refit_failed = {key for key, record in self.stored.items() if record.status == "stale"}
        return {
            key: state
            for key, state in self.unfinished.items()
            if selection.includes(key) and (state.status in ("blocked", "failed") or key in refit_failed)
        }


def step_state(con: Connection, config: Config, step: str) -> StepState:
    """The step's plan, from `measured` as it stands, beside its stored partitions."""
    return StepState(plan_step(con, config, step), stored_partitions(con, step))


def step_states(con: Connection, config: Config) -> dict[str, StepState]:
    """As `step_state` for every step, in the order of the process."""
    plans = plan_steps(con, config, config.step_order)
    stored = partitions_by_step(con)
    return {step: StepState(plan, stored.get(step, {})) for step, plan in plans.items()}


def _what_changed(stored: str, now: Fingerprint) -> str:
    if stored == UNIT_MOVED:
        return "one of its units moved to another partition"
    before = Fingerprint(*stored.split("-"))
    if before.settings != now.settings and NO_UNITS.fingerprint not in (before, now):
        return "the settings or the set of variables changed"
    if before.own_units != now.own_units:
        return "its readings are new or corrected"
    return "readings in its window or in an `after` step changed"

"""Keeps each step's plan in the warehouse, so that planning costs what has changed and not the whole history."""

import datetime as dt
import json
from collections.abc import Sequence

import pandas as pd

from fabdata.config import Config
from fabdata.planning.days import day_of, last_day
from fabdata.planning.fingerprints import plan_afresh, plan_again
from fabdata.planning.plan import Fingerprint, PlannedPartition, StepPlan, digest_of
from fabdata.planning.strata import check_strata
from fabdata.sql import Connection
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.stored_plans import earliest_changes, replace_plans, stored_plans

_PLAN_VERSION = 2
"""Raise it when the same units and config would give another plan."""
_PLANNED_FROM = {"partitions", "model", "checks", "sources", "steps"}


def plan_steps(con: Connection, config: Config, steps: Sequence[str]) -> dict[str, StepPlan]:
    """The plan of each of these steps, from `measured` as it stands. A step with no units has an empty one.

    Raises:
        ConfigError: `strata` names something that is not a group.
    """
    check_strata(config)
    plans = _Plans(con, config, steps)
    return {step: plans.current(step) for step in steps}


def plan_step(con: Connection, config: Config, step: str) -> StepPlan:
    """As `plan_steps`, for one."""
    return plan_steps(con, config, [step])[step]


def plans_are_remembered(con: Connection, config: Config) -> bool:
    """Whether `remember_plans` would change nothing."""
    plans = _Plans(con, config, list(config.steps))
    return not any(plans.outdated_from(step) for step in config.steps)


def remember_plans(con: Connection, config: Config) -> None:
    """Stores every step's plan, in the caller's transaction. It changes no answer of `plan_steps`, only its cost."""
    plans = _Plans(con, config, list(config.steps))
    renewed = {step: _as_text(plans.current(step)) for step in config.steps if plans.outdated_from(step)}
    replace_plans(con, plans.basis, renewed, kept=list(config.steps))


class _Plans:
    """The stored plans of some steps, and what has happened since."""

    def __init__(self, con: Connection, config: Config, steps: Sequence[str]) -> None:
        self._con = con
        self._config = config
        # Both, since a default may change with an upgrade, and a key may mean something else once it is set.
        settings = [config.model_dump(include=_PLANNED_FROM, exclude_unset=unset) for unset in (False, True)]
        self.basis = digest_of(json.dumps([_PLAN_VERSION, settings], default=str))
        self._stored = {step: _from_text(step, text) for step, text in stored_plans(con, self.basis, steps).items()}
        self._calendar_end = last_day(config.partitions)
        changes = earliest_changes(con)
        days = day_of(pd.Series(list(changes.values()), dtype="datetime64[us, UTC]"), config.partitions)
        self._changed_from = {step: day or dt.date.min for step, day in zip(changes, days.tolist(), strict=True)}

    def current(self, step: str) -> StepPlan:
        first_day = self.outdated_from(step)
        if first_day is None:
            return self._stored[step]
        if first_day == dt.date.min:
            return plan_afresh(self._con, self._config, step)
        return plan_again(self._con, self._config, self._stored[step], first_day)

    def outdated_from(self, step: str) -> dt.date | None:
        """The first day on which the stored plan may be wrong: `date.min` for all, and None for none."""
        if step not in self._stored:
            return dt.date.min
        informing = (step, *self._config.steps[step].after)
        days = [self._changed_from[name] for name in informing if name in self._changed_from]
        plan = self._stored[step]
        earlier_end, later_end = sorted([plan.calendar_end, self._calendar_end])
        days += [day for day in plan.units_by_day if day and earlier_end < day <= later_end]
        return min(days, default=None)


def _as_text(plan: StepPlan) -> str:
    described = {
        "partitions": [[key, each.days, each.fingerprint] for key, each in plan.partitions.items()],
        "units_by_day": list(plan.units_by_day.items()),
        "units_outside": plan.units_outside,
        "calendar_end": plan.calendar_end,
        "broken_joins": plan.broken_joins,
    }
    return json.dumps(described, default=str)


def _from_text(step: str, text: str) -> StepPlan:
    described = json.loads(text)
    partitions = {
        key: PlannedPartition(tuple(map(_day, days)), Fingerprint(*parts))
        for key, days, parts in described["partitions"]
    }
    return StepPlan(
        step=step,
        partitions=partitions,
        units_by_day={_day(day): count for day, count in described["units_by_day"]},
        units_outside=described["units_outside"],
        calendar_end=dt.date.fromisoformat(described["calendar_end"]),
        broken_joins=tuple(described["broken_joins"]),
    )


def _day(text: str | None) -> Day:
    return None if text is None else dt.date.fromisoformat(text)

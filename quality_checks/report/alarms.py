"""What may call for action now. It is read for every step of a route, so it is the cheapest part of the evidence."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from fabdata.config import Config
from fabdata.estimates import AT_RISK
from fabdata.sql import Connection
from fabdata.warehouse import route_queries as queries
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.step_rows import check_labels_are_loaded, step_variables
from fabdata.warehouse.track_record import TrackRecord
from quality_checks.measuring import NOVEL, urgency
from quality_checks.recent import RECENT_DAYS
from quality_checks.report.out_of_spec import Violations, read_violations
from quality_checks.rules import Rules, rules_for
from quality_checks.track_check import Shortfall, recent_record, shortfalls

MEASURING_DAYS = 3


@dataclass(frozen=True)
class StepAlarms:
    """The frames are those of `route_queries`."""

    rules: Rules
    days: list[Day]
    """All that have results, oldest first. [None] if the step has no time."""
    has_specs: bool
    findings: pd.DataFrame
    risky: pd.DataFrame
    """With `urgency`, the highest first."""
    suspects: pd.DataFrame
    """Of several days, since metrology comes late."""
    violations: list[Violations]
    record: TrackRecord | None

    @property
    def step(self) -> str:
        return self.rules.step

    @property
    def day(self) -> Day:
        return self.days[-1]

    def of_newest_day(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows if self.day is None or rows.empty else rows[rows["day"] == self.day]

    @cached_property
    def to_measure(self) -> pd.DataFrame:
        """The rows of `risky` that call for a measurement."""
        risky = self.risky
        return risky if risky.empty else risky[(risky["urgency"] >= AT_RISK) | (risky["reason"] == NOVEL)]

    @cached_property
    def shortfalls(self) -> list[Shortfall]:
        """Where the track record is worse than was claimed. None if that check is off."""
        if self.record is None or "track_record" not in self.rules.checks.active():
            return []
        return shortfalls(self.rules, self.record, [self.day])[self.day]


def read_alarms(con: Connection, config: Config, every_record: bool) -> list[StepAlarms]:
    """Of the steps with results, in the order of the process.

    Unless `every_record`, a step has its `record` only if its last run found fault with it.

    Raises:
        UserError: The config names a key or a group that no run has yet loaded.
    """
    profiled = queries.days_by_step(con)
    variables = {step: step_variables(con, step) for step in config.step_order if step in profiled}
    days = {step: profiled[step] for step in variables if variables[step]}
    if not days:
        return []
    a_week_ago = {step: last[-1] and last[-1] - dt.timedelta(days=RECENT_DAYS - 1) for step, last in days.items()}
    suspects = by_step(queries.suspect_readings(con, a_week_ago), days)
    findings = by_step(queries.findings(con, first_of_last(days, RECENT_DAYS)), days)
    units = queries.risky_units(con, first_of_last(days, MEASURING_DAYS))
    units["urgency"] = urgency(units["reason"], units["p_out_of_spec"])
    risky = by_step(units.sort_values("urgency", ascending=False, kind="stable"), days)
    arrived = queries.just_arrived(con)
    stating = queries.sources_stating_limits(con)
    judged = queries.tracked_steps(con) if every_record else queries.steps_that_missed(con)

    found = []
    for step, own_days in days.items():
        check_labels_are_loaded(con, config, step)
        rules = rules_for(config, step)
        day = own_days[-1]
        limited = _with_limits(rules, variables[step], stating)
        alarms = StepAlarms(
            rules=rules,
            days=own_days,
            has_specs=bool(limited),
            findings=findings[step],
            risky=risky[step],
            suspects=suspects[step],
            violations=read_violations(con, config, rules, limited, day, arrived.get(step, []), suspects[step]),
            record=recent_record(con, config, step, day) if step in judged else None,
        )
        found.append(alarms)
    return found


def first_of_last(days: Mapping[str, list[Day]], count: int) -> dict[str, Day]:
    """By step: the first of its newest `count` days."""
    return {step: own[-count:][0] for step, own in days.items()}


def by_step(rows: pd.DataFrame, steps: Iterable[str]) -> dict[str, pd.DataFrame]:
    """Each of these steps' rows, in their order. It may have none."""
    return dict.fromkeys(steps, rows[:0]) | dict(iter(rows.groupby("step", sort=False)))


def each_row(rows: pd.DataFrame) -> Iterable[Any]:
    """Named tuples. Most steps have none, and pandas takes a millisecond to find that out."""
    return rows.itertuples() if len(rows) else ()


def _with_limits(rules: Rules, variables: Iterable[str], sources_stating_limits: Collection[str]) -> list[str]:
    """The variables that may have spec limits."""
    if rules.settings.source in sources_stating_limits:
        return list(variables)
    return [name for name in variables if rules.settings.variables and rules.settings.variable(name).spec]

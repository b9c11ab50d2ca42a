"""What the report's first pages say of every step: its alarms, its gaps, and how far to trust its estimates."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import pandas as pd

from fabdata.config import Config
from fabdata.errors import UserError
from fabdata.loading import has_new_files
from fabdata.names import counted
from fabdata.planning.days import start_of
from fabdata.planning.staleness import PartitionState, StepState, step_states
from fabdata.sql import Connection
from fabdata.warehouse import quality_queries
from fabdata.warehouse import route_queries as queries
from fabdata.warehouse.catalog import Refusal, refused_files
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.rejects import reject_counts
from quality_checks.recent import RECENT_DAYS
from quality_checks.report.alarms import StepAlarms, by_step, first_of_last, read_alarms
from quality_checks.report.trust import NOT_ESTIMATED, NOT_NEEDED, UNTESTED, Trust, contradicted, trust_in

TREND_DAYS = 60


@dataclass(frozen=True)
class StepSummary(StepAlarms):
    totals: pd.DataFrame
    """The gaps of each of the last `TREND_DAYS` days."""
    recent_gaps: pd.Series
    """By variable, of those that had any in the last week with results."""
    estimates: pd.DataFrame
    """The `estimate_counts` of the newest day."""
    scores: pd.DataFrame
    """By variable."""
    verdicts: pd.DataFrame
    capability: pd.DataFrame | None
    """None if the step has no spec."""
    lots: Mapping[str, str]
    """Of the units in `to_measure` and `suspects`."""

    @cached_property
    def overall_trust(self) -> Trust:
        """What held-out readings say of the step's estimates, unless later readings say otherwise."""
        return contradicted(self._claimed_trust()) if self.shortfalls else self._claimed_trust()

    def _claimed_trust(self) -> Trust:
        """Each variable counts by its estimates on the newest day, or failing any, by its recent gaps."""
        if not self.rules.settings.estimate:
            return NOT_ESTIMATED
        for used in (self.estimates["filled"][self.estimates["filled"] > 0], self.recent_gaps):
            if len(scores := self.scores[self.scores.index.isin(used.index)]):
                return trust_in(scores, self.rules, used[scores.index].to_numpy(float))
        return UNTESTED if len(self.recent_gaps) else NOT_NEEDED

    @cached_property
    def last_measured(self) -> dt.date | None:
        """The newest day of which a unit has a reading. None if the step has no time, or no recent reading."""
        days = self.totals["day"][self.totals["gaps"] < self.totals["cells"]]
        return days.iloc[-1] if len(days) else None


@dataclass(frozen=True)
class PlantSummary:
    """`steps` has the steps with results. `unfinished` has every step's `overdue` partitions, and why."""

    config: Config
    steps: list[StepSummary]
    unfinished: Mapping[str, Mapping[str, PartitionState]]
    units_outside: Mapping[str, int]
    refused: list[Refusal]
    rejected: list[tuple[str, str]]
    """(source or step, sentence)"""
    new_files: bool
    written_at: dt.datetime

    @property
    def day(self) -> dt.date | None:
        return max((step.day for step in self.steps if step.day), default=None)


def read_summary(con: Connection, config: Config, warehouse: Warehouse) -> PlantSummary:
    """Raises UserError if no run has written anything yet."""
    states = step_states(con, config)
    written = [record.written_at for state in states.values() for record in state.stored.values()]
    if not written:
        raise UserError(f"There are no results in {warehouse.path} to report on. `bbgc run` makes them.")
    return PlantSummary(
        config=config,
        steps=_read_steps(con, config),
        unfinished={step: overdue(state) for step, state in states.items()},
        units_outside={step: state.plan.units_outside for step, state in states.items()},
        refused=refused_files(con, config),
        rejected=[
            (count.step or count.source, f"{counted(count.rows, 'row')}: {count.reason.replace('_', ' ')}.")
            for count in reject_counts(con, config)
        ],
        new_files=has_new_files(config, warehouse),
        written_at=max(written),
    )


def overdue(state: StepState) -> dict[str, PartitionState]:
    """The partitions that are not done. A day that has begun, and has no unit yet, lacks no result."""
    return {
        key: own for key, own in state.unfinished.items() if own.status != "missing" or state.plan.partitions[key].days
    }


def field_values(step: StepAlarms) -> dict[str, Any]:
    """From which to make a fuller kind of evidence."""
    return {field.name: getattr(step, field.name) for field in fields(step)}


def _read_steps(con: Connection, config: Config) -> list[StepSummary]:
    alarms = read_alarms(con, config, every_record=True)
    if not alarms:
        return []
    days = {own.step: own.days for own in alarms}
    trend_start = first_of_last(days, TREND_DAYS)
    totals = by_step(queries.gaps_by_day(con, trend_start), days)
    recent_gaps = by_step(queries.gaps_by_variable(con, first_of_last(days, RECENT_DAYS)).set_index("variable"), days)
    scores = by_step(queries.recent_scores(con).set_index("variable"), days)
    verdicts = by_step(queries.verdicts(con, first_of_last(days, 1)), days)
    found = []
    for own in alarms:
        step = own.step
        start = start_of(own.day, config.partitions) if own.day else None
        at_issue = {*own.to_measure["unit"], *own.suspects["unit"][own.suspects["spec_lower"].notna()]}
        summary = StepSummary(
            **field_values(own),
            totals=totals[step],
            recent_gaps=recent_gaps[step]["gaps"],
            estimates=queries.estimate_counts(con, config, step, totals[step]["partitions"].iloc[-1], start),
            scores=scores[step],
            verdicts=verdicts[step],
            capability=quality_queries.capability(con, step, trend_start[step]) if own.has_specs else None,
            lots=queries.lots_of(con, config, step, at_issue),
        )
        found.append(summary)
    return found

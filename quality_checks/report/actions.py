"""What the report has under *Act*, one thing at a time and without its charts, for whoever must be told at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fabdata.config import Config
from fabdata.planning.staleness import step_states
from fabdata.sql import Connection
from quality_checks.measuring import NOVEL
from quality_checks.report.alarms import StepAlarms, each_row, read_alarms
from quality_checks.report.attention import raised_findings, topic_of_state
from quality_checks.report.summary import overdue
from quality_checks.report.topics import TOPICS
from quality_checks.suspects import in_words, is_out_of_spec
from quality_checks.wording import number, percent, spec_range


@dataclass(frozen=True)
class Action:
    topic: str
    """Its name in `TOPICS`."""
    step: str
    subject: tuple[str, ...]
    """What it is about. It stays the same from night to night, while the figures in `text` move."""
    text: str
    is_of_unit: bool = False
    """Else it is of a state, which may end and come back."""


def read_actions(con: Connection, config: Config) -> list[Action]:
    """In the report's order, but for refused and unloaded files, which need no results. Empty if there are none."""
    actions = []
    for step, state in step_states(con, config).items():
        for key, (status, why) in overdue(state).items():
            actions.append(Action(topic_of_state(status), step, (key, status), f"{key}: {why.rstrip('.')}."))
    for alarms in read_alarms(con, config, every_record=False):
        actions += [*_of_readings(alarms), *_of_units_to_measure(alarms), *_of_variables(alarms)]
    order = list(TOPICS)
    return sorted(actions, key=lambda action: order.index(action.topic))


def _of_readings(alarms: StepAlarms) -> Iterator[Action]:
    for found in alarms.violations:
        spec = spec_range(found.spec.lower, found.spec.upper)
        for unit, value in zip(found.readings["unit"], found.readings["value"], strict=True):
            text = f"{found.variable} of {unit} read {number(value, 8)} (spec {spec})."
            yield Action("out_of_spec", alarms.step, (unit, found.variable), text, is_of_unit=True)
    for reading in filter(is_out_of_spec, each_row(alarms.suspects)):
        subject = (reading.unit, reading.variable)
        yield Action("suspect_out_of_spec", alarms.step, subject, f"{in_words(reading)}.", is_of_unit=True)


def _of_units_to_measure(alarms: StepAlarms) -> Iterator[Action]:
    for unit in each_row(alarms.to_measure):
        yield Action("measure", alarms.step, (unit.unit,), f"{unit.unit}: {_why_measure(unit)}.", is_of_unit=True)


def _why_measure(unit: Any) -> str:
    if unit.reason == NOVEL:
        return "it is unlike the units that were measured"
    if unit.urgency > 1:
        fault = "invalid" if unit.reason == "invalid" else "beyond range"
        return f'{unit.variable} read "{unit.as_read}", which is {fault}'
    return f"{unit.variable} has a {percent(unit.p_out_of_spec)} risk of being out of spec"


def _of_variables(alarms: StepAlarms) -> Iterator[Action]:
    for shortfall in alarms.shortfalls:
        yield Action("track_record", alarms.step, (shortfall.variable,), shortfall.sentence)
    for found in raised_findings(alarms):
        if TOPICS[found.kind].urgency == "act":
            yield Action(found.kind, alarms.step, tuple(found.variables), found.message)

"""What needs attention on the newest day: sentences sorted under topics, and the units to measure."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from fabdata.config.checks import BUILT_IN
from fabdata.names import counted, in_natural_order
from fabdata.planning.days import last_day
from fabdata.warehouse.model_tables import Day
from quality_checks.missingness.patterns import ALARMS
from quality_checks.report.alarms import StepAlarms, each_row
from quality_checks.report.summary import PlantSummary, StepSummary
from quality_checks.report.topics import TOPICS, Topic
from quality_checks.report.trust import TOO_NARROW, trust_in
from quality_checks.suspects import in_words, is_out_of_spec
from quality_checks.wording import agreeing, listed, number, percent, spec_range

_NOTES = ("open_outage", "still_dead")  # They follow the severity of `dead_sensor`.
_TOLD = (*ALARMS, "suspect_readings", "track_record")  # Their failures have remarks of their own.
_QUIET_DAYS = 2


@dataclass(frozen=True)
class Remark:
    """One sentence under a topic. `variable` is the one whose charts show it."""

    topic: str
    step: str
    text: str
    variable: str | None = None


@dataclass(frozen=True)
class TopicCard:
    """A topic, with all that the report has to say under it."""

    name: str
    topic: Topic
    lines: list[Remark]
    units: pd.DataFrame  # Rows of quality.units_to_measure.


def attention(plant: PlantSummary) -> list[TopicCard]:
    """The topics that have something to say, most urgent first."""
    lines = [*_input_lines(plant), *_partition_lines(plant), *_lateness(plant)]
    for step in plant.steps:
        for source in (
            _out_of_spec,
            _suspects,
            _track_record,
            _unmeasured,
            _findings,
            _failed_checks,
            _low_capability,
            _weak_estimates,
        ):
            lines += source(step)
    by_topic = {name: _merged([line for line in lines if line.topic == name]) for name in TOPICS}
    units = {"measure": _units_to_measure(plant)}
    items = (TopicCard(name, TOPICS[name], found, units.get(name, pd.DataFrame())) for name, found in by_topic.items())
    return [item for item in items if item.lines or len(item.units)]


def _merged(lines: list[Remark]) -> list[Remark]:
    """A sentence that holds for several steps stands once."""
    alike: dict[tuple[str, str], list[Remark]] = {}
    for line in lines:
        alike.setdefault((line.text, line.step if line.variable else ""), []).append(line)
    return [replace(same[0], step=listed([line.step for line in same])) for same in alike.values()]


def _units_to_measure(plant: PlantSummary) -> pd.DataFrame:
    """Over all steps' last few days, the most urgent first."""
    parts = [step.to_measure for step in plant.steps]
    if not (parts := [part.astype({"day": object, "as_read": object}) for part in parts if len(part)]):
        return pd.DataFrame()
    return pd.concat(parts).sort_values("urgency", ascending=False, kind="stable")


def _input_lines(plant: PlantSummary) -> Iterator[Remark]:
    yield from (Remark("refused", refusal.source, refusal.message) for refusal in plant.refused)
    yield from (Remark("rejected", *count) for count in plant.rejected)
    for step, units in plant.units_outside.items():
        if units:
            yield Remark("outside", step, f"{counted(units, 'unit')}.")
    if plant.new_files:
        yield Remark("out_of_date", "", "There are new or changed inputs that have not been loaded.")


def topic_of_state(status: str) -> str:
    """Of a partition that is not done."""
    return "withheld" if status in ("blocked", "failed") else "out_of_date"


def _partition_lines(plant: PlantSummary) -> Iterator[Remark]:
    for step, states in plant.unfinished.items():
        keys: dict[tuple[str, str], list[str]] = {}
        for key, state in states.items():
            keys.setdefault(state, []).append(key)
        for (status, why), alike in keys.items():
            which = listed(alike) if len(alike) <= 4 else f"{len(alike):,} partitions from {alike[0]} to {alike[-1]}"
            yield Remark(topic_of_state(status), step, f"{which}: {why.rstrip('.')}.")


def _lateness(plant: PlantSummary) -> Iterator[Remark]:
    """Silence looks like a quiet day, unless it is said."""
    calendar = plant.config.partitions
    newest = plant.day
    reported = {step.step: step.day for step in plant.steps}
    for step in plant.config.step_order:
        if step not in reported and not plant.unfinished[step]:
            yield Remark("no_data", step, "It has no readings at all.")
        elif newest and (day := reported.get(step)) and (newest - day).days > _QUIET_DAYS:
            yield Remark("no_data", step, f"Its newest units are from {day}, while other steps reach {newest}.")
    if newest and calendar.by == "date":
        due = last_day(calendar)
        if (due - newest).days > _QUIET_DAYS:
            yield Remark("no_data", "", f"The newest units are from {newest}, though the partitions run to {due}.")


def _out_of_spec(step: StepSummary) -> Iterator[Remark]:
    for found in step.violations:
        cases = [f"{row.unit} read {number(row.value, 8)}{_when(step, row.day)}" for row in found.readings.itertuples()]
        spec = spec_range(found.spec.lower, found.spec.upper) + (f" for {found.spec.label}" if found.spec.label else "")
        share = f"{len(cases):,} of {counted(found.measured, 'recently measured unit')}"
        yield Remark(
            "out_of_spec", step.step, f"{found.variable} (spec {spec}) on {share}: {listed(cases)}.", found.variable
        )


def _suspects(step: StepSummary) -> Iterator[Remark]:
    """One that is out of spec may be true, so it calls for action."""
    for reading in each_row(step.suspects):
        topic = "suspect_out_of_spec" if is_out_of_spec(reading) else "suspect"
        yield Remark(topic, step.step, f"{in_words(reading, _when(step, reading.day))}.", reading.variable)


def _when(step: StepSummary, day: Day) -> str:
    return "" if day == step.day else f" on {day}"


def _track_record(step: StepSummary) -> Iterator[Remark]:
    return (Remark("track_record", step.step, found.sentence, found.variable) for found in step.shortfalls)


def _unmeasured(step: StepSummary) -> Iterator[Remark]:
    today = step.totals.iloc[-1]
    if today["gaps"] == today["cells"]:
        yield Remark("unmeasured", step.step, f"No reading yet for the day's {counted(today['units'], 'unit')}.")


def raised_findings(step: StepAlarms) -> list[Any]:
    """The newest day's rows of quality.findings that have a topic, and whose check is on."""
    if (today := step.of_newest_day(step.findings)).empty:
        return []
    active = step.rules.checks.active()
    told = (found for found in today.itertuples() if found.kind in (*ALARMS, *_NOTES))
    return [found for found in told if ("dead_sensor" if found.kind in _NOTES else found.kind) in active]


def _findings(step: StepSummary) -> Iterator[Remark]:
    for found in raised_findings(step):
        yield Remark(found.kind, step.step, found.message, next(iter(found.variables), None))


def _failed_checks(step: StepSummary) -> Iterator[Remark]:
    """Those that are not told as a finding or as a withheld partition."""
    verdicts = step.verdicts
    if verdicts["passed"].all():
        return
    by_lot = step.rules.calendar.by == "lot"
    failed = verdicts[~verdicts["passed"] & (verdicts["severity"] == "warn") & ~verdicts["check_name"].isin(_TOLD)]
    for (check, stage, message), alike in failed.groupby(["check_name", "stage", "message"], sort=False):
        lots = f"Lot {listed(in_natural_order(alike['partition']))}: " if by_lot and stage != "fit" else ""
        if check in BUILT_IN and check in TOPICS:
            yield Remark(check, step.step, lots + message)
        else:
            yield Remark("own", step.step, f"{lots}{check}: {message}")


def _low_capability(step: StepSummary) -> Iterator[Remark]:
    period = "week" if step.day else "all"
    when = " this week" if step.day else ""
    if (rows := step.capability) is None:
        return
    for row in rows[(rows["period"] == period) & (rows["upper"] < 1)].itertuples():
        subject = row.variable + (f" with {row.label}" if row.label else "")
        text = f"{subject} has a Ppk of {row.ppk:.2f}{when} ({row.lower:.2f} to {row.upper:.2f})."
        yield Remark("low_ppk", step.step, text, row.variable)


def _weak_estimates(step: StepSummary) -> Iterator[Remark]:
    """Only variables with a gap on the newest day: the others' estimates are not in use."""
    counts = step.estimates
    unproven = counts["unproven"][counts["unproven"] > 0].sort_values(ascending=False, kind="stable")
    if weak := unproven.index.tolist():
        text = f"{listed(weak)}: {unproven.sum():,} of {counted(counts['filled'].sum(), 'estimate')}."
        yield Remark("weak", step.step, text, weak[0])
    under_level = step.scores.index[step.scores["coverage"] < step.rules.level - step.rules.checks.max_undercoverage]
    short = {shortfall.variable for shortfall in step.shortfalls}
    for name in in_natural_order(set(counts.index[counts["filled"] > 0]) & set(under_level) - short):
        if (trust := trust_in(step.scores.loc[[name]], step.rules)).words == TOO_NARROW:
            held = f"held {percent(trust.coverage)} of its hidden readings"
            yield Remark("narrow", step.step, f"The {percent(step.rules.level)} intervals of {name} {held}.", name)
    if empty := in_natural_order(counts.index[counts["empty"] > 0]):
        text = f"{agreeing(empty, 'has', 'have')} {counted(counts['empty'].sum(), 'gap')} with no estimate."
        yield Remark("empty", step.step, text, empty[0])

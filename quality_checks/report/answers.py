"""The first screen: what to hold, what to measure, and whether the estimates can still be trusted."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from fabdata.estimates import HOLD_RISK
from fabdata.names import counted, natural_key
from quality_checks.report.alarms import each_row
from quality_checks.report.attention import TopicCard
from quality_checks.report.summary import PlantSummary, StepSummary
from quality_checks.suspects import is_out_of_spec
from quality_checks.wording import listed

_READ = "read out of spec"
_MISREAD = "out of spec, probably misread"
_LIKELY = "likely out of spec"
# These topics leave the results incomplete or in doubt, whatever the held-out readings say.
_DOUBTS = (
    "withheld",
    "refused",
    "out_of_date",
    "track_record",
    "no_data",
    "dead_sensor",
    "stuck_sensor",
    "cut_off",
    "coverage",
    "accuracy",
)


@dataclass(frozen=True)
class Hold:
    """A lot, or a unit that has none, and why it should not move on. `step` and `variable` are of its gravest cause."""

    name: str
    is_lot: bool
    why: str
    step: str
    variable: str
    variables: str
    steps: str
    units: str
    """Some of a lot's units that are at issue."""


@dataclass(frozen=True)
class Answers:
    holds: list[Hold]
    has_specs: bool
    to_measure: pd.DataFrame
    """Rows of quality.units_to_measure, one a unit."""
    trust: str
    tone: str
    """Of `trust`: good, fair, poor or unknown."""
    tally: str
    """How many steps deserve which trust, in words."""
    doubts: list[TopicCard]

    @property
    def held(self) -> str:
        """`3 lots and 1 unit`"""
        counts = Counter("lot" if hold.is_lot else "unit" for hold in self.holds)
        return listed([counted(count, noun) for noun, count in sorted(counts.items())])


@dataclass(frozen=True)
class _Cause:
    kind: str
    unit: str
    lot: str | None
    step: str
    variable: str


def answer(plant: PlantSummary, cards: list[TopicCard]) -> Answers:
    """Sums up the `attention` cards and the steps' own evidence."""
    to_measure = next((card.units.drop_duplicates("unit") for card in cards if len(card.units)), pd.DataFrame())
    doubts = [card for card in cards if card.name in _DOUBTS]
    trust, tone = _overall_trust(plant, doubts)
    has_specs = any(known.spec for step in plant.config.steps.values() for known in step.variables.values())
    has_specs = has_specs or any(step.has_specs for step in plant.steps)
    return Answers(_holds(plant), has_specs, to_measure, trust, tone, _tally(plant), doubts)


def _causes(step: StepSummary) -> Iterator[_Cause]:
    for violations in step.violations:
        for reading in violations.readings.itertuples():
            yield _Cause(_READ, reading.unit, reading.lot, step.step, violations.variable)
    for unit in each_row(step.to_measure):
        if unit.p_out_of_spec >= HOLD_RISK:
            yield _Cause(_LIKELY, unit.unit, step.lots.get(unit.unit), step.step, unit.variable)
    for reading in filter(is_out_of_spec, each_row(step.suspects)):
        yield _Cause(_MISREAD, reading.unit, step.lots.get(reading.unit), step.step, reading.variable)


def _holds(plant: PlantSummary) -> list[Hold]:
    """Those with the most units first. A unit counts once, under its gravest cause."""
    gravity = (_READ, _LIKELY, _MISREAD)
    causes = sorted(
        (cause for step in plant.steps for cause in _causes(step)), key=lambda cause: gravity.index(cause.kind)
    )
    by_name: dict[str, list[_Cause]] = {}
    for cause in causes:
        by_name.setdefault(cause.lot or cause.unit, []).append(cause)
    holds = []
    for name, own in by_name.items():
        kinds = Counter({cause.unit: cause.kind for cause in reversed(own)}.values())
        is_lot = bool(own[0].lot)
        why = ", ".join(f"{kinds[kind]:,} {kind}" if is_lot else kind for kind in gravity if kinds[kind])
        variables = listed(list(dict.fromkeys(cause.variable for cause in own)), 1)
        steps = listed(list(dict.fromkeys(cause.step for cause in own)), 1)
        units = listed(list(dict.fromkeys(cause.unit for cause in own)), 1) if is_lot else ""
        order = (own[0].kind == _MISREAD, -kinds.total(), natural_key(name))
        holds.append((order, Hold(name, is_lot, why, own[0].step, own[0].variable, variables, steps, units)))
    return [hold for _, hold in sorted(holds, key=lambda pair: pair[0])]


def _tally(plant: PlantSummary) -> str:
    tones = Counter(step.overall_trust.tone for step in plant.steps if step.overall_trust.is_needed)
    words = {"good": "good", "fair": "fair", "poor": "poor", "unknown": "unproven"}
    counts = [f"{tones[tone]:,} {word}" for tone, word in words.items() if tones[tone]]
    return f"Of {counted(tones.total(), 'step')} with estimates: {listed(counts)}." if counts else ""


def _overall_trust(plant: PlantSummary, doubts: list[TopicCard]) -> tuple[str, str]:
    in_use = {step.step: step.overall_trust for step in plant.steps if step.overall_trust.is_needed}
    if any(card.name in ("withheld", "refused", "out_of_date") for card in doubts):
        return "Not in full", "poor"
    if poor := [step for step, trust in in_use.items() if trust.tone == "poor"]:
        return ("No" if len(poor) == len(in_use) else f"Not for {listed(poor, 2)}"), "poor"
    if not in_use:
        return "Nothing is estimated", "unknown"
    if all(trust.tone == "unknown" for trust in in_use.values()):
        return "Too early to tell", "unknown"
    if doubts or any(trust.tone == "unknown" or trust.adds_nothing for trust in in_use.values()):
        return "With care", "fair"
    return "Yes", "good"

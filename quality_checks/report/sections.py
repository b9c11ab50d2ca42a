"""A step's part of the report: its figures and charts, ready for the template."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from fabdata.config.checks import BUILT_IN
from quality_checks.charts.canvas import HALF, Chart
from quality_checks.charts.evidence import (
    cdf_chart,
    correlation_map,
    held_out_chart,
    pooled_held_out_chart,
    trend_chart,
)
from quality_checks.charts.runs import run_charts
from quality_checks.charts.units import gap_map
from quality_checks.report.evidence import StepEvidence
from quality_checks.report.record import VariableRecord, variable_records
from quality_checks.report.trust import Trust
from quality_checks.validation import overall_error, unsettled
from quality_checks.wording import percent

_CHARTED_UNITS = 300
_CHARTED_UNITS_IF_WIDE = 200
_WIDE = 40  # Variables.
_STRUCTURES = {
    "marginal": "the variable's own spread",
    "sparse": "related variables",
    "ranks": "related variables' ranks",
    "drift": "drift, lots and tools",
    "mixture": "product or recipe regimes",
    "low_rank": "a few shared causes",
    "regression": "a regression on the other readings, with lots, tools and drift",
}


@dataclass(frozen=True)
class VariableRow:
    name: str
    gaps_today: float
    gaps: float
    trust: Trust
    charts: list[Chart]
    drivers: list[str]


@dataclass(frozen=True)
class CapabilityRow:
    """`periods` has a row of quality.ppk for `day`, `week` and `all`, where there is one."""

    variable: str
    label: str
    lower: float
    upper: float
    periods: dict[str, pd.Series]
    distorted_by: int
    """The variable's suspect readings that only a later fit found, and which are therefore still counted."""


@dataclass(frozen=True)
class CheckRow:
    name: str
    description: str
    severity: str
    partitions: int
    failed: int
    message: str


@dataclass(frozen=True)
class StepSection:
    evidence: StepEvidence
    gap_map: Chart
    variables: list[VariableRow]
    capability: list[CapabilityRow]
    held_out: Chart | None
    correlations: Chart | None
    trends: list[Chart]
    settled: bool
    leans_on: list[str]
    checks: list[CheckRow]
    records: list[VariableRecord]


def section_of(step: StepEvidence, named: Collection[str], most_charted: int) -> StepSection:
    """The variables `named` under attention come first, and only the first `most_charted` get charts."""
    recent = step.recent
    order = sorted(recent.by_interest(), key=lambda name: (not recent.specs(name), name not in named))
    held_out = dict(iter(step.held_out.groupby("variable")))
    return StepSection(
        evidence=step,
        gap_map=gap_map(recent),
        variables=[_variable(step, name, held_out.get(name), at < most_charted) for at, name in enumerate(order)],
        capability=_capability(step),
        held_out=pooled_held_out_chart(step.held_out),
        correlations=correlation_map(step.links, recent.window.variables),
        trends=_trends(step),
        settled=not any(_unsettled_fits(step)[-1:]),
        leans_on=_leans_on(step),
        checks=_checks(step),
        records=variable_records(step),
    )


def _variable(step: StepEvidence, name: str, held_out: pd.DataFrame | None, charted: bool) -> VariableRow:
    recent = step.recent
    gaps = recent.table.gaps[recent.positions[name]]
    due = recent.table.due[recent.positions[name]]
    today = recent.window.today
    charts: list[Chart | None] = []
    if charted:
        units = _CHARTED_UNITS if len(recent.positions) <= _WIDE else _CHARTED_UNITS_IF_WIDE
        charts += [*run_charts(recent, name, units), cdf_chart(recent, name)]
        charts += [] if held_out is None else [held_out_chart(recent, name, held_out)]
        charts += _ppk_trends(step, name) if recent.specs(name) else []
    newest, overall = (gaps[units].mean() if units.any() else float("nan") for units in (due & today, due))
    return VariableRow(
        name, newest, overall, step.trust[name], [chart for chart in charts if chart], step.leaning.get(name, [])
    )


def _ppk_trends(step: StepEvidence, variable: str) -> list[Chart | None]:
    if (rows := step.capability) is None:
        return []
    return [
        trend_chart(
            f"Ppk by day{f', {label}' if label else ''}",
            days["period_start"].tolist(),
            days["ppk"],
            (1.33, "1.33, a usual target"),
            interval=(days["lower"], days["upper"]),
            size=(HALF[0], 220),
        )
        for label, days in rows[(rows["variable"] == variable) & (rows["period"] == "day")].groupby("label")
    ]


def _capability(step: StepEvidence) -> list[CapabilityRow]:
    if (rows := step.capability) is None:
        return []
    rows = rows[(rows["period"] != "day") | (rows["period_start"] == step.day)]
    suspects = step.recent.suspects
    found_late = Counter(
        (reading.variable, reading.spec_lower, reading.spec_upper)
        for reading in suspects.itertuples()
        if reading.day and reading.found_on > reading.day and not step.recent.rules.hindsight
    )
    found = []
    for (variable, label, lower, upper), periods in rows.groupby(["variable", "label", "spec_lower", "spec_upper"]):
        by_period = {row["period"]: row for _, row in periods.iterrows()}
        found.append(CapabilityRow(variable, label, lower, upper, by_period, found_late[variable, lower, upper]))
    return found


def _trends(step: StepEvidence) -> list[Chart]:
    fits = step.fits
    level = step.recent.rules.level
    scores = dict(iter(step.daily_scores.groupby("day")))
    error = [overall_error(*day[["error_vs_simple", "cells"]].to_numpy(float).T) for day in scores.values()]
    inside = [100 * day["covered"].sum() / day["cells"].sum() for day in scores.values()]
    days = list(scores)
    red = _unsettled_fits(step)
    ideal = (1, "Ideal; unsettled fits are red")
    charts = [
        trend_chart("Error against the simple rule", days, error, (1, "No better than it"), showing=(0,)),
        trend_chart("% inside the interval", days, inside, (100 * level, "As promised"), showing=(80 * level, 100)),
        trend_chart("R-hat", fits["day"].tolist(), fits["rhat"], ideal, showing=(1.3,), flagged=red),
    ]
    return [chart for chart in charts if chart]


def _unsettled_fits(step: StepEvidence) -> list[bool]:
    fits = zip(step.fits["converged"], step.fits["rhat"].astype(float), strict=True)
    return [unsettled(step.recent.rules, *fit) for fit in fits]


def _leans_on(step: StepEvidence) -> list[str]:
    weights = dict(step.fits["weights"].iloc[-1]) if len(step.fits) else {}
    heaviest = sorted(weights, key=weights.__getitem__, reverse=True)
    return [f"{_STRUCTURES.get(name, name)} ({percent(weights[name])})" for name in heaviest if weights[name] >= 0.05]


def _checks(step: StepEvidence) -> list[CheckRow]:
    rows = []
    for name, severity in step.recent.rules.checks.active().items():
        verdicts = step.verdicts[step.verdicts["check_name"] == name]
        failed = verdicts["message"][~verdicts["passed"]].tolist()
        description = BUILT_IN[name].description.replace("`", "") if name in BUILT_IN else "Your own expectation."
        rows.append(CheckRow(name, description, severity, len(verdicts), len(failed), failed[0] if failed else ""))
    return rows

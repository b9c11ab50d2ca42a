"""A step's track record in the report: for each variable, figures by label and charts over time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fabdata.names import in_natural_order
from fabdata.warehouse.track_record import TrackRecord
from quality_checks.charts.canvas import Chart
from quality_checks.charts.evidence import against_actual_chart
from quality_checks.charts.record import daily_chart
from quality_checks.report.evidence import StepEvidence

_MOST_VARIABLES = 12
_MOST_LABELS = 30
_MOST_CHARTED_GROUPS = 3
_MOST_POINTS = 400


@dataclass(frozen=True)
class RecordLine:
    """`bias` and `error` are the mean and the root mean square of estimate less reading."""

    label: str
    readings: int
    bias: float
    error: float
    coverage: float


@dataclass(frozen=True)
class VariableRecord:
    name: str
    falls_short: bool
    lines: list[RecordLine]
    """For all units, and then for each label of each group."""
    charts: list[Chart]


def variable_records(step: StepEvidence) -> list[VariableRecord]:
    """Of the variables that fall short, and then of those with the most readings."""
    if step.record is None:
        return []
    short = {shortfall.variable for shortfall in step.shortfalls}
    counts = step.record.cells["variable"].value_counts().to_dict()
    names = sorted(in_natural_order(counts), key=lambda name: (name not in short, -counts[name]))
    return [_record_of(step, step.record, name, name in short) for name in names[:_MOST_VARIABLES]]


def _record_of(step: StepEvidence, record: TrackRecord, variable: str, falls_short: bool) -> VariableRecord:
    is_own = record.cells["variable"] == variable
    cells = record.cells[is_own]
    groups = record.groups[is_own]
    labels = [f"{name} " + groups[name] for name in groups if 0 < groups[name].nunique() <= _MOST_LABELS]
    lines = [_line("All", cells)]
    for label in labels:
        lines += [_line(text, cells[label == text]) for text in in_natural_order(label.dropna().unique())]

    strata = [name for name in step.recent.strata if name in groups]
    levels = (
        cells["actual"].groupby([groups[name] for name in strata], dropna=False).transform("median") if strata else 0
    )
    centred = cells[["actual", "estimate", "lower", "upper"]].sub(levels, axis=0)
    x_title = f"Later reading, less its median by {' and '.join(strata)}" if strata else "Later reading"
    charts = [against_actual_chart(f"Estimated against later {variable}", centred[-_MOST_POINTS:], x_title, bars=False)]
    level = 100 * step.recent.rules.level
    whole = pd.Series("All units", cells.index)
    charts.append(daily_chart("% inside the interval", cells["day"], 100 * cells["inside"], whole, level, (0, 100)))
    for label in labels[:_MOST_CHARTED_GROUPS] or [whole]:
        error = cells["estimate"] - cells["actual"]
        half_width = float((cells["upper"] - cells["lower"]).median()) / 2
        charts.append(
            daily_chart("Bias: estimate less reading", cells["day"], error, label, 0, (-half_width, half_width))
        )
        if label is not whole:
            charts.append(
                daily_chart("% inside the interval", cells["day"], 100 * cells["inside"], label, level, (0, 100))
            )
    return VariableRecord(variable, falls_short, lines, [chart for chart in charts if chart])


def _line(label: str, cells: pd.DataFrame) -> RecordLine:
    error = cells["estimate"] - cells["actual"]
    return RecordLine(label, len(cells), error.mean(), float(np.sqrt((error**2).mean())), cells["inside"].mean())

"""A variable's run charts: readings and estimates along the newest units, against their target and spec."""

import numpy as np

from fabdata.estimates import AT_RISK
from fabdata.warehouse.step_rows import OUT_OF_RANGE
from quality_checks.charts.canvas import Canvas, Chart, shortened, span_of
from quality_checks.charts.units import WIDTH, unit_caption, unit_ticks
from quality_checks.missingness.table import Floats, Ints
from quality_checks.recent import RecentUnits
from quality_checks.specs import SpecGroup
from quality_checks.wording import percent

_MOST_LABELS = 8


def run_charts(recent: RecentUnits, variable: str, most: int) -> list[Chart]:
    """At least one chart, each of at most `most` units.

    A spec by label gives a chart for each of the labels that ran last, and one for the units that have no spec.
    Otherwise all units share one. With no spec to show, its strata are brought to one level.
    """
    groups = [group for group in recent.specs(variable) if group.units.any()]
    groups.sort(key=lambda group: -np.flatnonzero(group.units)[-1])
    charts = [
        _run_chart(recent, variable, np.flatnonzero(group.units)[-most:], group) for group in groups[:_MOST_LABELS]
    ]
    has_spec = np.any([np.zeros(len(recent), bool), *(group.units for group in groups)], axis=0)
    if not has_spec.all():
        charts.append(_run_chart(recent, variable, np.flatnonzero(~has_spec)[-most:], None))
    return charts


def _run_chart(recent: RecentUnits, variable: str, rows: Ints, spec: SpecGroup | None) -> Chart:
    levels = np.zeros(len(recent)) if spec else recent.levels(variable)
    values = (recent.values(variable) - levels)[rows]
    cells = recent.estimates_of(variable)
    cells = cells[cells["row"].isin(rows)]
    cell_rows = cells["row"].to_numpy(int)
    place = np.searchsorted(rows, cell_rows)
    value, lower, upper = (cells[name].to_numpy(float) - levels[cell_rows] for name in ("value", "lower", "upper"))
    limits = [limit for limit in ((spec.lower, spec.upper) if spec else ()) if np.isfinite(limit)]
    span = span_of(values, value, lower, upper, limits)

    label = spec.label if spec else None
    is_centred = bool(recent.strata) and not spec
    y_title = "Less its median" if is_centred else shortened(label or variable)
    canvas = Canvas((WIDTH, 220 if label else 250), (-1, len(rows)), span, y_title=y_title)
    today = np.flatnonzero(recent.window.today[rows])
    if 0 < len(today) < len(rows):
        canvas.shade("today", (today[0] - 0.5, len(rows)))
        canvas.text("end", canvas.right, canvas.height - 6, "Newest day shaded")
    canvas.grid()
    lines = _draw_spec(canvas, limits)

    beyond = cells["reason"].isin(OUT_OF_RANGE).to_numpy()
    at_risk = cells["p_out_of_spec"].to_numpy(float) >= AT_RISK
    ordinary = ~beyond & ~at_risk
    is_empty = recent.table.gaps[recent.positions[variable], rows]
    is_empty[place[np.isfinite(value)]] = False
    # A suspect reading does not stretch the axis: one that lies beyond it is drawn at its edge.
    suspect = np.flatnonzero(np.isin(rows, recent.suspect_rows(variable)))
    as_read = (recent.table.values[recent.positions[variable]] - levels)[rows]
    marks: dict[str, tuple[str, Ints, Floats]] = {
        "estimate": (f"Estimate, {percent(recent.rules.level)} interval", place[ordinary], value[ordinary]),
        "measured": ("Measured", np.arange(len(rows)), values),
        "alert": (f"{percent(AT_RISK)}+ risk", place[at_risk], value[at_risk]),
        "beyond": ("Invalid or beyond range", place[beyond], value[beyond]),
        "suspect": ("Suspect, off scale", suspect, as_read[suspect]),
        "empty": ("No estimate", np.flatnonzero(is_empty), np.full(is_empty.sum(), span[0])),
    }
    canvas.bars("range", place, lower, upper)
    legend = {}
    for style, (meaning, x, y) in marks.items():
        if np.isfinite(y).any():
            canvas.dots(style, x, y)
            legend[style] = meaning
    canvas.legend(legend | lines)
    caption = unit_caption(recent, len(rows), label)
    if is_centred:
        caption = f"{recent.axis_title(shortened(variable))}. {caption}"
    return canvas.finish(f"Run chart of {variable}{f', {label}' if label else ''}", unit_ticks(recent, rows), caption)


def _draw_spec(canvas: Canvas, limits: list[float]) -> dict[str, str]:
    """Returns the legend of the lines. The target is the middle of a spec that has both limits."""
    legend = {}
    for limit in limits:
        canvas.level("limit", limit)
        legend["limit"] = "Spec"
    if len(limits) == 2:
        canvas.level("guide", sum(limits) / 2)
        legend["guide"] = "Target"
    return legend

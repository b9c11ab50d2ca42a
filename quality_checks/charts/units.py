"""Charts along a step's newest units: the missingness map, and a variable's run chart."""

import numpy as np
from PIL import ImageColor

from fabdata.planning.days import day_of
from fabdata.warehouse.step_rows import OUT_OF_RANGE
from quality_checks.charts.canvas import BLUE, ORANGE, RED, Canvas, Chart, Ticks, shortened, span_of
from quality_checks.missingness.kinds import GapKind
from quality_checks.missingness.table import Floats
from quality_checks.recent import RecentUnits
from quality_checks.wording import percent

WIDTH = 1060
AT_RISK = 0.2  # From this chance of being out of spec, an estimate is drawn in red and called for measuring.
_MOST_NAMES = 40
_COLOURS = {
    "Measured": "#eef1f4",
    "Step skipped": "#a9bfd6",
    "Outage": ORANGE,
    "Scattered gap": BLUE,
    "Invalid or beyond range": RED,
    "Not yet in use": "#ffffff",
}


def gap_map(recent: RecentUnits) -> Chart:
    """A row for each variable; in a wide step, for each of those with the most gaps."""
    table = recent.table
    size = len(recent)
    shown = np.arange(len(table.variables))
    if len(shown) > _MOST_NAMES:
        gaps = table.gaps.sum(axis=1)
        shown = np.sort(np.argsort(-gaps, kind="stable")[: np.clip(np.count_nonzero(gaps), 1, 600)])
    codes = np.where(recent.window.flagged(*OUT_OF_RANGE), len(GapKind), recent.kinds)
    codes = np.where(table.due, codes, len(GapKind) + 1)[shown]
    colours = np.array([ImageColor.getrgb(colour) for colour in _COLOURS.values()], dtype=float)[codes]

    every = -(-len(shown) // _MOST_NAMES)
    names = [(len(shown) - at - 0.5, shortened(table.variables[shown[at]])) for at in range(0, len(shown), every)]
    height = max(15 * len(names), 24 * min(len(names), 7))
    canvas = Canvas((WIDTH, height + 68), (-0.5, size - 0.5), (0, len(shown)), names)
    # Units that share a pixel are blended, where the browser would drop all but one.
    starts = np.unique(np.linspace(0, size, canvas.right - canvas.left, endpoint=False).astype(int))
    blended = np.add.reduceat(colours, starts, axis=1) / np.diff(starts, append=size)[:, None]
    canvas.picture(blended.round().astype(np.uint8))
    used = {0, *np.unique(codes).tolist()}
    canvas.legend({colour: meaning for code, (meaning, colour) in enumerate(_COLOURS.items()) if code in used})
    caption = _caption(recent, size)
    if len(shown) < len(table.variables):
        caption += f"; {len(shown):,} of {len(table.variables):,} variables, those with the most gaps"
    return canvas.finish(f"Gaps in {recent.rules.step}", _unit_ticks(recent, 0), caption)


def run_chart(recent: RecentUnits, variable: str, most: int) -> Chart:
    """The last `most` units' readings, estimates with their intervals, and spec limits."""
    size = len(recent)
    first = max(size - most, 0)
    values = recent.values(variable)[first:]
    cells = recent.estimates_of(variable)
    cells = cells[cells["row"] >= first]
    row, value, lower, upper, chance = (
        cells[name].to_numpy(float) for name in ("row", "value", "lower", "upper", "p_out_of_spec")
    )
    limits = np.full((2, size), np.nan)
    for group in recent.specs(variable):
        limits[:, group.units] = [[group.lower], [group.upper]]
    limits = np.where(np.isfinite(limits), limits, np.nan)[:, first:]
    span = span_of(values, value, lower, upper, limits)

    canvas = Canvas((WIDTH, 250), (first - 1, size), span, y_title=shortened(variable))
    today = np.flatnonzero(recent.window.today[first:]) + first
    if 0 < len(today) < len(values):
        canvas.shade("today", (today[0] - 0.5, size))
        canvas.text("end", canvas.right, 15, "Newest day shaded")
    canvas.grid()
    for limit in limits:
        _draw_limit(canvas, first, limit)
    beyond = cells["reason"].isin(OUT_OF_RANGE).to_numpy()
    at_risk = chance >= AT_RISK
    empty = recent.table.gaps[recent.positions[variable]].copy()
    empty[row[np.isfinite(value)].astype(int)] = False
    ordinary = ~beyond & ~at_risk
    unfilled = np.flatnonzero(empty[first:]) + first
    marks = {
        "estimate": (f"Estimate and its {percent(recent.rules.level)} interval", row[ordinary], value[ordinary]),
        "measured": ("Measured", np.arange(first, size), values),
        "alert": (f"Estimate, {percent(AT_RISK)}+ risk", row[at_risk], value[at_risk]),
        "beyond": ("Read invalid or beyond range", row[beyond], value[beyond]),
        "empty": ("No estimate", unfilled, np.full(len(unfilled), span[0])),
    }
    canvas.bars("range", row, lower, upper)
    legend = {}
    for style, (meaning, x, y) in marks.items():
        if np.isfinite(y).any():
            canvas.dots(style, x, y)
            legend[style] = meaning
    canvas.legend(legend | ({"limit": "Spec"} if np.isfinite(limits).any() else {}))
    return canvas.finish(f"Run chart of {variable}", _unit_ticks(recent, first), _caption(recent, len(values)))


def _draw_limit(canvas: Canvas, first: int, limit: Floats) -> None:
    """A line for each stretch of units that share the limit, which may change with the recipe."""
    known = np.nan_to_num(limit, nan=np.inf)
    starts = np.flatnonzero(np.append(True, known[1:] != known[:-1]))
    for start, stop in zip(starts, [*starts[1:], len(limit)], strict=True):
        canvas.line("limit", (first + start - 0.5, first + stop - 0.5), (limit[start], limit[start]))


def _unit_ticks(recent: RecentUnits, first: int) -> Ticks:
    """Where days begin; or some units' names, if there are not several days."""
    time = recent.window.rows.time
    if time is not None:
        days = day_of(time.iloc[first:], recent.rules.calendar)
        starts = np.flatnonzero(days[1:] != days[:-1]) + 1
        if len(starts):
            return [(first + at - 0.5, str(days[at])) for at in starts]
    rows = np.unique(np.linspace(first, len(recent) - 1, 9).astype(int))
    return [(row, shortened(name)) for row, name in zip(rows.tolist(), recent.window.unit_names(rows), strict=True)]


def _caption(recent: RecentUnits, units: int) -> str:
    return f"The last {units:,} units, in order of {'their key' if recent.window.rows.time is None else 'time'}"

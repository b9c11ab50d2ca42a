"""The missingness map, and the axis that it shares with the run charts: a step's newest units."""

import numpy as np
from PIL import ImageColor

from fabdata.planning.days import day_of
from fabdata.warehouse.step_rows import OUT_OF_RANGE
from quality_checks.charts.canvas import BLUE, ORANGE, RED, Canvas, Chart, Ticks, shortened
from quality_checks.missingness.kinds import GapKind
from quality_checks.missingness.table import Ints
from quality_checks.recent import RecentUnits

WIDTH = 1060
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
    caption = unit_caption(recent, size)
    if len(shown) < len(table.variables):
        caption += f"; {len(shown):,} of {len(table.variables):,} variables, those with the most gaps"
    return canvas.finish(f"Gaps in {recent.rules.step}", unit_ticks(recent, np.arange(size)), caption)


def unit_ticks(recent: RecentUnits, rows: Ints) -> Ticks:
    """For an axis along these units: where days begin; or some units' names, if there are not several days."""
    time = recent.window.rows.time
    if time is not None:
        days = day_of(time.iloc[rows], recent.rules.calendar)
        starts = np.flatnonzero(days[1:] != days[:-1]) + 1
        if len(starts):
            return [(at - 0.5, str(days[at])) for at in starts]
    places = np.unique(np.linspace(0, len(rows) - 1, 9).astype(int))
    names = recent.window.unit_names(rows[places])
    return [(at, shortened(name)) for at, name in zip(places.tolist(), names, strict=True)]


def unit_caption(recent: RecentUnits, units: int, label: str | None = None) -> str:
    """What an axis along the newest units shows. `label` is like `product A`."""
    order = "their key" if recent.window.rows.time is None else "time"
    return f"The last {units:,} units{f' of {shortened(label, 60)}' if label else ''}, in order of {order}"

"""Charts of what a fit learned and how well it did: distributions, correlations, held-out readings and trends."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from PIL import ImageColor

import bbgc_core
from fabdata.names import in_natural_order
from quality_checks.charts.canvas import BLUE, HALF, ORANGE, Canvas, Chart, round_ticks, shortened, span_of, text_width
from quality_checks.recent import RecentUnits
from quality_checks.wording import percent

BAND_LEVEL = 0.99
_FIGURES = ["actual", "estimate", "lower", "upper"]
_CDF_POINTS = 50
_MOST_HELD_OUT = 60
_MOST_POOLED = 700


def cdf_chart(recent: RecentUnits, variable: str) -> Chart | None:
    """The readings' distribution, with its Bayesian-bootstrap band. None if they are all alike.

    Strata are brought to one level, and then have no spec in common.
    """
    values = recent.values(variable) - recent.levels(variable)
    values = values[~np.isnan(values)]
    if not len(values) or values.min() == values.max():
        return None
    band = bbgc_core.cdf_band(values, level=BAND_LEVEL)
    x, mean, lower, upper = (np.asarray(part) for part in (band.value, band.mean, band.lower, band.upper))
    specs = [] if recent.strata else recent.specs(variable)
    limits = {limit for group in specs for limit in (group.lower, group.upper) if np.isfinite(limit)}
    span = span_of(x, list(limits))
    canvas = Canvas(HALF, span, (0, 1), [(at / 4, percent(at / 4)) for at in range(5)], "Share at or below")
    canvas.grid()
    # Evenly spaced along the curve, so that neither its steep middle nor its flat tails are cut short.
    along = mean + (x - span[0]) / (span[1] - span[0])
    marks = np.searchsorted(along, np.linspace(along[0], along[-1], _CDF_POINTS)).clip(max=len(x) - 1)
    kept = np.unique(np.concatenate([marks, np.maximum(marks - 1, 0)[np.diff(along, prepend=0)[marks] > 0.04]]))
    neighbours = np.diff(kept, prepend=-1) == 1

    def stairs(heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A step between neighbouring values, and a slope where those between them were left out."""
        before = np.where(neighbours, np.append(0, heights[kept][:-1]), heights[kept])
        return np.append(np.repeat(x[kept], 2), span[1]), np.append(np.c_[before, heights[kept]], heights[-1])

    across, low = stairs(lower)
    _, high = stairs(upper)
    canvas.line("band", np.append(across, across[::-1]), np.append(low, high[::-1]))
    canvas.line("curve", *stairs(mean))
    for limit in sorted(limits):
        canvas.bars("limit", limit, 0, 1)
    legend = {"curve": f"{len(values):,} readings", "#cedcea": f"{percent(BAND_LEVEL)} band"}
    canvas.legend(legend | ({"limit": "Spec"} if limits else {}))
    return canvas.finish(f"Distribution of {variable}", x_title=recent.axis_title(shortened(variable)))


def held_out_chart(recent: RecentUnits, variable: str, cells: pd.DataFrame) -> Chart | None:
    """A variable's newest hidden readings against what the fits estimated for them.

    With strata they are counted from the simple rule, or the products' levels alone would put all on the diagonal.
    """
    figures = cells[_FIGURES]
    x_title = "Actual reading, hidden from the fit"
    if recent.strata:
        figures = figures.sub(cells["simple"], axis=0).dropna()
        x_title = "Hidden reading, less the simple rule's estimate"
    return against_actual_chart(f"Estimated against actual {variable}", figures[:_MOST_HELD_OUT], x_title)


def against_actual_chart(title: str, cells: pd.DataFrame, x_title: str, bars: bool = True) -> Chart | None:
    """The `estimate` of each cell against its `actual`, and with `bars` its interval from `lower` to `upper`."""
    if cells.empty:
        return None
    actual, estimate, lower, upper = cells[_FIGURES].to_numpy(float).T
    canvas = _diagonal(span_of(actual, estimate, *([lower, upper] if bars else [])), "Estimate")
    if bars:
        canvas.bars("spread", actual, lower, upper)
    _draw_hits(canvas, actual, estimate, (lower <= actual) & (actual <= upper))
    return canvas.finish(title, x_title=x_title)


def pooled_held_out_chart(cells: pd.DataFrame) -> Chart | None:
    """All variables at once, each counted from the simple rule's estimate, in that rule's typical errors."""
    variables = cells["variable"]
    has_simple = cells["simple"].notna().any()  # A fit of the first model version has none.
    centre = cells["simple"] if has_simple else cells["actual"].groupby(variables).transform("mean")
    spread = np.sqrt(((cells["actual"] - centre) ** 2).groupby(variables).transform("mean"))
    scaled = cells[_FIGURES].sub(centre, axis=0).div(spread, axis=0)[(spread > 0) & centre.notna()]
    if scaled.empty:
        return None
    actual, estimate, lower, upper = scaled[:_MOST_POOLED].to_numpy(float).T
    canvas = _diagonal((-4, 4), "Estimate")
    _draw_hits(canvas, actual, estimate, (lower <= actual) & (actual <= upper))
    baseline = "the simple rule" if has_simple else "the average"
    return canvas.finish(
        "Estimated against actual", x_title=f"Hidden reading less {baseline}, in its errors (capped at ±4)"
    )


def _diagonal(span: tuple[float, float], y_title: str) -> Canvas:
    canvas = Canvas(HALF, span, span, y_title=y_title)
    canvas.grid()
    canvas.line("guide", span, span)
    canvas.legend({"measured": "Inside its interval", "miss": "Outside", "guide": "Perfect estimate"})
    return canvas


def _draw_hits(canvas: Canvas, actual: np.ndarray, estimate: np.ndarray, inside: np.ndarray) -> None:
    canvas.dots("measured", actual[inside], estimate[inside])
    canvas.dots("miss", actual[~inside], estimate[~inside])


def correlation_map(links: pd.DataFrame, own: Sequence[str]) -> Chart | None:
    """The step's own variables first, then those of earlier steps."""
    if links.empty:
        return None
    names = sorted(in_natural_order({*links["variable"], *links["other"]}), key=lambda name: name not in own)
    count = len(names)
    index = pd.Index(names)
    one = index.get_indexer(links["variable"])
    other = index.get_indexer(links["other"])
    matrix = np.zeros((count, count))
    matrix[one, other] = matrix[other, one] = links["correlation"].to_numpy(float).clip(-1, 1)
    hues = np.where(matrix[..., None] > 0, ImageColor.getrgb(BLUE), ImageColor.getrgb(ORANGE))
    colours = 255 - (255 - hues) * np.abs(matrix)[..., None]
    colours[np.diag_indices(count)] = 225

    labels = [shortened(name) for name in names]
    label_width = max(map(text_width, labels))
    cell_width = 38 if count > 10 else 52
    cell_height = 22 if count > 10 else 30
    bottom = round(0.6 * label_width) + 24  # The labels along the bottom are slanted.
    size = (max(label_width + 28 + cell_width * count, 330), 26 + cell_height * count + bottom)
    ticks = [(count - at - 0.5, label) for at, label in enumerate(labels)]
    canvas = Canvas(size, (0, count), (0, count), ticks, bottom=bottom)
    canvas.picture(colours.round().astype(np.uint8))
    for row, column in zip(*np.nonzero(np.abs(matrix) >= 0.2), strict=True):
        style = "middle small light" if matrix[row, column] > 0.65 else "middle small"
        x = float(canvas.across(column + 0.5))
        y = float(canvas.up(count - row - 0.5))
        canvas.text(style, x, y + 4, f"{matrix[row, column]:.2f}")
    for at, label in enumerate(labels):
        canvas.text("end", float(canvas.across(at + 0.6)), canvas.bottom + 12, label, turn=-35)
    canvas.legend({BLUE: "Rise together", ORANGE: "Move oppositely"})
    return canvas.finish("Correlations", [])


def trend_chart(
    title: str,
    days: Sequence[dt.date | None],
    values: ArrayLike,
    guide: tuple[float, str],
    *,
    interval: tuple[ArrayLike, ArrayLike] = ((), ()),
    flagged: ArrayLike = False,
    showing: Sequence[float] = (),
    size: tuple[int, int] = HALF,
) -> Chart | None:
    """A figure day by day beside a guide line, with the `flagged` days in red. None unless there are several.

    The axis always reaches the values in `showing`, so that mere noise does not fill the chart.
    """
    y = np.asarray(values, dtype=float)
    if np.count_nonzero(np.isfinite(y)) < 2 or None in days:
        return None
    x = np.array(days, dtype="datetime64[D]").astype(float)
    span = span_of(y, guide[0], showing, *interval)
    canvas = Canvas(size, (x.min() - 0.6, x.max() + 0.6), span, round_ticks(span), title, bottom=24)
    canvas.grid()
    canvas.level("guide", guide[0])
    if len(np.asarray(interval[0])):
        canvas.bars("curve", x, *interval)
    red = np.broadcast_to(np.asarray(flagged, dtype=bool), y.shape)
    canvas.dots("measured", x[~red], y[~red])
    canvas.dots("alert", x[red], y[red])
    canvas.legend({"guide": guide[1]})
    return canvas.finish(title, [(at, str(day)) for at, day in zip(x.tolist(), days, strict=True)])

"""Charts of a backtest: error, coverage and out-of-spec units caught, against the share of the units measured."""

import numpy as np
import pandas as pd

from quality_checks.charts.canvas import Canvas, Chart, Span, round_ticks, span_of
from quality_checks.wording import percent

_SIZE = (520, 250)
_MOST_NOT_ESTIMATED = 0.1


def thinning_charts(overall: pd.DataFrame, by_variable: pd.DataFrame, level: float) -> list[Chart]:
    """Up to four charts of one step. One with nothing to show is left out.

    Args:
        overall: A row for each rate, with `share_measured`, `error_vs_simple`, `coverage`, and the counts
            `out_of_spec`, `caught` and `caught_by_sampling`.
        by_variable: The same for each `variable`, with its `rmse`, `readings` and `not_estimated`.
        level: The coverage that the intervals aim at.
    """
    overall = overall.sort_values("share_measured")
    charts = []
    # With a product left unestimated, the RMSE is that of the others, and may even fall as less is measured.
    comparable = by_variable[by_variable["not_estimated"] <= _MOST_NOT_ESTIMATED * by_variable["readings"]]
    comparable = comparable[comparable["rmse"] > 0]
    if comparable["variable"].duplicated().any():
        charts.append(_rmse_chart(overall, comparable))
    if overall["error_vs_simple"].notna().any():
        canvas = _canvas(
            overall, (0, span_of(0, 1, by_variable["error_vs_simple"])[1]), "Error against the simple rule"
        )
        _draw_figure(canvas, overall, by_variable, "error_vs_simple", guide=(1, "Simple rule"))
        charts.append(_finish(canvas, overall, "Error against the simple rule, by the share measured"))
    if overall["coverage"].notna().any():
        span = (span_of(level - 0.2, 1, by_variable["coverage"])[0], 1.01)
        canvas = _canvas(overall, span, "Inside the interval", as_percent=True)
        _draw_figure(canvas, overall, by_variable, "coverage", guide=(level, "Aim"))
        charts.append(_finish(canvas, overall, "Coverage against the share measured"))
    if (overall["out_of_spec"] > 0).any():
        charts.append(_caught_chart(overall))
    return charts


def _rmse_chart(overall: pd.DataFrame, by_variable: pd.DataFrame) -> Chart:
    """Each variable's RMSE over its own at the highest share, so that one axis serves them all."""
    highest = by_variable["share_measured"].max()
    at_highest = by_variable[by_variable["share_measured"] == highest].set_index("variable")["rmse"]
    growth = by_variable["rmse"] / by_variable["variable"].map(at_highest)
    average = growth.groupby(by_variable["share_measured"]).mean()
    overall = overall.assign(growth=overall["share_measured"].map(average))
    canvas = _canvas(overall, (0, span_of(0, 1, growth)[1]), f"RMSE, as 1 at {percent(highest)} measured")
    _draw_figure(canvas, overall, by_variable.assign(growth=growth), "growth", guide=(1, "No loss"))
    return _finish(canvas, overall, "RMSE against the share measured")


def _caught_chart(overall: pd.DataFrame) -> Chart:
    share = overall["share_measured"]
    caught = overall["caught"] / overall["out_of_spec"]
    by_sampling = overall["caught_by_sampling"] / overall["out_of_spec"]
    title = f"Caught, of {overall['out_of_spec'].max():,.0f} out of spec"
    canvas = _canvas(overall, (-0.02, 1.02), title, as_percent=True)
    canvas.line("guide", share, by_sampling)
    canvas.dots("empty", share, by_sampling)
    canvas.line("curve", share, caught)
    canvas.dots("measured", share, caught)
    canvas.legend({"curve": "With estimates", "guide": "Sampling alone"})
    return _finish(canvas, overall, "Out-of-spec units caught against the share measured")


def _canvas(overall: pd.DataFrame, span: Span, y_title: str, as_percent: bool = False) -> Canvas:
    ticks = [(at, percent(round(at, 6)) if as_percent else label) for at, label in round_ticks(span)]
    widest = 1.08 * overall["share_measured"].max() or 1.0
    canvas = Canvas(_SIZE, (0, widest), span, ticks, y_title)
    canvas.grid()
    return canvas


def _draw_figure(
    canvas: Canvas, overall: pd.DataFrame, by_variable: pd.DataFrame, name: str, guide: tuple[float, str]
) -> None:
    canvas.level("guide", guide[0])
    canvas.dots("empty", by_variable["share_measured"], by_variable[name])
    canvas.line("curve", overall["share_measured"], overall[name])
    canvas.dots("measured", overall["share_measured"], overall[name])
    canvas.legend({"curve": "All", "empty": "A variable", "guide": guide[1]})


def _finish(canvas: Canvas, overall: pd.DataFrame, title: str) -> Chart:
    ticks = [(share, percent(share)) for share in np.unique(overall["share_measured"]).tolist()]
    return canvas.finish(title, ticks, "Share of the units measured")

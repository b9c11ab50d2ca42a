"""A figure of the track record day by day, with a line for each tool or product."""

import numpy as np
import pandas as pd

from fabdata.names import in_natural_order
from quality_checks.charts.canvas import HALF, SERIES, Canvas, Chart, Span, shortened, span_of


def daily_chart(
    title: str, days: pd.Series, values: pd.Series, labels: pd.Series, aim: float, showing: Span
) -> Chart | None:
    """The mean of `values` by day, for the most frequent `labels`. None unless there are several days.

    The axis always reaches the values in `showing`, so that mere noise does not fill the chart.
    """
    if days.nunique() < 2:
        return None
    shown = in_natural_order(labels.value_counts().index[: len(SERIES)])
    means = values.groupby([days, labels]).mean().unstack()[shown]
    dates = means.index.to_numpy("datetime64[D]")
    x = dates.astype(float)
    canvas = Canvas(HALF, (x.min() - 0.6, x.max() + 0.6), span_of(means, aim, showing), y_title=title, bottom=24)
    canvas.grid()
    canvas.level("guide", aim)
    legend = {}
    for number, label in enumerate(shown):
        canvas.line(f"series{number}", x, means[label])
        canvas.dots(f"series{number} point", x, means[label])
        legend[SERIES[number]] = shortened(label, max(8, 52 // len(shown)))
    canvas.legend(legend)
    return canvas.finish(f"{title}, by day", list(zip(x.tolist(), np.datetime_as_string(dates).tolist(), strict=True)))

"""A step's scores as lines of plain text: a table, and bars against the share measured."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from rich.cells import cell_len

from fabfit.backtest.run import StepScores
from fabfit.backtest.summary import caveats, variable_table
from quality_checks.wording import percent

_BAR = 16
_MOST_ROWS = 60


def score_lines(scores: StepScores) -> Iterator[str]:
    """What the command prints of one step."""
    table = variable_table(scores)
    shown = _MOST_ROWS - _MOST_ROWS % len(scores.trial.rates)
    yield from _aligned(table[:shown])
    if len(table) > shown:
        yield f"... and {len(table) - shown:,} more rows, which --output writes."
    yield ""
    yield from _aligned(_bars(scores))
    if notes := list(caveats(scores)):
        yield from ["", *notes]


def _bars(scores: StepScores) -> pd.DataFrame:
    replay = scores.trial.replay
    overall = scores.overall
    aim = percent(replay.config.model_for(replay.step).interval)
    errors = overall["error_vs_simple"]
    longest = max(1.0, errors.fillna(0).max())
    bars = {
        "All variables": [f"{percent(share)} measured" for share in overall["share_measured"]],
        "Error vs simple": [_bar(error / longest, f"{error:.2f}") for error in errors],
        f"Coverage (aim {aim})": [_bar(share, percent(share)) for share in overall["coverage"]],
    }
    if (overall["out_of_spec"] > 0).any():
        counts = zip(overall["caught"], overall["out_of_spec"], strict=True)
        bars["Out of spec, caught"] = [_bar(caught / bad, f"{caught:.0f} of {bad:.0f}") for caught, bad in counts]
    if overall["not_estimated"].any():
        hidden = overall["readings"] + overall["not_estimated"]
        bars["Not estimated"] = [percent(share) for share in overall["not_estimated"] / hidden]
    return pd.DataFrame(bars)


def _bar(share: float, label: str) -> str:
    if np.isnan(share):
        return "–"
    return f"{label} {'#' * round(share * _BAR):.<{_BAR}}"


def _aligned(table: pd.DataFrame) -> Iterator[str]:
    """The first column to the left, and the others to the right."""
    rows = [list(table.columns), *table.to_numpy().tolist()]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        padding = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        others = [space + cell for space, cell in zip(padding[1:], row[1:], strict=True)]
        yield "  ".join([row[0] + padding[0], *others])

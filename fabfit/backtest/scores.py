"""Sets the estimates beside the readings that they stood in for, and adds up."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fabdata.estimates import AT_RISK
from fabdata.warehouse.model_tables import Day
from fabfit.backtest.replay import Replay
from quality_checks.specs import spec_limits

FEWEST_READINGS = 10
"""With fewer to score, a figure is left empty."""

_FEWEST_NIGHTS = 5
_RESAMPLES = 1000
_CELL = ["position", "variable"]


def readings_of(replay: Replay, nights: Sequence[Day], gross_errors: pd.DataFrame) -> pd.DataFrame:
    """A row for each reading of a thinned variable on these nights.

    The columns are `position`, `variable`, `night` (numbered from 0), `actual`, `has_spec`, `out_of_spec`, `is_late`
    and `is_gross`.
    """
    spans = [replay.units_of(night) for night in nights]
    positions = np.concatenate([np.asarray(span) for span in spans])
    night = np.repeat(np.arange(len(spans)), [len(span) for span in spans])
    rows = replay.rows.take(positions)
    parts = []
    for name in replay.sampling.variables:
        actual = rows.values[name].to_numpy()
        limits = spec_limits(replay.config.steps[replay.step].variable(name).spec, rows, name)
        columns = {
            "position": positions,
            "variable": name,
            "night": night,
            "actual": actual,
            "has_spec": ~np.isnan(limits.lower),
            "out_of_spec": (actual < limits.lower) | (actual > limits.upper),
            "is_late": (replay.arrived > replay.layout.days)[positions],
        }
        parts.append(pd.DataFrame(columns)[~np.isnan(actual)])
    readings = pd.concat(parts, ignore_index=True)
    is_gross = pd.MultiIndex.from_frame(readings[_CELL]).isin(pd.MultiIndex.from_frame(gross_errors[_CELL]))
    return readings.assign(is_gross=is_gross)


def score_rate(
    replay: Replay, nights: Sequence[Day], keep_one_in: int, readings: pd.DataFrame, estimates: pd.DataFrame
) -> tuple[pd.DataFrame, dict[str, float]]:
    """The scores at one rate: a row for each variable, and the same figures for the step as a whole.

    `readings` are from `readings_of`, and `estimates` are the cells of those nights' fits. In the whole step's error
    each variable counts by its readings, and a unit is out of spec, or caught, if it is in any variable.
    """
    kept = replay.kept(keep_one_in)
    cells = readings[~readings["is_gross"]].merge(estimates, how="left", on=_CELL)
    cells["is_kept"] = kept[cells["position"]]
    # With all kept, what is left to score is what had not come by its own night.
    cells["is_hidden"] = cells["is_late"] if keep_one_in == 1 else ~cells["is_kept"]
    cells["is_called"] = ~cells["is_kept"] & (cells["p_out_of_spec"] >= AT_RISK)

    share = replay.sampling.measured.mean() / keep_one_in
    common = {"keep_one_in": keep_one_in, "share_measured": share, "nights": len(nights)}
    by_variable = dict(list(cells.groupby("variable")))
    rows = []
    for name in replay.sampling.variables:
        own = by_variable.get(name, cells.iloc[:0])
        rows.append({"step": replay.step, "variable": name} | common | _accuracy(own) | _catches(own))
    scores = pd.DataFrame(rows)
    return scores, common | _pooled(scores) | _catches(cells)


def _accuracy(cells: pd.DataFrame) -> dict[str, float]:
    hidden = cells[cells["is_hidden"]]
    scored = hidden[hidden["estimate"].notna()]
    figures = dict.fromkeys(
        ["rmse", "error_vs_simple", "coverage", "error_vs_simple_lower", "error_vs_simple_upper"], np.nan
    )
    if len(scored) >= FEWEST_READINGS:
        squares = scored[["estimate", "simple"]].sub(scored["actual"], axis=0) ** 2
        figures["rmse"] = np.sqrt(squares["estimate"].mean())
        figures["coverage"] = scored["actual"].between(scored["lower"], scored["upper"]).mean()
        by_night = squares.dropna().groupby(scored["night"]).sum().to_numpy()
        figures["error_vs_simple"] = float(_error_ratio(by_night.sum(axis=0)))
        figures["error_vs_simple_lower"], figures["error_vs_simple_upper"] = _range_of_ratio(by_night)
    return figures | {"readings": len(scored), "not_estimated": len(hidden) - len(scored)}


def _error_ratio(squares: np.ndarray) -> np.ndarray:
    """Of sums of squares, (..., ours and the simple rule's). NaN where the simple rule made no error."""
    ours = squares[..., 0]
    simple = squares[..., 1]
    return np.sqrt(ours / np.where(simple > 0, simple, np.nan))


def _range_of_ratio(by_night: np.ndarray) -> tuple[float, float]:
    """A 90% bootstrap interval. Whole nights are resampled, as the errors of one night go together."""
    if len(by_night) < _FEWEST_NIGHTS:
        return np.nan, np.nan
    drawn = np.random.default_rng(0).integers(len(by_night), size=(_RESAMPLES, len(by_night)))
    lower, upper = np.quantile(_error_ratio(by_night[drawn].sum(axis=1)), [0.05, 0.95])
    return float(lower), float(upper)


def _catches(cells: pd.DataFrame) -> dict[str, float]:
    """Counts of units. NaN where there is no spec."""
    units = cells[cells["has_spec"]].groupby("position")[["out_of_spec", "is_kept", "is_called"]].any()
    is_bad = units["out_of_spec"]
    counts = {
        "out_of_spec": is_bad.sum(),
        "caught_by_sampling": (is_bad & units["is_kept"]).sum(),
        "caught": (is_bad & (units["is_kept"] | units["is_called"])).sum(),
        "false_alarms": (~is_bad & units["is_called"]).sum(),
    }
    return counts if len(units) else dict.fromkeys(counts, np.nan)


def _pooled(scores: pd.DataFrame) -> dict[str, float]:
    def average(name: str) -> float:
        known = scores[scores[name].notna()]
        return float(np.average(known[name], weights=known["readings"])) if len(known) else np.nan

    counts = {name: scores[name].sum() for name in ("readings", "not_estimated")}
    return counts | {name: average(name) for name in ("error_vs_simple", "coverage")}

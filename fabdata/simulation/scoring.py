"""How close a warehouse's estimates came to the simulated fab's hidden truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.planning.days import day_of
from fabdata.simulation.exports import SimulatedFab
from fabdata.sql import Connection, quote

_EWMA_WEIGHT = 0.2
_GROSS = 12  # In median absolute deviations. An engineer would not let such a reading into an EWMA.


@dataclass(frozen=True)
class Score:
    """Each error is a root mean square, over that of the simple rule or of filling a gap with its column's mean."""

    step: str
    estimates: int
    error_vs_simple: float
    relative_error: float
    coverage: float


def score_step(con: Connection, config: Config, fab: SimulatedFab, step: str) -> Score:
    """Scores a step's estimates, in each variable's standard deviations within a product, so that none dominates.

    The simple rule is, for each variable, the better of the product's median and that median plus an EWMA of the
    tool's earlier deviations. Like a fit, it knows nothing of later days.

    Raises:
        ValueError: The warehouse was not made from this fab's files.
    """
    truth = fab.truth[step]
    cells = con.execute(f"FROM uncertainty.{quote(step)} WHERE status = 'imputed'").df()
    measured = con.execute(f"FROM measured.{quote(step)} ORDER BY _time").df().set_index(["lot", "wafer"])
    rows = measured.index.get_indexer(list(zip(cells["lot"], cells["wafer"], strict=True)))
    columns = truth.columns.get_indexer(cells["variable"])
    if not measured.index.isin(truth.index).all() or (columns < 0).any():
        raise ValueError(f"uncertainty.{step} has cells that are not this fab's.")
    truth = truth.loc[measured.index]
    readings = measured[truth.columns]
    actual = truth.to_numpy()[rows, columns]
    scale = (truth - truth.groupby(measured["product"]).transform("mean")).std().to_numpy()[columns]

    def squares(estimates: np.ndarray) -> np.ndarray:
        """Summed by variable."""
        return np.bincount(columns, ((estimates - actual) / scale) ** 2)

    days = pd.Series(day_of(measured["_time"], config.partitions), measured.index)
    medians = _medians_so_far(readings, measured["product"], days)
    followed = medians + _tool_bias(readings - medians, measured["tool"])
    simple = np.minimum(*(squares(rule.to_numpy()[rows, columns]) for rule in (medians, followed)))
    ours = squares(cells["value"].to_numpy()).sum()
    return Score(
        step=step,
        estimates=len(cells),
        error_vs_simple=float(np.sqrt(ours / simple.sum())),
        relative_error=float(np.sqrt(ours / squares(readings.mean().to_numpy()[columns]).sum())),
        coverage=float(((cells["lower"] <= actual) & (actual <= cells["upper"])).mean()),
    )


def pooled(scores: Sequence[Score]) -> Score:
    """The score of "all" steps, in which each counts by its estimates."""
    weights = [score.estimates for score in scores]
    figures = [(score.error_vs_simple, score.relative_error, score.coverage) for score in scores]
    return Score("all", sum(weights), *np.average(figures, axis=0, weights=weights).tolist())


def _medians_so_far(readings: pd.DataFrame, products: pd.Series, days: pd.Series) -> pd.DataFrame:
    """For each unit, the medians of its product up to the end of its day, or failing those of all products."""
    medians = []
    for day in days.unique():
        known = readings[days <= day]
        of_product = known.groupby(products[days <= day]).transform("median").fillna(known.median())
        medians.append(of_product[days[days <= day] == day])
    return pd.concat(medians)


def _tool_bias(deviations: pd.DataFrame, tools: pd.Series) -> pd.DataFrame:
    spread = deviations.abs().median()
    ordinary = deviations.mask((deviations.abs() > _GROSS * spread) & (spread > 0))
    bias = ordinary.groupby(tools).transform(lambda of_tool: of_tool.ewm(alpha=_EWMA_WEIGHT, ignore_na=True).mean())
    return bias.fillna(0)

"""How close a warehouse's estimates came to the simulated fab's hidden truth."""

from dataclasses import dataclass

import numpy as np

from fabdata.simulation.exports import SimulatedFab
from fabdata.sql import Connection, quote


@dataclass(frozen=True)
class Score:
    """`relative_error` is the root mean squared error over that of filling each gap with its column's mean."""

    step: str
    estimates: int
    relative_error: float
    coverage: float


def score_step(con: Connection, fab: SimulatedFab, step: str) -> Score:
    """Scores a step's estimates, in units of each variable's standard deviation so that no scale dominates.

    Raises:
        ValueError: The warehouse was not made from this fab's files.
    """
    truth = fab.truth[step]
    cells = con.execute(f"FROM uncertainty.{quote(step)} WHERE status = 'imputed'").df()
    means = con.execute(f"FROM measured.{quote(step)}").df()[truth.columns].mean()
    rows = truth.index.get_indexer(list(zip(cells["lot"], cells["wafer"], strict=True)))
    columns = truth.columns.get_indexer(cells["variable"])
    if (rows < 0).any() or (columns < 0).any():
        raise ValueError(f"uncertainty.{step} has cells that are not this fab's.")
    actual = truth.to_numpy()[rows, columns]
    scale = truth.std().to_numpy()[columns]

    def error(estimates: np.ndarray) -> float:
        return float(np.sqrt(np.mean(((estimates - actual) / scale) ** 2)))

    return Score(
        step=step,
        estimates=len(cells),
        relative_error=error(cells["value"].to_numpy()) / error(means.to_numpy()[columns]),
        coverage=float(((cells["lower"] <= actual) & (actual <= cells["upper"])).mean()),
    )

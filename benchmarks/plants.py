"""Simulated plant tables with a known truth, the ways in which their cells go missing, and how a fill is scored."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

# The range of the columns' drift memories, in rows.
DRIFTS = {"fast": (3, 15), "slow": (60, 400), "mixed": (3, 400), "wear": (30, 150), "none": (1, 1)}
GAPS = ("scattered", "outages", "sampled", "lots", "newest")


@dataclass
class Plant:
    truth: pd.DataFrame
    time: pd.Series | None = None
    groups: pd.DataFrame | None = None


def plant(drift: str, seed: int, n: int = 900, p: int = 20) -> Plant:
    """Lots of 12 at uneven times on three tools. Columns are normal, skewed, bounded, heavy-tailed or counted.

    Drift is 30 to 80% of a column's variance. "wear" is a ramp that maintenance resets, which no structure models.
    """
    rng = np.random.default_rng([seed, list(DRIFTS).index(drift)])
    lot = np.arange(n) // 12
    tool = rng.integers(3, size=lot[-1] + 1)[lot]
    time = np.cumsum(rng.exponential(0.6, n) + (np.diff(lot, prepend=0) > 0) * rng.exponential(5, n))
    noise = rng.normal(size=(n, 4)) @ (rng.normal(size=(4, p)) * (rng.random((4, p)) < 0.5)) + rng.normal(size=(n, p))
    scores = noise / noise.std(axis=0)
    if drift != "none":
        memories = np.exp(rng.uniform(*np.log(DRIFTS[drift]), p + 2))
        paths = rng.normal(size=(n, p + 2))
        for row in range(1, n):
            kept = np.exp(-(time[row] - time[row - 1]) / memories)
            paths[row] = kept * paths[row - 1] + np.sqrt(1 - kept**2) * paths[row]
        if drift == "wear":
            paths = (time[:, None] / memories + rng.random(p + 2)) % 1 + 0.05 * paths
        paths = paths[:, :p] + paths[:, p:] @ rng.normal(0, 0.4, (2, p))
        share = rng.uniform(0.3, 0.8, p)
        scores = np.sqrt(1 - share) * scores + np.sqrt(share) * (paths - paths.mean(axis=0)) / paths.std(axis=0)
        scores += rng.normal(0, 0.3, (3, p))[tool] + rng.normal(0, 0.2, (lot[-1] + 1, p))[lot]
    shapes = (lambda z: 50 + 2 * z, lambda z: np.exp(z / 2), ndtr, lambda z: np.sinh(z), lambda z: np.round(30 + 7 * z))
    values = pd.DataFrame({f"v{j}": shapes[j % len(shapes)](scores[:, j]) for j in range(p)})
    return Plant(values, pd.Series(time), pd.DataFrame({"lot": lot, "tool": tool}))


def hidden_cells(gaps: str, shape: tuple[int, int], seed: int) -> np.ndarray:
    """The last third of the columns is metrology, which is measured as a whole or not at all."""
    rng = np.random.default_rng([seed, 99])
    n, p = shape
    metrology = np.arange(p) >= p - p // 3
    if gaps == "outages":
        starts = np.cumsum(rng.random(shape) < 1 / 70, axis=0)
        return starts > np.vstack([np.zeros((15, p)), starts[:-15]])
    if gaps == "sampled":
        return np.outer(rng.random(n) < 0.75, metrology)
    if gaps == "lots":
        return np.outer((rng.random(n // 12 + 1) < 0.6)[np.arange(n) // 12], metrology)
    if gaps == "newest":
        return np.outer(rng.random(n) < 0.75, metrology) | (rng.random(shape) < 0.1)
    return rng.random(shape) < 0.3


def scored_cells(gaps: str, hidden: np.ndarray) -> np.ndarray:
    """A nightly fit estimates only the newest rows of its window."""
    return hidden & (np.arange(len(hidden)) >= len(hidden) - 100)[:, None] if gaps == "newest" else hidden


def error_over_mean(truth: np.ndarray, filled: np.ndarray, hidden: np.ndarray, scored: np.ndarray) -> float:
    """Each column's RMSE over that of the mean of its readings, at most 2, averaged over the columns."""
    means = np.nanmean(np.where(hidden, np.nan, truth), axis=0)
    ours, plain = (np.where(scored, (guess - truth) ** 2, 0).sum(axis=0) for guess in (filled, means))
    counted = (scored.sum(axis=0) >= 5) & (plain > 0)
    return float(np.minimum(np.sqrt(ours[counted] / plain[counted]), 2).mean())


def coverage(truth: np.ndarray, interval: tuple, scored: np.ndarray) -> float:
    return float(((np.asarray(interval[0]) <= truth) & (truth <= np.asarray(interval[1])))[scored].mean())

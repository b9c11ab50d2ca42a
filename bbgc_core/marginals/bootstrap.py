"""The Bayesian bootstrap (Rubin 1981): a draw of F puts Dirichlet(1, …, 1) weights on a column's readings."""

from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from bbgc_core.marginals.curves import BANDWIDTH, Marginals
from bbgc_core.marginals.kernels import WARP_GRID, weight_below


class Bootstrap:
    """Draws F for some columns.

    All columns share one weight a row. Each still has its Dirichlet, and columns that move together stay together.
    """

    def __init__(self, marginals: Marginals, columns: np.ndarray) -> None:
        self._order = marginals.order[columns]
        self._counts = marginals.counts[columns]
        self._smooth = marginals.smooth[columns]
        counts = self._counts[:, None]
        self._ranks = np.clip((counts + 1) * ndtr(WARP_GRID) - 0.5, 0, counts)
        self._reference = self._scores(self._ranks / counts)

    def _scores(self, shares: np.ndarray) -> np.ndarray:
        """The paper's n / (n + 1), with the rest split between both ends so that x and -x are treated alike."""
        counts = self._counts[:, None]
        return ndtri((counts * shares + 0.5) / (counts + 1))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One draw of each F, as the shifts (columns, 65) that it gives the reference scores at `WARP_GRID`."""
        weights = rng.standard_exponential(self._order.shape[1])
        shifts = self._scores(weight_below(self._order, self._counts, self._ranks, weights)) - self._reference
        if self._smooth.any():
            warped = WARP_GRID + shifts[self._smooth] @ _shape_only()
            shifts[self._smooth] = np.maximum.accumulate(warped, axis=1) - WARP_GRID
        return shifts.astype(np.float32)


@cache
def _shape_only() -> np.ndarray:
    """Smooths shifts as the curves are smoothed, and drops location and scale: the structures draw those."""
    smoother = np.exp(-0.5 * ((WARP_GRID[:, None] - WARP_GRID) / BANDWIDTH) ** 2)
    line = np.stack([np.ones_like(WARP_GRID), WARP_GRID])
    weighted = line * np.exp(-0.5 * WARP_GRID**2)
    straight = weighted.T @ np.linalg.solve(line @ weighted.T, line)
    return smoother / smoother.sum(axis=0) @ (np.eye(len(WARP_GRID)) - straight)

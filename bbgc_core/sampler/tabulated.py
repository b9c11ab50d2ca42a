"""Distributions that are given by their quantiles, for the cells whose distribution is not the structures' own."""

from dataclasses import dataclass

import numpy as np

from bbgc_core.inputs.variables import Variables

DEVIATES = np.r_[-8, -6, -5, -4, np.linspace(-3.5, 3.5, 29), 4, 5, 6, 8]
_WEIGHTS = np.gradient(DEVIATES) * np.exp(-(DEVIATES**2) / 2)
_WEIGHTS /= _WEIGHTS.sum()


@dataclass(frozen=True)
class TabulatedCells:
    """One entry, or one row, for each of some of a predictive's cells."""

    cells: np.ndarray  # Their positions, rising.
    quantiles: np.ndarray  # At `DEVIATES`.
    mean: np.ndarray
    completed: np.ndarray
    whole: np.ndarray  # Whether the cell's values are rounded.
    levelled: np.ndarray  # Whether they are levels that were seen.

    def among(self, chosen: np.ndarray) -> "TabulatedCells | None":
        """For a predictive of the `chosen` cells alone, which rise. None if it has none of these."""
        entries = np.searchsorted(self.cells, chosen).clip(max=len(self.cells) - 1)
        found = np.flatnonzero(self.cells[entries] == chosen)
        arrays = {name: array[entries[found]] for name, array in vars(self).items()}
        return TabulatedCells(**arrays | {"cells": found}) if len(found) else None

    def at(self, deviates: np.ndarray, columns: np.ndarray, variables: Variables) -> np.ndarray:
        """(own cells, q), from the deviates and columns of all the predictive's cells. Deviates may be (1, q)."""
        position = np.interp(deviates if len(deviates) == 1 else deviates[self.cells], DEVIATES, range(len(DEVIATES)))
        below = position.astype(int).clip(max=len(DEVIATES) - 2)
        left = np.take_along_axis(self.quantiles, below, axis=1)
        right = np.take_along_axis(self.quantiles, below + 1, axis=1)
        values = np.minimum(left + (position - below) * (right - left), right)
        return variables.rounded(values, columns[self.cells], self.whole, self.levelled)


def sd_of_quantiles(quantiles: np.ndarray) -> np.ndarray:
    """Over the last axis, which runs along `DEVIATES`."""
    deviations = quantiles - quantiles[..., len(DEVIATES) // 2, None]
    deviations = deviations - (deviations * _WEIGHTS).sum(axis=-1, keepdims=True)
    return np.sqrt((deviations**2 * _WEIGHTS).sum(axis=-1))

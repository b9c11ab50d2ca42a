"""All that a fit depends on, checked, as arrays."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from bbgc_core.inputs.context import Context
from bbgc_core.inputs.variables import Variables

Positions = tuple[np.ndarray, np.ndarray]  # Rows and columns of some cells, sorted by column.


def positions_of(cells: np.ndarray) -> Positions:
    """Of the true cells of a mask (n, p)."""
    columns, rows = np.nonzero(cells.T)
    return rows.astype(np.int32), columns.astype(np.int32)


class Stream(IntEnum):
    """What random numbers are drawn for."""

    HIDING = 0
    CHAINS = 1
    TERMS = 2
    SAMPLING = 3
    CORRELATION = 4


@dataclass(frozen=True)
class Settings:
    """The arguments of `impute` that steer the sampler."""

    model: str
    seed: int
    strength: float | None = None
    chains: int = 2
    max_iterations: int = 120
    level: float = 0.9

    def generator(self, *purpose: int) -> np.random.Generator:
        """Each purpose has a stream of its own, so the order in which threads run cannot matter."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=purpose))


@dataclass(frozen=True)
class Problem:
    """Only of the columns that have a reading."""

    values: np.ndarray  # (n, p), NaN at gaps
    variables: Variables
    context: Context
    wanted: np.ndarray  # (n, p): the gaps to estimate
    scored: np.ndarray  # (p,): the columns to hold readings out of
    censored: np.ndarray | None  # (2, n, p): stated bounds, NaN where there is none
    settings: Settings

    @cached_property
    def cells(self) -> Positions:
        """Of the wanted gaps. Every figure by cell is in this order."""
        return positions_of(self.wanted)

    @cached_property
    def varying(self) -> np.ndarray:
        """The columns worth sampling. The others have only one value to offer."""
        if not self.values.size:
            return np.zeros(0, int)
        return np.flatnonzero(np.nanmin(self.values, axis=0) < np.nanmax(self.values, axis=0))

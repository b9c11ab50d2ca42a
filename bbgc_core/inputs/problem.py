"""All that a fit depends on, checked, as arrays."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from bbgc_core.inputs.context import Context
from bbgc_core.inputs.strata import Strata
from bbgc_core.inputs.suspects import Suspects
from bbgc_core.inputs.variables import Variables

_LEAST_READINGS = 5  # A column with fewer keeps them all.
_TOGETHER = 0.6  # The correlation between two columns' gaps from which they go missing together.
_MANY_LATE = 1 / 3
_FEW_LABELS = 12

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
    BRIDGES = 5

    def for_every_seed(self) -> np.random.Generator:
        """For a choice that would move the estimates more than the chains do, were it to change with the seed."""
        return np.random.default_rng(np.random.SeedSequence(0, spawn_key=(self,)))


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
    strata: Strata | None = None  # None if all rows are one.
    suspects: Suspects | None = None  # None if they were not looked for.
    asked: np.ndarray | None = None  # (n,): the rows that the caller asked about. None for all.

    @cached_property
    def readings(self) -> np.ndarray:
        """What a model may learn from: the values, with each suspect one as a gap."""
        return self.values if self.suspects is None else self.suspects.removed_from(self.values)

    @cached_property
    def possible_values(self) -> np.ndarray:
        """What an exact relation may work from: the readings, and the suspect ones that are merely far off."""
        if self.suspects is None or self.suspects.is_fault is None:
            return self.readings
        values = self.values.copy()
        values[self.suspects.rows[self.suspects.is_fault], self.suspects.columns[self.suspects.is_fault]] = np.nan
        return values

    @cached_property
    def stratum(self) -> np.ndarray:
        """(n,): each row's."""
        return np.zeros(len(self.values), int) if self.strata is None else self.strata.of_row

    @cached_property
    def cells(self) -> Positions:
        """Of the wanted gaps. Every figure by cell is in this order."""
        return positions_of(self.wanted)

    @cached_property
    def varying(self) -> np.ndarray:
        """The columns worth sampling. The others have only one value to offer."""
        if not self.values.size:
            return np.zeros(0, int)
        return np.flatnonzero(np.nanmin(self.readings, axis=0) < np.nanmax(self.readings, axis=0))

    @cached_property
    def missing_together(self) -> list[np.ndarray]:
        """The scored columns that have readings to spare, in sets that tend to go missing in the same rows."""
        gaps = np.isnan(self.readings)[self.context.order]
        enough = len(gaps) - gaps.sum(axis=0) >= _LEAST_READINGS
        columns = np.intersect1d(np.flatnonzero(self.scored & enough), self.varying)
        centred = gaps[:, columns].astype(np.float32)
        centred -= centred.mean(axis=0) if len(centred) else 0
        centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-6)
        count, sets = connected_components(centred.T @ centred > _TOGETHER, directed=False)
        return [columns[sets == number] for number in range(count)]

    def horizons(self, columns: np.ndarray) -> np.ndarray:
        """How long after these columns' last reading each of their wanted rows lies, if many do. Else empty.

        A row may also lie after the last reading on its own tool, or on whatever else has few labels and drifts.
        """
        time = self.context.time
        measured = (np.isnan(self.readings[:, columns]).mean(axis=1) < 0.5) & ~np.isnan(time)
        asked = self.wanted[:, columns].any(axis=1)
        for labels in (np.zeros(len(time), int), *(self.context.labels.T + 1)):
            if labels.max() <= _FEW_LABELS:
                last = np.full(labels.max() + 1, -np.inf)
                np.maximum.at(last, labels[measured], time[measured])
                horizons = time[asked] - last[labels[asked]]
                horizons = horizons[np.isfinite(horizons) & (horizons > 0)]
                if len(horizons) and len(horizons) >= _MANY_LATE * asked.sum():
                    return horizons
        return np.zeros(0)

"""The columns that one chain samples. A wide table is cut into blocks, so that cost does not grow with its cube."""

import math

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from bbgc_core.inputs.problem import Positions
from bbgc_core.marginals.bootstrap import Bootstrap
from bbgc_core.marginals.curves import Marginals
from bbgc_core.sampler.cells import KnownScores

WIDEST = 112


class ColumnBlock:
    """Some columns, and the cells among them whose distribution is wanted. Chains share it, and never change it.

    Attributes:
        wanted: Those cells, as flat positions in the block's (n, columns) table, in rising order.
        wanted_columns: The block's column that each is in.
        positions: Where each stands among the whole table's wanted cells.
    """

    def __init__(self, marginals: Marginals, columns: np.ndarray, wanted: Positions) -> None:
        self.columns = columns
        self.known = KnownScores(marginals.scores[:, columns], marginals.bounds[:, :, columns])
        self.bootstrap = Bootstrap(marginals, columns)

        wanted_rows, wanted_columns = wanted
        place_in_block = np.full(len(marginals.counts), -1)
        place_in_block[columns] = np.arange(len(columns))
        positions = np.flatnonzero(place_in_block[wanted_columns] >= 0)
        flat = wanted_rows[positions] * len(columns) + place_in_block[wanted_columns[positions]]
        in_memory_order = np.argsort(flat, kind="stable")
        self.positions = positions[in_memory_order]
        self.wanted = flat[in_memory_order].astype(np.int32)
        self.wanted_columns = self.wanted % np.int32(len(columns))

    def some_wanted(self, count: int, among: np.ndarray | None = None) -> np.ndarray:
        """Up to `count` of `wanted`, spread evenly over the table. `among` is a mask over the whole table's columns."""
        cells = self.wanted if among is None else self.wanted[among[self.columns][self.wanted_columns]]
        return cells[np.linspace(0, len(cells) - 1, min(count, len(cells))).astype(int)]


def related_columns(scores: np.ndarray, columns: np.ndarray, widest: int = WIDEST) -> list[np.ndarray]:
    """Cuts `columns` into sorted sets of at most `widest`, keeping together those whose `scores` (n, p) correlate."""
    if len(columns) <= widest:
        return [columns]
    filled = np.nan_to_num(scores[:, columns] - np.nanmean(scores[:, columns], axis=0))
    filled /= np.maximum(np.linalg.norm(filled, axis=0), 1e-6)
    distances = squareform(np.maximum(1 - np.abs(filled.T @ filled), 0), checks=False)
    neighbours = columns[leaves_list(linkage(distances, "average"))]
    return [np.sort(block) for block in np.array_split(neighbours, math.ceil(len(columns) / widest))]

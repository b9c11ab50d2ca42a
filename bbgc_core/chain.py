"""The Gibbs sampler: for each draw of the marginals, a few iterations of the paper's steps A, B and C."""

from collections.abc import Callable

import numpy as np

from bbgc_core.bootstrap import Bootstrap
from bbgc_core.cells import Cells, Scores
from bbgc_core.kernels.curves import WARP_GRID, add_means, add_unwarped, undo, warp
from bbgc_core.marginals import Marginals
from bbgc_core.structures import Parameters, Structure

ITERATIONS_PER_ROUND = 4  # A round is one draw of the marginals.
_WATCHED = 32
_SPREAD_CELLS = 4000
_SETTLED = 0.015  # The fall in log sd, from one round to the next, below which warm-up ends.

Start = Callable[[Scores, np.random.Generator], Structure]


class Block:
    """The columns that a chain samples, and the cells among them whose distribution is wanted."""

    def __init__(self, marginals: Marginals, columns: np.ndarray, wanted: tuple[np.ndarray, np.ndarray]) -> None:
        """`wanted` lists cells of the whole table. `positions` says where in that list this block's are."""
        self.columns = columns
        self.cells = Cells(marginals.scores[:, columns], marginals.bounds[:, :, columns])
        self.bootstrap = Bootstrap(marginals, columns)
        own = np.full(len(marginals.counts), -1)
        own[columns] = np.arange(len(columns))
        positions = np.flatnonzero(own[wanted[1]] >= 0)
        flat = wanted[0][positions] * len(columns) + own[wanted[1][positions]]
        in_memory_order = np.argsort(flat, kind="stable")
        self.positions, self.wanted = positions[in_memory_order], flat[in_memory_order].astype(np.int32)
        self.wanted_columns = self.wanted % np.int32(len(columns))

    def some_wanted(self, count: int, among: np.ndarray | None = None) -> np.ndarray:
        """Spread evenly over the table. `among` is a mask over the whole table's columns."""
        cells = self.wanted if among is None else self.wanted[among[self.columns][self.wanted_columns]]
        return cells[np.linspace(0, len(cells) - 1, min(count, len(cells))).astype(int)]


class Chain:
    def __init__(self, block: Block, start: Start, rng: np.random.Generator, completed: np.ndarray | None = None):
        """`completed` (n, p) is another chain's table to start from."""
        self._rng = rng
        self._enter(block, completed)
        self.structure = start(self._scores, rng)

    def _enter(self, block: Block, completed: np.ndarray | None, watched: np.ndarray | None = None) -> None:
        self.block, self._scores = block, Scores(block.cells)
        if completed is not None:
            np.copyto(self._scores.values, completed, where=~block.cells.fixed)
        self._back = np.zeros((block.cells.p, len(WARP_GRID)), np.float32)
        self._watched = block.some_wanted(_WATCHED, watched)
        self._sums, self._totals = np.zeros((2, 2, len(block.wanted)))
        self.trace: list[np.ndarray] = []  # For each kept round: (iterations, watched cells)
        self.draws: list[Parameters] = []  # One for each kept round.

    def move_to(self, block: Block, watched: np.ndarray) -> None:
        """Goes on with the same columns but other gaps, forgets what was kept, and traces gaps in `watched` columns."""
        self._enter(block, self.completed(), watched)

    def completed(self) -> np.ndarray:
        """The current table, on the reference scale."""
        table = np.empty_like(self._scores.values)
        warp(self._scores.values, np.arange(table.shape[1]), self._back, table)
        return table

    def _draw_marginals(self) -> None:
        """The completed table is carried to the new scale, so that step B is never out of step with F."""
        cells, scores, shifts = self.block.cells, self._scores, self.block.bootstrap.draw(self._rng)
        warp(np.where(cells.fixed, cells.reference, self.completed()), np.arange(cells.p), shifts, scores.values)
        for reference, bound in zip(cells.bounds, scores.bounds, strict=True):
            warp(reference, cells.tied, shifts, bound)
        self._back = undo(shifts)

    def run_round(self, keep: bool, iterations: int = ITERATIONS_PER_ROUND) -> None:
        block, scores, watched = self.block, self._scores, np.empty((iterations, len(self._watched)), np.float32)
        self._draw_marginals()
        for iteration in range(iterations):
            self.structure.draw_parameters(scores, self._rng)  # Step B
            self.structure.draw_scores(scores, self._rng, variances=iteration == iterations - 1)  # Step A
            if keep:
                add_means(scores.means.reshape(-1), block.wanted, self._sums)
                watched[iteration] = scores.values.take(self._watched)
        if keep:  # Step C, as far as the reference scale. `Predictive` takes it on to values.
            variances = scores.variances.reshape(-1)
            add_unwarped(
                self._sums, iterations, variances, block.wanted, block.wanted_columns, self._back, self._totals
            )
            warp(watched, self._watched.astype(int) % block.cells.p, self._back, watched)
            self.trace.append(watched)
            self.draws.append(self.structure.parameters)

    def warm_up(self, least: int, most: int) -> None:
        """Runs rounds until the gaps' conditional spread stops shrinking, which is the slowest thing to settle."""
        cells, spreads = self.block.some_wanted(_SPREAD_CELLS), []
        for done in range(1, most + 1):
            self.run_round(keep=False)
            spreads.append(np.log(self._scores.variances.take(cells)).sum() / 2 / max(len(cells), 1))
            back = min(done - 1, 2)
            if done >= least and spreads[-1 - back] - spreads[-1] <= _SETTLED * back:
                return

    def moments(self, wanted: slice) -> np.ndarray:
        """(2, cells): the mean and the mean square of some wanted cells' scores, over the kept rounds."""
        return self._totals[:, wanted] / len(self.trace)

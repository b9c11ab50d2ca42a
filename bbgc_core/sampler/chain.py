"""One chain of the Gibbs sampler: for each draw of the marginals, a few iterations of the paper's steps A, B and C."""

from collections.abc import Callable

import numpy as np

from bbgc_core.marginals.kernels import WARP_GRID, undo, warp, warp_cells
from bbgc_core.sampler.blocks import ColumnBlock
from bbgc_core.sampler.cells import Scores
from bbgc_core.sampler.kernels.moments import add_means, add_unwarped
from bbgc_core.sampler.structures import Parameters, Structure

ITERATIONS_PER_ROUND = 4  # A round is one draw of the marginals.
_WATCHED = 32
_SPREAD_CELLS = 4000
_SETTLED = 0.015  # The fall in log sd, from one round to the next, below which warm-up ends.

Start = Callable[[Scores, np.random.Generator], Structure]  # Sets a structure up on a chain's table.


class Chain:
    """Samples one block of columns under one structure.

    Attributes:
        trace: For each kept round, the draws (iterations, cells) of the few gaps that show whether chains agree.
        draws: For each kept round, a draw of the structure's parameters.
    """

    def __init__(
        self, block: ColumnBlock, start: Start, rng: np.random.Generator, completed: np.ndarray | None = None
    ) -> None:
        """`completed` (n, columns) is another chain's table to start from."""
        self._rng = rng
        self._enter(block, completed)
        self.structure = start(self._scores, rng)

    def run_round(self, keep: bool, iterations: int = ITERATIONS_PER_ROUND) -> None:
        """Draws the marginals, and iterates under them. Only a round that is kept counts towards `moments`."""
        block = self.block
        scores = self._scores
        watched = np.empty((iterations, len(self._watched)), np.float32)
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
            warp(watched, self._watched.astype(int) % block.known.p, self._back, watched)
            self.trace.append(watched)
            self.draws.append(self.structure.parameters)

    def warm_up(self, least: int, most: int) -> None:
        """Runs rounds until the gaps' conditional spread stops shrinking, which is the slowest thing to settle."""
        cells = self.block.some_wanted(_SPREAD_CELLS)
        log_spreads = []
        for done in range(1, most + 1):
            self.run_round(keep=False)
            log_spreads.append(np.log(self._scores.variances.take(cells)).sum() / 2 / max(len(cells), 1))
            back = min(done - 1, 2)
            if done >= least and log_spreads[-1 - back] - log_spreads[-1] <= _SETTLED * back:
                return

    def move_to(self, block: ColumnBlock, watched: np.ndarray) -> None:
        """Goes on with the same columns but other gaps, forgets what was kept, and traces gaps in `watched` columns."""
        self._enter(block, self.completed(), watched)

    def completed(self) -> np.ndarray:
        """The current table (n, columns), on the reference scale."""
        known = self.block.known
        table = known.reference.copy()
        warp_cells(self._scores.values.reshape(-1), known.free, self._back, table.reshape(-1))
        return table

    def moments(self, wanted: slice) -> np.ndarray:
        """(2, cells): the mean and the mean square of some wanted cells' scores, over the kept rounds."""
        return self._totals[:, wanted] / len(self.trace)

    def _enter(self, block: ColumnBlock, completed: np.ndarray | None, watched: np.ndarray | None = None) -> None:
        self.block = block
        self._scores = Scores(block.known)
        if completed is not None:
            np.copyto(self._scores.values, completed, where=~block.known.fixed)
        self._back = np.zeros((block.known.p, len(WARP_GRID)), np.float32)  # The warp to the reference scale.
        self._watched = block.some_wanted(_WATCHED, watched)
        self._sums = np.zeros((2, len(block.wanted)))  # Of this round.
        self._totals = np.zeros((2, len(block.wanted)))  # Of all kept rounds.
        self.trace: list[np.ndarray] = []
        self.draws: list[Parameters] = []

    def _draw_marginals(self) -> None:
        """The completed table is carried to the new scale, so that step B is never out of step with F."""
        known = self.block.known
        shifts = self.block.bootstrap.draw(self._rng)
        warp(self.completed(), np.arange(known.p), shifts, self._scores.values)
        for reference, bound in zip(known.bounds, self._scores.bounds, strict=True):
            warp(reference, known.tied, shifts, bound)
        self._back = undo(shifts)

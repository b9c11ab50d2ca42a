"""The readings that a fit may learn from, and the cells that it has to predict."""

from functools import cached_property

import numpy as np

from bbgc_core.evidence.trials import Trial
from bbgc_core.inputs.problem import Positions, Problem, positions_of
from bbgc_core.marginals.curves import Marginals
from bbgc_core.sampler.blocks import ColumnBlock
from bbgc_core.sampler.predictive import Component, component_of
from bbgc_core.sampler.runs import ChainsByBlock, normals_of, standard_normals


class ScoreScale:
    """One set of marginals, and the blocks of columns that have been laid out on it."""

    def __init__(self, problem: Problem, values: np.ndarray, cells: Positions, smoothed: bool, threads: int) -> None:
        tails = problem.settings.model != "paper"
        self.marginals = Marginals.fit(values, problem.censored, problem.variables, smoothed, tails, threads)
        self._variables = problem.variables
        self._cells = cells
        self._threads = threads
        self._blocks: dict[bytes, ColumnBlock] = {}

    def block(self, columns: np.ndarray) -> ColumnBlock:
        if columns.tobytes() not in self._blocks:
            self._blocks[columns.tobytes()] = ColumnBlock(self.marginals, columns, self._cells)
        return self._blocks[columns.tobytes()]

    def component(self, blocks: ChainsByBlock) -> Component:
        """What chains that ran on this scale say of the cells to predict."""
        _, columns = self._cells
        normals = normals_of(blocks, len(columns), self._threads)
        return component_of(self.marginals.curves, normals, columns, self._variables, self._threads)


class TrainingSet:
    """A whole problem, whose wanted gaps are to be predicted, or one with some readings `hidden`, to predict those.

    The marginals know nothing of the hidden readings.
    """

    def __init__(self, problem: Problem, threads: int, hidden: np.ndarray | None = None) -> None:
        self.problem = problem
        self.cells = problem.cells if hidden is None else positions_of(hidden)
        self._values = problem.values if hidden is None else np.where(hidden, np.nan, problem.values)
        self._threads = threads
        self.ranks = ScoreScale(problem, self._values, self.cells, smoothed=False, threads=threads)

    @cached_property
    def smooth(self) -> ScoreScale:
        return ScoreScale(self.problem, self._values, self.cells, smoothed=True, threads=self._threads)

    @cached_property
    def column_means(self) -> np.ndarray:
        """Exact for a constant column."""
        lowest = np.fmin.reduce(self._values, axis=0, initial=np.inf)
        return lowest + np.nanmean(self._values - lowest, axis=0)

    @cached_property
    def plain(self) -> Component:
        """Each column's own distribution, whatever the row."""
        _, columns = self.cells
        return Component(self.ranks.marginals.curves, standard_normals(len(columns)), self.column_means[columns])

    def trial(self, components: list[Component]) -> Trial:
        """The hidden readings, beside what these components say of them."""
        rows, columns = self.cells
        actual = self.problem.values[rows, columns]
        return Trial(rows, columns, actual, self.column_means[columns], components, self.problem.variables)

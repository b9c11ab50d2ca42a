"""A problem as the chains see it: whole, or with some readings hidden."""

from functools import cached_property

import numpy as np

from bbgc_core.chain import Block
from bbgc_core.marginals import Marginals
from bbgc_core.members import Member, normals_of
from bbgc_core.predictive import Component, component_of
from bbgc_core.problem import Positions, Problem, positions_of


class Scale:
    """One set of marginals, and the blocks of columns that have been laid out on it."""

    def __init__(self, problem: Problem, values: np.ndarray, cells: Positions, smoothed: bool, threads: int) -> None:
        self._variables, self._cells, tails = problem.variables, cells, problem.settings.model != "paper"
        self.marginals = Marginals.fit(values, problem.censored, problem.variables, smoothed, tails, threads)
        self._threads = threads
        self._blocks: dict[bytes, Block] = {}

    def block(self, columns: np.ndarray) -> Block:
        if columns.tobytes() not in self._blocks:
            self._blocks[columns.tobytes()] = Block(self.marginals, columns, self._cells)
        return self._blocks[columns.tobytes()]

    def component(self, member: Member) -> Component:
        normals = normals_of(member, len(self._cells[1]), self._threads)
        return component_of(self.marginals.curves, normals, self._cells[1], self._variables, self._threads)


class View:
    """With readings hidden, those are the wanted cells, and the marginals know nothing of them."""

    def __init__(self, problem: Problem, threads: int, hidden: np.ndarray | None = None) -> None:
        self._values = problem.values if hidden is None else np.where(hidden, np.nan, problem.values)
        self.problem, self.cells = problem, problem.cells if hidden is None else positions_of(hidden)
        self._threads = threads
        self.ranks = Scale(problem, self._values, self.cells, smoothed=False, threads=threads)

    @cached_property
    def smooth(self) -> Scale:
        return Scale(self.problem, self._values, self.cells, smoothed=True, threads=self._threads)

    @cached_property
    def column_means(self) -> np.ndarray:
        """Exact for a constant column."""
        lowest = np.fmin.reduce(self._values, axis=0, initial=np.inf)
        return lowest + np.nanmean(self._values - lowest, axis=0)

    @cached_property
    def plain(self) -> Component:
        """Each column's own distribution, whatever the row."""
        columns = self.cells[1]
        return Component(self.ranks.marginals.curves, normals_of([], len(columns)), self.column_means[columns])

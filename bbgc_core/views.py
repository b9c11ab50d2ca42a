"""A problem as the chains see it: whole, or with some readings hidden."""

from functools import cached_property

import numpy as np

from bbgc_core.chain import Block
from bbgc_core.marginals import Marginals
from bbgc_core.members import Member, normals_of
from bbgc_core.predictive import Component, component_of
from bbgc_core.problem import Problem, positions_of


class View:
    """With readings hidden, those are the wanted cells, and the marginals know nothing of them."""

    def __init__(self, problem: Problem, hidden: np.ndarray | None = None) -> None:
        values = problem.values if hidden is None else np.where(hidden, np.nan, problem.values)
        self.problem, self.cells = problem, problem.cells if hidden is None else positions_of(hidden)
        self.marginals = Marginals.fit(values, problem.censored, problem.variables, problem.settings.model == "paper")
        self.column_means = column_means(values)
        self._blocks: dict[bytes, Block] = {}

    def block(self, columns: np.ndarray) -> Block:
        if columns.tobytes() not in self._blocks:
            self._blocks[columns.tobytes()] = Block(self.marginals, columns, self.cells)
        return self._blocks[columns.tobytes()]

    @cached_property
    def plain(self) -> Component:
        """Each column's own distribution, whatever the row."""
        columns = self.cells[1]
        return Component(self.marginals.ranked, normals_of([], len(columns)), self.column_means[columns])

    def component(self, member: Member) -> Component:
        normals = normals_of(member, len(self.cells[1]))
        return component_of(self.marginals.curves, normals, self.cells[1], self.problem.variables)


def column_means(values: np.ndarray) -> np.ndarray:
    """Exact for a constant column."""
    lowest = np.fmin.reduce(values, axis=0, initial=np.inf)
    return lowest + np.nanmean(values - lowest, axis=0)

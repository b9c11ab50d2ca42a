"""The readings that a fit may learn from, and the cells that it has to predict."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bbgc_core.constraints.imposing import Constraints
from bbgc_core.evidence.holdout import Fold
from bbgc_core.evidence.trials import Trial
from bbgc_core.inputs.levels import StratumLevels
from bbgc_core.inputs.problem import Positions, Problem, positions_of
from bbgc_core.inputs.variables import sd_of_few_equal
from bbgc_core.marginals.curves import Marginals
from bbgc_core.marginals.kernels import VALUE_GRID
from bbgc_core.sampler.blocks import ColumnBlock
from bbgc_core.sampler.predictive import Component, component_of
from bbgc_core.sampler.runs import ChainsByBlock, normals_of, standard_normals


class TrainingSet:
    """A whole problem, whose wanted gaps are to be predicted, or one with a `fold` hidden, to predict that.

    The marginals and the strata's levels know nothing of the hidden readings.

    Attributes:
        stratum: Each row's. To the paper's model all rows are one.
        cells: Those to predict.
        unread: A mask of the cells whose stratum has no reading. A fold does not score those.
        values: (n, p), the readings, standardised by stratum.
        censored: The stated bounds, standardised likewise.
    """

    def __init__(
        self, problem: Problem, threads: int, fold: Fold | None = None, columns: np.ndarray | None = None
    ) -> None:
        """`columns` are the positions of the only ones that chains will run on or that are scored. None for all."""
        self._columns = columns
        self.problem = problem
        self.threads = threads
        self.stratum = problem.stratum * (problem.settings.model != "paper")
        self._hidden = None if fold is None else fold.hidden
        self.readings = problem.readings if fold is None else np.where(fold.hidden, np.nan, problem.readings)
        self.levels = StratumLevels.fit(self.readings, self.stratum, problem.context.order, problem.variables.ordinal)
        self.values = self.levels.standardise(self.readings, self.stratum)
        self.censored = None if problem.censored is None else self.levels.standardise(problem.censored, self.stratum)
        self.cells: Positions = problem.cells if fold is None else positions_of(fold.scored & ~self.lacking)
        self.unread = self._by_cell(self.levels.unread)

    @cached_property
    def smooth(self) -> "ScoreScale":
        return ScoreScale(self, standardised=True, smoothed=True, columns=self._columns)

    @cached_property
    def ranks(self) -> "ScoreScale":
        """The paper's scale, which takes no notice of strata."""
        return ScoreScale(self, standardised=False, smoothed=False, columns=self._columns)

    @cached_property
    def lacking(self) -> np.ndarray:
        """(n, p): the cells of a variable that the row's stratum has no reading of."""
        return self.levels.unread[self.stratum]

    @cached_property
    def column_means(self) -> np.ndarray:
        return _means(self.readings)

    @cached_property
    def plain(self) -> Component:
        """Each column's own distribution in the row's stratum, whatever else is known of the row."""
        _, columns = self.cells
        scored = np.flatnonzero(self.problem.scored)
        is_as_ranks = not self.levels.standardised.any() and len(scored) > self.values.shape[1] / 2
        scale = self.ranks if is_as_ranks else ScoreScale(self, standardised=True, smoothed=False, columns=scored)
        means = _means(self.values)
        curves = scale.marginals.curves + sd_of_few_equal(self.problem.readings)[:, None] * VALUE_GRID
        # A value that never varied needs some spread, which can be widened for a stratum that may have another.
        flat = (curves[:, 0] == curves[:, -1]) & self.levels.unread.any(axis=0)
        curves[flat] += 1e-9 * self.levels.doubt.max(axis=0)[flat, None] * VALUE_GRID
        component = Component(curves, standard_normals(len(columns)), means[columns])
        return self._placed(component, standardised=True, knows_levels=False)

    def component(
        self, curves: np.ndarray, normals: np.ndarray, standardised: bool, knows_levels: bool = False
    ) -> Component:
        """What a structure says of the cells, in the variables' own units.

        Args:
            curves: (p, 513), from scores to values.
            normals: (2, cells), the mean and sd of each cell's score.
            standardised: Whether the curves lead to standardised values.
            knows_levels: Whether the normals already allow for the doubt about a stratum's level.
        """
        _, columns = self.cells
        variables = self.problem.variables
        normals[:, self.unread & variables.ordinal[columns]] = [[0], [1]]
        free = self.levels.standardised & standardised
        variables = replace(variables, low=np.where(free, -np.inf, variables.low))
        variables = replace(variables, high=np.where(free, np.inf, variables.high))
        component = component_of(curves, normals, columns, variables, self.threads)
        return self._placed(component, standardised, knows_levels or not standardised)

    def trial(self, components: list[Component], constraints: Constraints) -> Trial:
        """The hidden readings, beside what these components and constraints say of them."""
        rows, columns = self.cells
        actual = self.problem.values[rows, columns]
        spread = self._by_cell(self.levels.spread)
        assert self._hidden is not None
        baseline = self.column_means[columns]
        variables = self.problem.variables
        known = np.where(self._hidden, np.nan, self.problem.possible_values)
        constrained = constraints.on(known, self.cells, variables)
        return Trial(rows, columns, self._hidden, actual, baseline, spread, components, variables, constrained)

    def draw_unknown_levels(self, deviates: np.ndarray, rng: np.random.Generator) -> None:
        """Gives a new deviate, in place, to the cells that no structure samples, or whose level is a guess.

        The cells of one stratum and variable share theirs, as their doubt is about what they have in common.
        """
        _, columns = self.cells
        guessed = (self.unread & ~self.problem.variables.ordinal[columns]) | ~np.isin(columns, self.problem.varying)
        if guessed.any() and self.problem.settings.model != "paper":
            deviates[guessed] = self._by_cell(rng.standard_normal(self.levels.level.shape))[guessed]

    def _placed(self, component: Component, standardised: bool, knows_levels: bool) -> Component:
        if not (self.levels.standardised.any() or self.unread.any()):
            return component
        _, columns = self.cells
        doubt = self._by_cell(self.levels.doubt) * ~self.problem.variables.ordinal[columns]
        if knows_levels:
            doubt *= self.unread
        level = self._by_cell(self.levels.level) if standardised else np.zeros(len(columns))
        spread = self._by_cell(self.levels.spread) if standardised else np.ones(len(columns))
        return component.placed(columns, level, spread, doubt)

    def _by_cell(self, by_stratum: np.ndarray) -> np.ndarray:
        rows, columns = self.cells
        return by_stratum[self.stratum[rows], columns]


class ScoreScale:
    """One set of marginals, and the blocks of columns that have been laid out on it.

    Attributes:
        standardised: Whether its curves lead to values that are standardised by stratum.
    """

    def __init__(self, training: TrainingSet, standardised: bool, smoothed: bool, columns: np.ndarray | None) -> None:
        problem = training.problem
        values = training.values if standardised else training.readings
        censored = training.censored if standardised else problem.censored
        tails = problem.settings.model != "paper"
        ordinal = problem.variables.ordinal
        self.marginals = Marginals.fit(values, censored, ordinal, smoothed, tails, training.threads, columns)
        self._training = training
        self.standardised = standardised
        self._blocks: dict[bytes, ColumnBlock] = {}

    def block(self, columns: np.ndarray) -> ColumnBlock:
        if columns.tobytes() not in self._blocks:
            self._blocks[columns.tobytes()] = ColumnBlock(self.marginals, columns, self._training.cells)
        return self._blocks[columns.tobytes()]

    def component(self, blocks: ChainsByBlock) -> Component:
        """What chains that ran on this scale say of the cells to predict."""
        training = self._training
        normals = normals_of(blocks, len(training.cells[1]), training.threads)
        return training.component(self.marginals.curves, normals, self.standardised)


def _means(values: np.ndarray) -> np.ndarray:
    """Exact for a constant column."""
    lowest = np.fmin.reduce(values, axis=0, initial=np.inf)
    return lowest + np.nanmean(values - lowest, axis=0)

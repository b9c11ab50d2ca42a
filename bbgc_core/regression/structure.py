"""The regression as one structure of a table: a process for each sampled variable, on its values or on its scores."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bbgc_core.inputs.problem import Positions
from bbgc_core.marginals.curves import UNBOUNDED, Marginals
from bbgc_core.marginals.kernels import VALUE_GRID
from bbgc_core.regression.process import GaussianProcess, LocalFit, Units
from bbgc_core.regression.shares import Targets
from bbgc_core.regression.siblings import borrowed_drift, given_the_others, residual_correlation
from bbgc_core.sampler.runs import standard_normals
from bbgc_core.threads import map_on_threads

_NEARLY_NORMAL = 0.995  # The correlation of values and scores from which only values are tried.
_STRAIGHT_REACH = 8.0  # A straight curve spans this many times the usual range of scores, to hold an excursion.
_BENDS_UP_TO = 1.2  # In scores.
_FARTHEST_BOUND = 4.0


@dataclass(frozen=True)
class SampledVariable:
    """One column, standardised by stratum."""

    column: int
    values: np.ndarray  # (n,): NaN at gaps
    censored: np.ndarray | None  # (2, n)
    ordinal: bool
    units: Units

    @cached_property
    def marginals(self) -> Marginals:
        censored = None if self.censored is None else self.censored[:, :, None]
        return Marginals.fit(self.values[:, None], censored, np.array([self.ordinal]), True, True)

    @property
    def is_skewed(self) -> bool:
        """Whether it is so far from normal that its scores make another model than its values do."""
        scores = _Scale.of(self, straight=False).targets.observed
        values = _Scale.of(self, straight=True).targets.observed
        return bool(np.corrcoef(scores, values)[0, 1] < _NEARLY_NORMAL)


@dataclass(frozen=True)
class _Scale:
    """A variable's readings as the process takes them, and the way back to values."""

    rows: np.ndarray
    targets: Targets
    curve: np.ndarray
    reach: float  # What one unit of the curve's scores is to the process.

    @classmethod
    def of(cls, variable: SampledVariable, straight: bool) -> "_Scale":
        marginals = variable.marginals
        rows = np.flatnonzero(~np.isnan(marginals.scores[:, 0]))
        if not marginals.smooth[0]:
            targets = Targets.of(marginals.scores[rows, 0].astype(float), marginals.bounds[:, rows, 0].astype(float))
            return cls(rows, targets, marginals.curves[0], 1.0)

        if straight:
            size = np.nanmax(np.abs(variable.values))  # Squares of very large values would overflow.
            curve = (
                np.nanmean(variable.values) + size * np.nanstd(variable.values / size) * _STRAIGHT_REACH * VALUE_GRID
            )
            reach = _STRAIGHT_REACH
        else:
            curve = _with_straight_tails(marginals.curves[0])
            reach = 1.0
        observed = reach * np.interp(variable.values[rows], curve, VALUE_GRID)
        bounds = np.zeros((2, len(rows)))
        if variable.censored is not None and (stated := np.isnan(variable.values[rows])).any():
            given = variable.censored[:, rows[stated]]
            scores = (reach * np.interp(given, curve, VALUE_GRID)).clip(-_FARTHEST_BOUND, _FARTHEST_BOUND)
            lower, upper = scores
            observed[stated] = np.nanmean(scores, axis=0)
            lower = np.nan_to_num(lower, nan=-UNBOUNDED)
            bounds[:, stated] = lower, np.maximum(np.nan_to_num(upper, nan=UNBOUNDED), lower + 0.01)
        return cls(rows, Targets.of(observed, bounds), curve, reach)


def _with_straight_tails(curve: np.ndarray) -> np.ndarray:
    """A skewed curve is steep where readings are few, and would turn a score that is a little off into a wild value."""
    slopes = np.interp(VALUE_GRID.clip(-_BENDS_UP_TO, _BENDS_UP_TO), VALUE_GRID, np.gradient(curve))
    straightened = np.cumsum(slopes)
    middle = len(curve) // 2
    return straightened + curve[middle] - straightened[middle]


class VariableFit:
    """One sampled variable's process, and what it says of the rows that are asked about.

    Attributes:
        curve: From scores to the variable's standardised values.
        reach: What one unit of those scores is to the process.
        normals: (2, n), the mean and sd of each asked row's score.
        residuals: (n,), how far each reading is from what the others imply, in sd. NaN elsewhere.
        misses: (n,), the same on the process's scale.
        drift: (n,), on that scale, at the readings and the asked rows.
    """

    def __init__(self, variable: SampledVariable, scale: _Scale, asked: np.ndarray, like: "VariableFit | None") -> None:
        self.curve = scale.curve
        self.reach = scale.reach
        start = None if like is None else like.process
        self.process: GaussianProcess = GaussianProcess(variable.units, scale.rows, scale.targets, asked, start)
        self.parts: list[LocalFit] = self.process.around(asked)
        self.normals = np.full((2, len(variable.values)), np.nan)
        self.residuals = np.full(len(variable.values), np.nan)
        self.misses = self.residuals.copy()
        self.drift = self.residuals.copy()
        for part in self.parts:
            self.misses[part.rows] = part.misses
            self.drift[part.rows] = part.drift_at_readings
            self.drift[part.asked] = part.drift
            self.normals[:, part.asked] = part.mean / scale.reach, part.sd / scale.reach
            self.residuals[part.rows] = part.residuals


class Regression:
    """What the regression says of some cells of the sampled variables.

    Attributes:
        fits: By column.
    """

    def __init__(
        self,
        sets: list[list[SampledVariable]],
        cells: Positions,
        on_values: bool,
        threads: int,
        like: "Regression | None" = None,
    ) -> None:
        """Fits each variable of the sets.

        Args:
            sets: Those that are measured together.
            cells: The cells to estimate, in any columns.
            on_values: If so physics adds up, and an excursion keeps its size. Levels are always taken as scores.
            threads: How many may be used.
            like: A regression on nearly the same readings, to start from.
        """
        self.sets = sets
        self.on_values = on_values
        self._rows, self._columns = cells
        self._sets = [[variable.column for variable in variables] for variables in sets]

        def fit(variable: SampledVariable) -> VariableFit:
            asked = self._rows[self._columns == variable.column]
            earlier = None if like is None else like.fits[variable.column]
            return VariableFit(variable, _Scale.of(variable, on_values), asked, earlier)

        variables = [variable for variables in sets for variable in variables]
        fits = map_on_threads(fit, variables, threads)
        self.fits = {variable.column: own for variable, own in zip(variables, fits, strict=True)}

    @property
    def cells(self) -> np.ndarray:
        """A mask of the cells that it estimates."""
        return np.isin(self._columns, list(self.fits))

    def normals(self) -> np.ndarray:
        """(2, cells): the mean and sd of each cell's score. Standard normal in the columns that are not sampled."""
        normals = standard_normals(len(self._rows))
        for columns, correlation in zip(self._sets, self._correlations, strict=True):
            fits = [self.fits[column] for column in columns]
            residuals = np.transpose([fit.residuals for fit in fits])
            drifts = np.array([fit.drift for fit in fits])
            borrowed = borrowed_drift(drifts, np.array([fit.misses for fit in fits]), fits[0].process.likeness.tools)
            for place, column in enumerate(columns):
                cells = np.flatnonzero(self._columns == column)
                mean, sd = self.fits[column].normals[:, self._rows[cells]]
                shift, left = given_the_others(residuals[self._rows[cells]], correlation, place)
                if all(part.among_readings for part in fits[place].parts):
                    mean += borrowed[place, self._rows[cells]] / fits[place].reach
                normals[:, cells] = mean + sd * shift, sd * left
        return normals

    def deviates(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Endless joint draws of the cells, in sd from their means. 0 in the columns that are not sampled."""
        roots = [np.linalg.cholesky(correlation) for correlation in self._correlations]
        while True:
            deviates = np.zeros(len(self._rows))
            for columns, root in zip(self._sets, roots, strict=True):
                table = root @ rng.standard_normal((len(columns), len(self.fits[columns[0]].residuals)))
                for column, by_row in zip(columns, table, strict=True):
                    for part in self.fits[column].parts:
                        by_row[part.asked] = part.deviates(by_row[part.asked])
                    cells = self._columns == column
                    deviates[cells] = by_row[self._rows[cells]]
            yield deviates

    @cached_property
    def _correlations(self) -> list[np.ndarray]:
        """For each set, between its variables' residuals."""
        return [residual_correlation(np.array([self.fits[column].residuals for column in own])) for own in self._sets]

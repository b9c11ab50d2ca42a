"""Step C: each gap's distribution, on the scale of values.

A structure gives a gap a normal distribution of scores, and its curve turns that into values. The weighted model
averages the structures' quantiles. So one increasing function takes a standard normal *deviate* to a value, and
intervals, probabilities and draws all come from it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from bbgc_core.inputs.variables import Variables
from bbgc_core.marginals.kernels import add_values
from bbgc_core.sampler.tabulated import TabulatedCells
from bbgc_core.threads import map_on_threads, spans

CALIBRATED_LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.99])
KNOTS = np.r_[0, ndtri(0.5 + CALIBRATED_LEVELS / 2)]  # The deviates at which those intervals end.
_CELLS_AT_ONCE = 4096
_FARTHEST = 8.0
_IMPLAUSIBLE = 4.0


class _Quadrature(NamedTuple):
    """Integrates over a standard normal deviate. Even spacing copes with kinks and steps, unlike Gauss-Hermite's."""

    nodes: np.ndarray  # (1, q)
    weights: np.ndarray  # (q,)

    @classmethod
    def of(cls, count: int) -> "_Quadrature":
        nodes = np.linspace(-4.5, 4.5, count)
        density = np.exp(-(nodes**2) / 2)
        return cls(nodes[None], density / density.sum())


_COARSE = _Quadrature.of(37)
_FINE = _Quadrature.of(289)


@dataclass(frozen=True)
class Calibration:
    """How far the distributions are widened or narrowed. `evidence.calibration` learns it."""

    shape: np.ndarray  # What the deviates at `KNOTS` become.
    widths: np.ndarray  # (p,)

    @classmethod
    def none(cls, p: int) -> "Calibration":
        """Leaves the distributions of p variables as they are."""
        return cls(KNOTS, np.ones(p))

    def apply(self, deviates: np.ndarray) -> np.ndarray:
        """The deviates under `shape`. The same array comes back if that changes nothing."""
        if np.array_equal(self.shape, KNOTS):
            return deviates
        sizes = np.abs(deviates)
        beyond = self.shape[-1] / KNOTS[-1] * np.maximum(sizes - KNOTS[-1], 0)
        return np.copysign(np.interp(sizes, KNOTS, self.shape) + beyond, deviates)


@dataclass(frozen=True)
class Component:
    """What one structure says of some cells."""

    curves: np.ndarray  # (p, 513)
    normals: np.ndarray  # (2, cells): mean and sd of the score
    means: np.ndarray  # (cells,): of the value
    placing: np.ndarray | None = None  # (2, cells): a level and a spread, if value = level + spread × curve

    def take(self, cells: np.ndarray | slice) -> "Component":
        placing = None if self.placing is None else self.placing[:, cells]
        return Component(self.curves, self.normals[:, cells], self.means[cells], placing)

    def placed(self, columns: np.ndarray, level: np.ndarray, spread: np.ndarray, doubt: np.ndarray) -> "Component":
        """Each distribution moved to `level + spread × value`, then widened about its mean by an sd of `doubt`."""
        ends = np.zeros((len(columns), 2))
        normals = np.ascontiguousarray(self.normals)
        add_values(self.curves, columns, normals, np.ones(len(self.curves)), np.array([[-1.0, 1.0]]), ends)
        sd = spread * (ends[:, 1] - ends[:, 0]) / 2
        widened = spread * np.hypot(1, np.divide(doubt, sd, out=np.zeros(len(sd)), where=sd > 0))
        means = level + spread * self.means
        return Component(self.curves, self.normals, means, np.array([level + (spread - widened) * self.means, widened]))


def component_of(
    curves: np.ndarray, normals: np.ndarray, columns: np.ndarray, variables: Variables, threads: int = 1
) -> Component:
    """The component with these curves and normals, for cells in the sorted `columns`. It works their means out."""
    p = len(curves)
    means = np.zeros(len(columns))
    alone = Predictive(columns, variables, [Component(curves, normals, means)], np.ones((1, p)), Calibration.none(p))

    def integrate(batch: tuple[np.ndarray, _Quadrature]) -> None:
        cells, rule = batch
        means[cells] = alone.take(cells).unrounded(rule.nodes) @ rule.weights

    map_on_threads(integrate, alone.batches(), threads)
    return Component(curves, normals, means.clip(curves[columns, 0], curves[columns, -1]))


class _Truncation(NamedTuple):
    """Of the cells with a stated bound: the deviates that the bounds leave, and how far the values are moved."""

    start: np.ndarray
    end: np.ndarray
    shift: np.ndarray


@dataclass(frozen=True)
class Predictive:
    """The distribution of each of some cells. Every method returns one entry, or one row, a cell."""

    columns: np.ndarray  # (cells,), sorted
    variables: Variables
    components: list[Component]
    weights: np.ndarray  # (components, p)
    calibration: Calibration
    censored: np.ndarray | None = None  # (2, cells): stated bounds, NaN where there is none
    widening: np.ndarray | None = None  # (cells,): of a novel unit's sd
    tabulated: TabulatedCells | None = None  # The cells that have another distribution than the components give.

    def take(self, cells: np.ndarray | slice) -> "Predictive":
        """Of those cells alone, which must be in rising order."""
        components = [component.take(cells) for component in self.components]
        censored = None if self.censored is None else self.censored[:, cells]
        widening = None if self.widening is None else self.widening[cells]
        tabulated = None
        if self.tabulated is not None:
            chosen = np.arange(*cells.indices(len(self.columns))) if isinstance(cells, slice) else cells
            tabulated = self.tabulated.among(chosen)
        columns = self.columns[cells]
        return replace(
            self, columns=columns, components=components, censored=censored, widening=widening, tabulated=tabulated
        )

    @cached_property
    def mean(self) -> np.ndarray:
        """Calibration changes the spread only: this is the weighted mean that the held-out cells chose."""
        mean = np.zeros(len(self.columns))
        for weights, component in zip(self.weights, self.components, strict=True):
            mean += weights[self.columns] * component.means
        mean = mean.clip(self.variables.low[self.columns], self.variables.high[self.columns])
        if len(self.stated):
            values = self.take(self.stated).at(_FINE.nodes)
            mean[self.stated] = np.clip(values @ _FINE.weights, values[:, 0], values[:, -1])
        if self.tabulated is not None:
            mean[self.tabulated.cells] = self.tabulated.mean
        return mean

    @cached_property
    def completed(self) -> np.ndarray:
        """The mean, as a value that the variable can take."""
        completed = self._valid(self.mean[:, None])[:, 0]
        if self.tabulated is not None:
            completed[self.tabulated.cells] = self.tabulated.completed
        return completed

    def sd(self, threads: int) -> np.ndarray:
        sd = np.empty(len(self.columns))
        mean = self.mean

        def integrate(batch: tuple[np.ndarray, _Quadrature]) -> None:
            cells, rule = batch
            errors = self.take(cells).at(rule.nodes) - mean[cells, None]
            # Squares of very large or small values would leave the range of floats.
            size = np.maximum(np.abs(errors[:, [0, -1]]).max(axis=1), np.finfo(float).tiny)
            sd[cells] = size * np.sqrt((errors / size[:, None]) ** 2 @ rule.weights)

        map_on_threads(integrate, self.batches(), threads)
        return sd

    def interval(self, deviate: float, threads: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """From -deviate to deviate, stretched to hold the completed value where skew leaves that outside."""
        lower = self.completed.copy()
        upper = self.completed.copy()

        def stretch(cells: slice) -> None:
            ends = self.take(cells).at(np.array([[-deviate, deviate]]))
            lower[cells] = np.minimum(ends[:, 0], lower[cells])
            upper[cells] = np.maximum(ends[:, 1], upper[cells])

        map_on_threads(stretch, spans(len(self.columns)), threads)
        return lower, upper

    def chance_outside(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """P(cell < lower) + P(cell > upper)."""
        chances = ndtr(self.deviates_of(lower)) + ndtr(-self.deviates_of(upper, inclusive=True))
        return chances.round(12).clip(0, 1)

    def deviates_of(self, values: np.ndarray, inclusive: bool = False) -> np.ndarray:
        """Where each cell's distribution passes its value: Φ of this is P(cell < value), or ≤ if inclusive."""
        deviates = np.zeros(len(self.columns))
        step = _FARTHEST
        for _ in range(18):
            step /= 2
            reached = self.at(deviates[:, None])[:, 0]
            deviates += np.where(reached <= values if inclusive else reached < values, step, -step)
        return deviates

    def at(self, deviates: np.ndarray) -> np.ndarray:
        """(cells, q): the values that the variables can take, at deviates (cells, q) or (1, q)."""
        values = self._of_components(deviates)
        if self.tabulated is not None:
            values[self.tabulated.cells] = self.tabulated.at(deviates, self.columns, self.variables)
            if self.censored is not None:  # The nearest level may lie beyond a stated bound.
                values = np.fmin(np.fmax(values, self.censored[0, :, None]), self.censored[1, :, None])
        return values

    def _of_components(self, deviates: np.ndarray) -> np.ndarray:
        if not len(cells := self.stated):
            return self._valid(self.unrounded(deviates))
        start, end, shift = self._truncation
        deviates = np.broadcast_to(deviates, (len(self.columns), deviates.shape[1])).copy()
        deviates[cells] = _between(deviates[cells], start[:, None], end[:, None])
        values = self.unrounded(deviates)
        values[cells] += shift[:, None]
        return self._valid(values)

    def unrounded(self, deviates: np.ndarray) -> np.ndarray:
        """As `at`, but not rounded to levels or whole numbers, and with no regard to stated bounds."""
        values = np.zeros((len(self.columns), deviates.shape[1]))
        calibrated = self.calibration.apply(deviates)
        if calibrated is not deviates and (stepped := self.variables.ordinal[self.columns]).any():
            calibrated = np.where(stepped[:, None], deviates, calibrated)
        calibrated = np.ascontiguousarray(calibrated)
        for component, normals, weights in zip(self.components, self._normals, self.weights, strict=True):
            if component.placing is None:
                add_values(component.curves, self.columns, normals, weights, calibrated, values)
                continue
            level, spread = component.placing
            own = np.zeros_like(values)
            add_values(component.curves, self.columns, normals, weights, calibrated, own)
            values += (weights[self.columns] * level)[:, None] + spread[:, None] * own
        return values.clip(self.variables.low[self.columns, None], self.variables.high[self.columns, None], out=values)

    @cached_property
    def stated(self) -> np.ndarray:
        """The cells with a stated bound."""
        return np.zeros(0, int) if self.censored is None else np.flatnonzero(~np.isnan(self.censored).all(axis=0))

    def batches(self) -> list[tuple[np.ndarray, _Quadrature]]:
        """A few cells at a time, with a rule that is fine enough to integrate over their deviates."""
        stepped = self.variables.ordinal[self.columns]
        return [
            (chosen[start : start + _CELLS_AT_ONCE], rule)
            for chosen, rule in ((np.flatnonzero(~stepped), _COARSE), (np.flatnonzero(stepped), _FINE))
            for start in range(0, len(chosen), _CELLS_AT_ONCE)
        ]

    @cached_property
    def _normals(self) -> list[np.ndarray]:
        """An average of levels is no level. In ordinal columns the structures are pooled on the scale of scores."""
        normals = np.array([component.normals for component in self.components], order="C")
        if len(normals) > 1:
            stepped = self.variables.ordinal[self.columns]
            weights = self.weights[:, self.columns[stepped]]
            means = normals[:, 0, stepped]
            sds = normals[:, 1, stepped]
            mean = (weights * means).sum(axis=0)
            normals[:, :, stepped] = mean, np.sqrt((weights * (sds**2 + (means - mean) ** 2)).sum(axis=0))
        normals[:, 1] *= self.calibration.widths[self.columns]
        if self.widening is not None:
            normals[:, 1] *= self.widening
        return list(normals)

    def _valid(self, values: np.ndarray) -> np.ndarray:
        values = self.variables.nearest_valid(values, self.columns)
        if self.censored is None:
            return values
        lowest, highest = self._allowed
        return values.clip(lowest[:, None], highest[:, None])

    @cached_property
    def _allowed(self) -> tuple[np.ndarray, np.ndarray]:
        """What both the stated bounds and the variable's own range allow: whole numbers, where there is room."""
        assert self.censored is not None
        lowest = np.fmax(self.censored[0], self.variables.low[self.columns])
        highest = np.fmin(self.censored[1], self.variables.high[self.columns])
        return self.variables.whole_limits(lowest, highest, self.columns)

    @cached_property
    def _truncation(self) -> _Truncation:
        """A bound beyond the model's reach has the model moved to it, and cut off again where the valid range ends."""
        assert self.censored is not None
        free = replace(self.take(self.stated), censored=None, tabulated=None)
        lower, upper = self.censored[:, self.stated]
        start = free.deviates_of(np.nan_to_num(lower, nan=-np.inf))
        end = np.where(np.isnan(upper), _FARTHEST, free.deviates_of(upper, inclusive=True))
        above = start > _IMPLAUSIBLE
        below = end < -_IMPLAUSIBLE
        middle = free.unrounded(np.zeros((1, 1)))[:, 0]
        shift = np.select([above, below], [lower - middle, upper - middle], 0)
        if (above | below).any():
            lowest, highest = (limit[self.stated] - shift for limit in self._allowed)
            start = np.select([above, below], [0, free.deviates_of(lowest).clip(max=0)], start)
            end = np.select([above, below], [free.deviates_of(highest, inclusive=True).clip(min=0), 0], end)
        return _Truncation(start, end, shift)


def _between(deviates: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Standard normal deviates, carried to the same quantiles of the normal truncated to start and end."""
    side = np.where(start + end > 0, -1, 1)
    logs = np.logaddexp(log_ndtr(side * start) + log_ndtr(-deviates), log_ndtr(side * end) + log_ndtr(deviates))
    return np.clip(side * ndtri_exp(np.minimum(logs, 0)), start, end)

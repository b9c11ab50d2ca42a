"""Step C: each gap's distribution, on the scale of values.

A structure gives a gap a normal distribution of scores, and its curve turns that into values. The weighted model
averages the structures' quantiles. So one increasing function takes a standard normal *deviate* to a value, and
intervals, probabilities and draws all come from it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from bbgc_core.calibration import Calibration
from bbgc_core.kernels.curves import add_values
from bbgc_core.threads import each, spans
from bbgc_core.variables import Variables

_CELLS_AT_ONCE = 4096
_FARTHEST = 8.0
_IMPLAUSIBLE = 4.0


Rule = tuple[np.ndarray, np.ndarray]  # Nodes (1, q) and weights (q,).


def _rule(count: int) -> Rule:
    """Even spacing copes with kinks and steps, which Gauss-Hermite nodes do not."""
    nodes = np.linspace(-4.5, 4.5, count)
    return nodes[None], np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()


_COARSE, _FINE = _rule(37), _rule(289)


@dataclass(frozen=True)
class Component:
    """What one structure says of some cells."""

    curves: np.ndarray  # (p, 513)
    normals: np.ndarray  # (2, cells): mean and sd of the score
    means: np.ndarray  # (cells,): of the value

    def take(self, cells: np.ndarray | slice) -> "Component":
        return Component(self.curves, self.normals[:, cells], self.means[cells])


def component_of(
    curves: np.ndarray, normals: np.ndarray, columns: np.ndarray, variables: Variables, threads: int = 1
) -> Component:
    """With the mean of each cell's value worked out."""
    p, means = len(curves), np.zeros(len(columns))
    alone = Predictive(columns, variables, [Component(curves, normals, means)], np.ones((1, p)), Calibration.none(p))

    def integrate(part: tuple[np.ndarray, Rule]) -> None:
        cells, (nodes, weights) = part
        means[cells] = alone.take(cells).unrounded(nodes) @ weights

    each(integrate, alone.parts(), threads)
    return Component(curves, normals, means.clip(curves[columns, 0], curves[columns, -1]))


@dataclass(frozen=True)
class Predictive:
    columns: np.ndarray  # (cells,), sorted
    variables: Variables
    components: list[Component]
    weights: np.ndarray  # (components, p)
    calibration: Calibration
    censored: np.ndarray | None = None  # (2, cells): stated bounds, NaN where there is none

    def take(self, cells: np.ndarray | slice) -> "Predictive":
        components = [component.take(cells) for component in self.components]
        censored = None if self.censored is None else self.censored[:, cells]
        return replace(self, columns=self.columns[cells], components=components, censored=censored)

    def parts(self) -> list[tuple[np.ndarray, Rule]]:
        """A few cells at a time, with a rule to integrate over their deviates."""
        stepped = self.variables.ordinal[self.columns]
        return [
            (chosen[start : start + _CELLS_AT_ONCE], rule)
            for chosen, rule in ((np.flatnonzero(~stepped), _COARSE), (np.flatnonzero(stepped), _FINE))
            for start in range(0, len(chosen), _CELLS_AT_ONCE)
        ]

    @cached_property
    def _normals(self) -> list[np.ndarray]:
        """An average of levels is no level. In ordinal columns the structures are pooled on the scale of scores."""
        normals = np.array([part.normals for part in self.components], order="C")
        if len(normals) > 1:
            stepped = self.variables.ordinal[self.columns]
            weights, means, sds = self.weights[:, self.columns[stepped]], normals[:, 0, stepped], normals[:, 1, stepped]
            mean = (weights * means).sum(axis=0)
            normals[:, :, stepped] = mean, np.sqrt((weights * (sds**2 + (means - mean) ** 2)).sum(axis=0))
        normals[:, 1] *= self.calibration.widths[self.columns]
        return list(normals)

    def unrounded(self, deviates: np.ndarray) -> np.ndarray:
        """(cells, q), from deviates (cells, q) or (1, q). Stated bounds play no part."""
        values, calibrated = np.zeros((len(self.columns), deviates.shape[1])), self.calibration.apply(deviates)
        if calibrated is not deviates and (stepped := self.variables.ordinal[self.columns]).any():
            calibrated = np.where(stepped[:, None], deviates, calibrated)
        for component, normals, weights in zip(self.components, self._normals, self.weights, strict=True):
            add_values(component.curves, self.columns, normals, weights, np.ascontiguousarray(calibrated), values)
        return values.clip(self.variables.low[self.columns, None], self.variables.high[self.columns, None], out=values)

    def at(self, deviates: np.ndarray) -> np.ndarray:
        """The values that the variables can take, at those deviates."""
        if not len(cells := self.stated):
            return self._valid(self.unrounded(deviates))
        start, end, shift = self._truncation
        deviates = np.broadcast_to(deviates, (len(self.columns), deviates.shape[1])).copy()
        deviates[cells] = _between(deviates[cells], start[:, None], end[:, None])
        values = self.unrounded(deviates)
        values[cells] += shift[:, None]
        return self._valid(values)

    def _valid(self, values: np.ndarray) -> np.ndarray:
        values = self.variables.nearest_valid(values, self.columns)
        if self.censored is None:
            return values
        return np.fmin(np.fmax(values, self.censored[0, :, None]), self.censored[1, :, None])

    @cached_property
    def stated(self) -> np.ndarray:
        """The cells with a stated bound."""
        return np.zeros(0, int) if self.censored is None else np.flatnonzero(~np.isnan(self.censored).all(axis=0))

    @cached_property
    def _truncation(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The deviates at which the stated bounds lie. A bound beyond the model's reach has the model moved to it."""
        assert self.censored is not None
        free, (lower, upper) = replace(self.take(self.stated), censored=None), self.censored[:, self.stated]
        start, end = free.deviates_of(np.nan_to_num(lower, nan=-np.inf)), free.deviates_of(upper, inclusive=True)
        end = np.where(np.isnan(upper), _FARTHEST, end)
        above, below, middle = start > _IMPLAUSIBLE, end < -_IMPLAUSIBLE, free.unrounded(np.zeros((1, 1)))[:, 0]
        shift = np.select([above, below], [lower - middle, upper - middle], 0)
        return np.where(above, 0, start), np.where(below, 0, end), shift

    def deviates_of(self, values: np.ndarray, inclusive: bool = False) -> np.ndarray:
        """Where each cell's distribution passes its value: Φ of this is P(cell < value), or ≤ if inclusive."""
        deviates, step = np.zeros(len(self.columns)), _FARTHEST
        for _ in range(18):
            reached, step = self.at(deviates[:, None])[:, 0], step / 2
            deviates += np.where(reached <= values if inclusive else reached < values, step, -step)
        return deviates

    def chance_outside(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        chances = ndtr(self.deviates_of(lower)) + ndtr(-self.deviates_of(upper, inclusive=True))
        return chances.round(12).clip(0, 1)

    @cached_property
    def mean(self) -> np.ndarray:
        """Calibration changes the spread only: this is the weighted mean that the held-out cells chose."""
        mean = np.zeros(len(self.columns))
        for weights, component in zip(self.weights, self.components, strict=True):
            mean += weights[self.columns] * component.means
        mean = mean.clip(self.variables.low[self.columns], self.variables.high[self.columns])
        if len(self.stated):
            values = self.take(self.stated).at(_FINE[0])
            mean[self.stated] = np.clip(values @ _FINE[1], values[:, 0], values[:, -1])
        return mean

    @cached_property
    def completed(self) -> np.ndarray:
        return self._valid(self.mean[:, None])[:, 0]

    def sd(self, threads: int) -> np.ndarray:
        sd, mean = np.empty(len(self.columns)), self.mean

        def integrate(part: tuple[np.ndarray, Rule]) -> None:
            cells, (nodes, weights) = part
            errors = self.take(cells).at(nodes) - mean[cells, None]
            size = np.maximum(np.abs(errors[:, [0, -1]]).max(axis=1), np.finfo(float).tiny)
            sd[cells] = size * np.sqrt((errors / size[:, None]) ** 2 @ weights)

        each(integrate, self.parts(), threads)
        return sd

    def interval(self, deviate: float, threads: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Central, but stretched to hold the completed value where a very skewed distribution leaves it outside."""
        lower, upper = self.completed.copy(), self.completed.copy()

        def stretch(cells: slice) -> None:
            ends = self.take(cells).at(np.array([[-deviate, deviate]]))
            lower[cells], upper[cells] = np.minimum(ends[:, 0], lower[cells]), np.maximum(ends[:, 1], upper[cells])

        each(stretch, spans(len(self.columns)), threads)
        return lower, upper


def _between(deviates: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Standard normal deviates, carried to the same quantiles of the normal truncated to start and end."""
    side = np.where(start + end > 0, -1, 1)
    logs = np.logaddexp(log_ndtr(side * start) + log_ndtr(-deviates), log_ndtr(side * end) + log_ndtr(deviates))
    return np.clip(side * ndtri_exp(np.minimum(logs, 0)), start, end)

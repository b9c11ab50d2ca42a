"""Makes a model's estimates, intervals and draws obey what the readings always did.

1. A gap that relations fix gets that value.
2. A gap in a running total gets its bridge, and the values of step 1 count as readings there.
3. The other gaps in related columns are moved as little as keeps the relations, the least sure the most.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from bbgc_core.constraints.relation_search import find_relations
from bbgc_core.constraints.relations import RelatedGaps, Relations
from bbgc_core.constraints.total_search import find_totals
from bbgc_core.constraints.totals import Bridges, RunningTotal
from bbgc_core.inputs.problem import Positions, Problem
from bbgc_core.inputs.variables import Variables
from bbgc_core.sampler.predictive import Predictive
from bbgc_core.sampler.tabulated import DEVIATES, TabulatedCells, sd_of_quantiles

_FREEST = 1e3
_SUREST = 1e-3


@dataclass(frozen=True)
class Constraints:
    """What a table's readings always obey."""

    relations: Relations | None = None
    totals: list[RunningTotal] = field(default_factory=list)

    @classmethod
    def find(cls, problem: Problem, for_new_rows: bool) -> "Constraints":
        """New rows are each filled alone, so totals are of no use to them."""
        return cls(find_relations(problem), [] if for_new_rows else find_totals(problem))

    def on(
        self, known: np.ndarray, cells: Positions, variables: Variables, censored: np.ndarray | None = None
    ) -> "ConstrainedGaps | None":
        """What they say of some `cells` among the gaps of `known` (n, p). None if there are no constraints.

        `censored` (2, n, p) holds the stated bounds.
        """
        if self.relations is None and not self.totals:
            return None
        return ConstrainedGaps(self, known, cells, variables, censored)


class ConstrainedGaps:
    """Figures by cell are in the order of the cells that were asked about.

    Attributes:
        fixed: A mask of the cells that relations fix.
        settled: A mask of those in which the model has no say: these, and the bridges.
    """

    def __init__(
        self,
        constraints: Constraints,
        known: np.ndarray,
        cells: Positions,
        variables: Variables,
        censored: np.ndarray | None,
    ) -> None:
        self._variables = variables
        self._censored = censored
        self._columns = cells[1]
        self._place = np.full(known.shape, -1, np.int32)
        self._place[cells] = np.arange(len(self._columns))
        self._stated_low, self._stated_high = self._stated_limits(*cells)
        self._low = np.maximum(self._stated_low, variables.low[self._columns])
        self._high = np.minimum(self._stated_high, variables.high[self._columns])
        self.fixed = np.zeros(len(self._columns), bool)
        self._related: list[RelatedGaps] = []
        self._bridges: list[tuple[np.ndarray, Bridges]] = []

        known = known.copy()
        for gaps in list(constraints.relations.gaps_of(known)) if constraints.relations else []:
            self._add_related(gaps, known)
        self.settled = self.fixed.copy()
        for total in constraints.totals:
            if (bridges := total.bridges(known[:, total.column])) is not None:
                self._add_bridges(bridges, total.column)
        touched = self.settled.copy()
        for gaps in self._related:
            places = self._places(gaps)
            touched[places[places >= 0]] = True
        self._touched = np.flatnonzero(touched)
        # A level that was never seen may be the very one that a relation or a count calls for.
        self._whole = variables.whole[self._columns]
        self._levelled = variables.ordinal[self._columns] & ~self.fixed & ~(self.settled & self._whole)

    def imposed_on(self, predictive: Predictive) -> Predictive:
        """The same distributions, but for the cells that the constraints bear on."""
        cells = self._touched
        if not len(cells):
            return predictive
        own = predictive.take(cells)
        quantiles = own.at(DEVIATES[None])
        mean = predictive.mean.copy()
        for places, bridges in self._bridges:
            limits = self._low[places, None], self._high[places, None]
            quantiles[np.searchsorted(cells, places)] = bridges.quantiles(DEVIATES).clip(*limits)
            mean[places] = bridges.mean.clip(self._low[places], self._high[places])
        completed = self._allowed(mean, np.arange(len(mean)))
        whole = self._whole.copy()
        for gaps in self._related:
            places = self._places(gaps)
            asked = places >= 0
            entries = np.searchsorted(cells, places)
            freedom = _freedom(gaps, sd_of_quantiles(quantiles[entries]), asked)
            means = self._nearest(gaps, mean, freedom, rounded=False)
            ends = self._quantiles(gaps, quantiles[entries] - mean[places, None], means, means - mean[places], freedom)
            quantiles[entries[asked]] = ends[asked]
            mean[places[asked]] = means[asked]
            completed[places[asked]] = self._nearest(gaps, mean, freedom, rounded=True)[asked]
            whole[places[asked]] &= ~_is_surely_a_fraction(gaps)[asked]
        table = TabulatedCells(cells, quantiles, mean[cells], completed[cells], whole[cells], self._levelled[cells])
        return replace(predictive, tabulated=table)

    def obeyed_by(self, draw: np.ndarray, table: TabulatedCells, rng: np.random.Generator) -> np.ndarray:
        """A copy of one joint draw of the cells, made to obey. `table` is the one that `imposed_on` made."""
        draw = draw.copy()
        for places, bridges in self._bridges:
            draw[places] = self._allowed(bridges.draw(rng), places)
        sd = np.zeros(len(draw))
        sd[table.cells] = sd_of_quantiles(table.quantiles)
        for gaps in self._related:
            places = self._places(gaps)
            asked = places >= 0
            freedom = _freedom(gaps, sd[places], asked)
            follows = gaps.leaders(freedom)[0] != np.arange(places.shape[1])
            freedom[follows] = _FREEST  # Meeting half way would narrow both.
            draw[places[asked]] = self._nearest(gaps, draw, freedom, rounded=True)[asked]
        return draw

    def _add_related(self, gaps: RelatedGaps, known: np.ndarray) -> None:
        """Notes the fixed values in `known`. A row whose relations call for the impossible is left to the model."""
        low, high = self._stated_limits(gaps.rows[:, None], gaps.columns)
        possible = gaps.values.clip(low, high)
        impossible = gaps.fixed & (np.abs(possible - gaps.values) > 4 * gaps.sd)
        gaps = replace(gaps, values=np.where(gaps.fixed, possible, gaps.values)).take(~impossible.any(axis=1))
        known[gaps.rows[:, None], gaps.columns] = np.where(gaps.fixed, gaps.values, np.nan)
        places = self._places(gaps)
        self.fixed[places[gaps.fixed & (places >= 0)]] = True
        if len(asked := np.flatnonzero((places >= 0).any(axis=1))):
            self._related.append(gaps.take(asked))

    def _add_bridges(self, bridges: Bridges, column: int) -> None:
        places = self._place[bridges.rows, column]
        asked = places >= 0
        if self._censored is not None:
            asked &= np.isnan(self._censored[:, bridges.rows, column]).all(axis=0)
        if asked.any():
            places = places[asked]
            bridges = bridges.take(asked)
            self._bridges.append((places, bridges))
            self.settled[places] = True
            self._low[places], self._high[places] = np.clip(bridges.limits, self._low[places], self._high[places])

    def _places(self, gaps: RelatedGaps) -> np.ndarray:
        """Among the cells, or -1 for a gap that is not asked about."""
        return self._place[gaps.rows[:, None], gaps.columns]

    def _stated_limits(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The caller's. That a variable was never negative does not count against a relation."""
        assert self._variables.valid is not None
        low, high = self._variables.valid.T[:, columns]
        if self._censored is None:
            return low, high
        low = np.fmax(low, self._censored[0, rows, columns])
        high = np.fmin(high, self._censored[1, rows, columns])
        return self._variables.whole_limits(low, high, columns)

    def _allowed(self, values: np.ndarray, places: np.ndarray, rounded: bool = True) -> np.ndarray:
        """The nearest values that these cells can take."""
        if rounded:
            values = self._variables.rounded(values, self._columns[places], self._whole[places], self._levelled[places])
        return values.clip(self._low[places], self._high[places])

    def _nearest(self, gaps: RelatedGaps, by_cell: np.ndarray, freedom: np.ndarray, rounded: bool) -> np.ndarray:
        places = self._places(gaps)
        asked = places >= 0

        def allowed(values: np.ndarray) -> np.ndarray:
            values = values.copy()
            values[asked] = self._allowed(values[asked], places[asked], rounded)
            return values

        values = gaps.nearest(np.where(asked, by_cell[places], gaps.values), freedom, allowed)
        if rounded:
            values = np.where(self._whole[places] & ~_is_surely_a_fraction(gaps), values.round() + 0.0, values)
        return np.where(asked, values.clip(self._stated_low[places], self._stated_high[places]), values)

    def _quantiles(
        self, gaps: RelatedGaps, deviations: np.ndarray, means: np.ndarray, shifts: np.ndarray, freedom: np.ndarray
    ) -> np.ndarray:
        """(rows, m, q), from the model's `deviations` about means that have been shifted to these.

        A model that had to be moved by some sd was wrong about that row, so it is widened by as many.
        """
        places = self._places(gaps)
        sd = sd_of_quantiles(deviations)
        has_spread = (sd > 1e-6 * gaps.spread) & (places >= 0) & ~gaps.fixed
        moved = np.linalg.norm(np.divide(shifts, sd, out=np.zeros(sd.shape), where=has_spread), axis=1)
        widened = deviations * np.hypot(1, moved)[:, None, None]
        deviations = np.where(has_spread[:, :, None], widened, np.abs(shifts)[:, :, None] * DEVIATES)
        low = np.where(places < 0, -np.inf, np.minimum(self._low[places] - means, 0))
        high = np.where(places < 0, np.inf, np.maximum(self._high[places] - means, 0))

        # Gaps that fix each other share one distribution, which stays inside the limits of them all.
        leader, slope = gaps.leaders(freedom)
        slope = np.where(gaps.fixed, 1, slope)
        led = np.arange(len(leader))[:, None], leader
        room = np.sort([low / slope, high / slope], axis=0)
        shared_low = np.full(means.shape, -np.inf)
        shared_high = np.full(means.shape, np.inf)
        np.maximum.at(shared_low, led, room[0])
        np.minimum.at(shared_high, led, room[1])
        deviations = deviations.clip(shared_low[:, :, None], shared_high[:, :, None])[led] * slope[:, :, None]
        deviations = np.where(gaps.fixed[:, :, None], gaps.sd[:, :, None] * DEVIATES, np.sort(deviations, axis=2))
        lowest = np.where(gaps.fixed | (means < self._low[places]), self._stated_low[places], self._low[places])
        return (means[:, :, None] + deviations).clip(lowest[:, :, None], self._stated_high[places, None])


def _freedom(gaps: RelatedGaps, sd: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """How readily each gap gives way. Nothing is known of one that is not asked about."""
    relative = np.where(asked & ~gaps.fixed, sd / gaps.spread, 0)
    relative /= np.maximum(relative.max(axis=1, keepdims=True), 1e-300)
    return np.where(asked, np.maximum(relative, _SUREST), _FREEST)


def _is_surely_a_fraction(gaps: RelatedGaps) -> np.ndarray:
    """In a column whose readings happened all to be whole."""
    return gaps.fixed & (np.abs(gaps.values - gaps.values.round()) > 6 * gaps.sd)

"""Exact linear relations, and what they say of a row's gaps: some are fixed, and the others must lie on a plane."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from bbgc_core.constraints.digits import FLOAT_ERROR

_LEAST_SD = 1e-6  # Of a relation, in its columns' spreads, where it is weighed against others.
_TELLING = 3.0  # Relations count where they narrow a gap's spread this many times.
_CONTRADICTED = 10.0  # In sd.
_NUMBERS_AT_ONCE = 2_000_000
_PINNED = 1e-7


@dataclass(frozen=True)
class Relation:
    """In every row that was seen, `row[columns] @ coefficients` was `constant`, give or take the rounding."""

    columns: np.ndarray
    coefficients: np.ndarray
    constant: float
    sd: float
    rows: int  # That were seen.
    centre: np.ndarray  # Of those.
    doubt: np.ndarray  # The coefficients' covariance, over sd².
    may_bend: bool  # Whether it could as well be a short piece of a curve.

    def variance_at(self, table: np.ndarray) -> np.ndarray:
        """(rows,): of its error in each row of a completed table (rows, p). It grows beyond the rows that were seen."""
        centred = table[:, self.columns] - self.centre
        leverage = (centred @ self.doubt * centred).sum(axis=1)
        return self.sd**2 * (1 + 1 / self.rows + leverage + self.may_bend * self.rows * leverage**2 / 2)


@dataclass(frozen=True)
class RelatedGaps:
    """Some rows that each have m gaps among columns that relations tie together. Arrays are (rows, m)."""

    rows: np.ndarray  # (rows,)
    columns: np.ndarray
    spread: np.ndarray  # Of each gap's column.
    values: np.ndarray  # One way to fill them that keeps the relations.
    directions: np.ndarray  # (rows, k, m), in spreads: those in which the gaps cannot move. Orthonormal, or 0.
    fixed: np.ndarray  # The gaps that have no other value.
    sd: np.ndarray  # Of those, from rounding.

    def take(self, rows: np.ndarray) -> "RelatedGaps":
        return RelatedGaps(**{name: array[rows] for name, array in vars(self).items()})

    def nearest(
        self, values: np.ndarray, freedom: np.ndarray, allowed: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """The nearest values that keep the relations, and that are `allowed` as far as the relations leave room.

        Each gap gives way in proportion to the square of its `freedom`, which is in spreads, from 0.001 to 1,000.
        One that is not allowed is pinned to what is, the surest first, and the others make up for it.
        """
        freedom = freedom.copy()
        values = self._projected(values, freedom, np.arange(len(values)))
        pins = np.full(values.shape, np.nan)
        for _ in range(values.shape[1]):
            valid = allowed(values)
            wrong = (valid != values) & np.isnan(pins) & ~self.fixed
            if not len(rows := np.flatnonzero(wrong.any(axis=1))):
                break
            surest = np.where(wrong, freedom, np.inf)[rows].argmin(axis=1)
            pins[rows, surest] = valid[rows, surest]
            freedom[rows, surest] = _PINNED
            values[rows] = self._projected(np.where(np.isnan(pins), values, pins), freedom, rows)
        values = np.where(np.abs(values - pins) < 1e-6 * self.spread, pins, values)
        return np.where(self.fixed, self.values, values)

    def leaders(self, freedom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each gap, the surest of those whose value would fix it, which may be itself; and its slope on that."""
        free = np.eye(self.columns.shape[1]) - self.directions.transpose(0, 2, 1) @ self.directions
        own = np.maximum(np.einsum("rii->ri", free), 1e-12)
        tied = free**2 > (1 - 1e-6) * own[:, :, None] * own[:, None, :]
        tied &= ~self.fixed[:, :, None] & ~self.fixed[:, None, :]
        tied |= np.eye(own.shape[1], dtype=bool)
        leader = np.where(tied, freedom[:, None, :], np.inf).argmin(axis=2)
        shared = np.take_along_axis(free, leader[:, :, None], axis=2)[:, :, 0]
        return leader, shared * self.spread / np.take_along_axis(own * self.spread, leader, axis=1)

    def _projected(self, values: np.ndarray, freedom: np.ndarray, rows: np.ndarray) -> np.ndarray:
        directions = self.directions[rows]
        misses = directions @ ((self.values[rows] - values[rows]) / self.spread[rows])[:, :, None]
        moves = np.linalg.pinv(directions * freedom[rows, None, :], rcond=1e-13) @ misses
        return values[rows] + moves[:, :, 0] * freedom[rows] * self.spread[rows]


@dataclass(frozen=True)
class Relations:
    """A table's relations, of which none follows from the others. The arrays are (p,)."""

    found: list[Relation]
    centre: np.ndarray
    spread: np.ndarray
    decimals: np.ndarray  # That the column is written to. NaN if it is not rounded.

    def gaps_of(self, known: np.ndarray) -> Iterator[RelatedGaps]:
        """Every gap of `known` (n, p) in a related column. What is said of a row depends on that row alone."""
        member = np.zeros((len(self.found), known.shape[1]))
        for own, relation in zip(member, self.found, strict=True):
            own[relation.columns] = 1
        count, sets = connected_components(member @ member.T, directed=False)
        for number in range(count):
            relations = [self.found[k] for k in np.flatnonzero(sets == number)]
            columns = np.flatnonzero(member[sets == number].any(axis=0))
            gaps = np.isnan(known[:, columns])
            counts = gaps.sum(axis=1)
            for m in np.unique(counts[counts > 0]).tolist():
                alike = np.flatnonzero(counts == m)
                size = max(_NUMBERS_AT_ONCE // (m * max(m, len(relations)) + known.shape[1]), 1)
                for rows in np.split(alike, range(size, len(alike), size)):
                    missing = columns[np.nonzero(gaps[rows])[1]].reshape(-1, m)
                    yield self._solved(relations, known[rows], rows, missing)

    def _solved(self, relations: list[Relation], table: np.ndarray, rows: np.ndarray, gaps: np.ndarray) -> RelatedGaps:
        """By least squares, in which each relation counts by its precision."""
        coefficients = np.zeros((len(relations), table.shape[1]))
        for own, relation in zip(coefficients, relations, strict=True):
            own[relation.columns] = relation.coefficients
        scaled = coefficients * self.spread
        sds = np.maximum([relation.sd for relation in relations], _LEAST_SD * np.linalg.norm(scaled, axis=1))
        table = np.where(np.isnan(table), self.centre, table)
        misses = ([relation.constant for relation in relations] - table @ coefficients.T) / sds
        system = (scaled / sds[:, None])[:, gaps].transpose(1, 0, 2)
        left, singular, directions = np.linalg.svd(system, full_matrices=False)
        telling = singular > _TELLING
        directions = directions * telling[:, :, None]
        solver = (left / np.maximum(singular, _TELLING)[:, None, :] @ directions).transpose(0, 2, 1)
        moves = solver @ misses[:, :, None]
        spread = self.spread[gaps]
        values = self.centre[gaps] + moves[:, :, 0] * spread

        np.put_along_axis(table, gaps, values, axis=1)
        variances = np.transpose([relation.variance_at(table) for relation in relations]) / sds**2
        unmet = misses - (system @ moves)[:, :, 0]
        variances += np.where(np.abs(unmet) > _CONTRADICTED, unmet**2, 0)
        of_rounding = (solver**2 @ variances[:, :, None])[:, :, 0]
        unfixed = 1 - (directions**2).sum(axis=1)
        unfixed[unfixed < 1e-12] = 0
        fixed = unfixed <= (solver**2).sum(axis=2)
        values, sd = self._as_written(values, np.sqrt(of_rounding + unfixed) * spread, gaps)
        return RelatedGaps(rows, gaps, spread, values, directions, fixed, sd)

    def _as_written(self, values: np.ndarray, sd: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """383, and no doubt about it, where arithmetic gives 382.99999999999994."""
        error = 1e-10 * self.spread[columns] + FLOAT_ERROR * np.abs(values)
        sd = np.maximum(sd, error)
        shift = 10.0 ** self.decimals[columns]
        written = (values * shift).round() / shift + 0.0
        sure = (np.abs(written - values) <= 4 * sd) & (sd * shift < 1e-4)
        return np.where(sure, written, values), np.where(sure, 0, sd)

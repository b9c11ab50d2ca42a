"""Finds the exact linear relations among a table's columns: °C and °F, a total and its parts, a copy.

1. Each estimated column ranks the others: the most like it, then by their partial correlation with it.
2. It is regressed on the first few, then on as many as leave enough complete rows.
3. If only rounding is left, the columns that are not needed for that are dropped.
4. The rest are a relation if it holds in every row that has them all, but for a rare typo, and if chance
   could not have done that.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri, gammaln

from bbgc_core.constraints.digits import FLOAT_ERROR, Digits
from bbgc_core.constraints.relations import Relation, Relations
from bbgc_core.inputs.problem import Problem
from bbgc_core.inputs.strata import column_quantiles, medians_by_label
from bbgc_core.sampler.blocks import related_columns
from bbgc_core.sampler.cells import KnownScores, conditional_means
from bbgc_core.sampler.wishart import pairwise_precision

_PARTNERS = (1, 6, 64)  # How many are tried at once, in turn.
_MOST_UNEXPLAINED = 0.2  # A column of which all others leave more is tried with one alone.
_FAR = 6.0  # Times the upper quartile of the distances from the median.
_ROWS_TO_RANK_BY = 1000
_ROWS_TO_TRY = 160
_WIDEST = 400
_SPARE_ROWS = 3  # Distinct ones, beyond those that any plane could pass through.
_CLEAR = 4.0  # The least ratio of a column's spread to what a rounded relation leaves of it.
_LUCK = 1e-4  # The chance of a false find in a table.
_ROWS_PER_TYPO = 100
_STANDS_OUT = 12.0  # Times the median miss.
_DENOMINATORS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 25, 50, 100)


@dataclass(frozen=True)
class _Plane:
    """The first of some columns, regressed on the others in the rows that have them all."""

    columns: np.ndarray
    rows: np.ndarray
    table: np.ndarray  # (rows, columns)
    coefficients: np.ndarray  # The first is 1.
    doubt: np.ndarray  # (columns, columns): their covariance, over the residuals' variance
    residuals: np.ndarray

    @classmethod
    def fit(cls, columns: np.ndarray, table: np.ndarray, rows: np.ndarray) -> "_Plane":
        centred = table - table.mean(axis=0)
        sizes = np.maximum(np.linalg.norm(centred[:, 1:], axis=0), 1e-150)
        left, singular, right = np.linalg.svd(centred[:, 1:] / sizes, full_matrices=False)
        kept = singular > 1e-11
        root = right[kept].T / singular[kept] / sizes[:, None]
        coefficients = np.r_[1, -root @ (centred[:, 0] @ left[:, kept])]
        doubt = np.zeros((len(columns), len(columns)))
        doubt[1:, 1:] = root @ root.T
        return cls(columns, rows, table, coefficients, doubt, centred @ coefficients)

    @property
    def freedom(self) -> int:
        return len(self.table) - len(self.columns)

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.residuals @ self.residuals / self.freedom))

    @property
    def leverage(self) -> np.ndarray:
        """By row. At 1 the plane passes through the row whatever it holds."""
        centred = self.table - self.table.mean(axis=0)
        return 1 / len(centred) + (centred @ self.doubt * centred).sum(axis=1)

    @property
    def float_error(self) -> float:
        return float(4 * FLOAT_ERROR * np.abs(self.table).max(axis=0) @ np.abs(self.coefficients))

    @property
    def is_exact(self) -> bool:
        """Whether not even rounding is left."""
        return self.sd <= self.float_error

    @property
    def adds_up(self) -> bool:
        """Whether the columns are only added and subtracted."""
        return bool(np.allclose(np.abs(self.coefficients), 1, rtol=0, atol=1e-6))


def find_relations(problem: Problem) -> Relations | None:
    """Those that bear on an estimated column, or None if there are none. Nothing is random."""
    readings = problem.readings
    varying = problem.varying
    if len(varying) < 2 or not problem.scored[varying].any():
        return None
    counts = np.count_nonzero(~np.isnan(readings[:, varying]), axis=0)
    sizes = np.nanmax(np.abs(readings[:, varying]), axis=0)
    usable = varying[(counts >= 2 + _SPARE_ROWS) & (sizes > 1e-100) & (sizes < 1e100)]
    if len(usable) < 2:
        return None
    search = _Search(problem, usable)
    found = [relation for block in search.blocks() for relation in search.among(block)]
    if not found:
        return None
    spread = np.ones(readings.shape[1])
    centre = np.zeros(readings.shape[1])
    decimals = np.full(readings.shape[1], np.nan)
    for column in np.unique(np.hstack([relation.columns for relation in found])).tolist():
        spread[column] = np.nanstd(readings[:, column])
        centre[column] = np.nanmean(readings[:, column])
        decimals[column] = search.digits(column).decimals
    return Relations(found, centre, spread, decimals)


class _Search:
    def __init__(self, problem: Problem, usable: np.ndarray) -> None:
        self._problem = problem
        self._usable = usable
        self._read = np.ascontiguousarray(~np.isnan(problem.readings).T)
        self._digits: dict[int, Digits] = {}
        rows = np.flatnonzero(self._read[usable[problem.scored[usable]]].any(axis=0))
        rows = _spread_over(rows, _ROWS_TO_RANK_BY)
        self._scores = np.zeros((len(rows), len(self._read)))
        if len(rows):
            stratum = problem.stratum[rows]
            self._scores[:, usable] = _within_strata(_bulk(problem.readings[np.ix_(rows, usable)], stratum), stratum)

    def digits(self, column: int) -> Digits:
        if column not in self._digits:
            self._digits[column] = Digits.of(self._problem.readings[:, column])
        return self._digits[column]

    def blocks(self) -> list[np.ndarray]:
        seen = self._usable[(~np.isnan(self._scores[:, self._usable])).any(axis=0)]
        blocks = related_columns(self._scores, seen, _WIDEST)
        return [block for block in blocks if len(block) > 1 and self._problem.scored[block].any()]

    def among(self, block: np.ndarray) -> list[Relation]:
        """A column that a relation has explained enters no later one, so none is found twice."""
        covariance = _covariance(self._scores[:, block])
        precision = np.linalg.inv(covariance)
        unexplained = 1 / precision.diagonal()
        likeness = _likeness(self._scores[:, block])
        free = np.ones(len(block), bool)
        found = []
        for place in np.flatnonzero(self._problem.scored[block])[::-1]:
            others = np.flatnonzero(free & (np.arange(len(block)) != place))
            if not len(others):
                break
            closeness = np.abs(precision[place, others]) / np.sqrt(precision.diagonal()[others])
            closeness[likeness[place, others].argmax()] = np.inf
            ranked = block[others[np.argsort(-closeness, kind="stable")]]
            is_promising = unexplained[place] <= _MOST_UNEXPLAINED
            if relation := self._explain(block[place], ranked if is_promising else ranked[:1]):
                found.append(relation)
                free[place] = False
                precision = precision - np.outer(precision[place], precision[place]) / precision[place, place]
        return found

    def _explain(self, column: int, ranked: np.ndarray) -> Relation | None:
        columns = [column]
        rows = self._read[column]
        partners = iter(ranked[: 2 * _PARTNERS[-1]].tolist())
        for count in _PARTNERS:
            before = len(columns)
            for partner in partners:
                both = rows & self._read[partner]
                if np.count_nonzero(both) >= 1.5 * len(columns) + _SPARE_ROWS:
                    rows = both
                    columns.append(partner)
                if len(columns) > count:
                    break
            if len(columns) == before:
                return None
            plane = self._plane(np.array(columns), _ROWS_TO_TRY)
            leaves_little = _CLEAR * plane.sd < plane.table[:, 0].std()
            if leaves_little and self._leaves_only_rounding(plane):
                plane = self._plane(self._pruned(plane).columns, None)
                if plane.coefficients.all() and self._holds(plane) and self._is_no_accident(plane):
                    return self._relation(plane)
        return None

    def _plane(self, columns: np.ndarray, most_rows: int | None) -> _Plane:
        """Through the rows that have all these columns, but for a rare typo."""
        rows = np.flatnonzero(self._read[columns].all(axis=0))
        allowed = len(rows) // _ROWS_PER_TYPO
        rows = rows if most_rows is None else _spread_over(rows, most_rows)
        table = self._problem.readings[np.ix_(rows, columns)]
        plane = _Plane.fit(columns, table, rows)
        kept = np.ones(len(rows), bool)
        while allowed and not plane.is_exact:
            misses = np.abs(plane.residuals) / np.sqrt(np.maximum(1 - plane.leverage, 1e-6))
            if misses.max() < _STANDS_OUT * np.median(misses):
                break
            kept[np.flatnonzero(kept)[misses > misses.max() / 2]] = False
            # A row that is extreme in two columns is no typo: there the relation bends, or a gauge saturates.
            if np.count_nonzero(~kept) > allowed or (_beyond(table[~kept], table[kept]).sum(axis=1) > 1).any():
                break
            plane = _Plane.fit(columns, table[kept], rows[kept])
        return plane

    def _steps(self, plane: _Plane) -> np.ndarray:
        """(rows, columns): what each reading's last digit is worth in the relation."""
        steps = [self.digits(column).steps(own) for column, own in zip(plane.columns, plane.table.T, strict=True)]
        return np.transpose(steps) * np.abs(plane.coefficients)

    def _rounding_sd(self, plane: _Plane) -> float:
        return float(np.sqrt((self._steps(plane) ** 2).sum(axis=1).mean() / 12))

    def _leaves_only_rounding(self, plane: _Plane) -> bool:
        by_chance = np.sqrt(chdtri(plane.freedom, 1e-3) / plane.freedom)
        return plane.is_exact or plane.sd <= 1.25 * by_chance * self._rounding_sd(plane)

    def _pruned(self, plane: _Plane) -> _Plane:
        """Drops the columns that matter least: many at once while that works, then one at a time."""
        count = len(plane.columns) // 2
        while count and len(plane.columns) > 2:
            worth = plane.coefficients[1:] ** 2 / np.maximum(plane.doubt.diagonal()[1:], 1e-300)
            worth[np.ptp(plane.table[:, 1:], axis=0) == 0] = 0
            kept = np.sort(np.argsort(worth, kind="stable")[min(count, len(worth) - 1) :]) + 1
            # On the same rows, or a column would stay just because its gaps hide the rows that do not fit.
            smaller = _Plane.fit(plane.columns[np.r_[0, kept]], plane.table[:, np.r_[0, kept]], plane.rows)
            if smaller.is_exact or (not plane.is_exact and self._leaves_only_rounding(smaller)):
                plane = smaller
            else:
                count //= 2
        return plane

    def _holds(self, plane: _Plane) -> bool:
        """In every row."""
        if plane.is_exact:
            return bool(np.abs(plane.residuals).max() <= 10 * plane.float_error)
        reach = self._steps(plane).sum(axis=1) / 2 + 4 * plane.sd * np.sqrt(plane.leverage)
        return self._leaves_only_rounding(plane) and bool((np.abs(plane.residuals) <= 1.1 * reach).all())

    def _is_no_accident(self, plane: _Plane) -> bool:
        """Few rows, few levels and rare events all lie on planes by chance, the more so among many columns."""
        table = plane.table
        k = len(plane.columns)
        distinct, first = np.unique(table, axis=0, return_index=True)
        spare = len(distinct) - k
        # A column that is nearly always the same can make up for any few rows that do not fit.
        unusual = min(len(own) - np.unique(own, return_counts=True)[1].max() for own in distinct.T)
        if not plane.adds_up:  # The properties of a few lots of material explain each other, in however many rows.
            spare = min(spare, sorted(len(np.unique(own)) for own in distinct.T)[-2] - k)
        if (
            spare < _SPARE_ROWS
            or unusual < _SPARE_ROWS
            or _Plane.fit(plane.columns, distinct, plane.rows[first]).leverage.max() > 1 - 1e-9
        ):
            return False
        stratum = self._problem.stratum[plane.rows]
        offset = abs(table.mean(axis=0) @ plane.coefficients) > 3 * plane.sd + plane.float_error
        in_one_stratum = self._problem.stratum.any() and np.ptp(stratum) == 0
        if offset and in_one_stratum and np.allclose(np.abs(plane.coefficients), 1, atol=0.01):
            return False  # It may be a deviation from that one product's target.

        if plane.is_exact:
            spread = (table.std(axis=0) * np.abs(plane.coefficients)).max()
            chance_of_a_row = self._steps(plane).mean(axis=0).min() / (2.5 * spread)
        else:
            within = table - medians_by_label(table, stratum)[0][stratum]
            # Enough columns that move together add up to anything. In a real relation each has a part of its own.
            own_parts = np.abs(plane.coefficients[1:]) / np.sqrt(len(table) * plane.doubt.diagonal()[1:] + 1e-300)
            spread = min(np.sort(within.std(axis=0) * np.abs(plane.coefficients))[-2], np.median(own_parts))
            rounding = max(self._rounding_sd(plane), plane.sd)
            if spread < _CLEAR * rounding:
                return False
            chance_of_a_row = (1.6 * rounding / spread) ** 0.6  # Close gauges pass far more often than unrelated ones.
        surprise = -spare * np.log(np.clip(chance_of_a_row, 1e-15, 0.5))
        if plane.is_exact and plane.adds_up:  # Counts have few distinct rows, but nothing was fitted to them.
            commonest = np.unique(table, axis=0, return_counts=True)[1].max()
            surprise += np.log(2) * (len(table) - commonest - len(distinct))
        p = len(self._usable)
        log_choices = gammaln(p + 1) - gammaln(k + 1) - gammaln(p - k + 1)
        return bool(surprise > log_choices - np.log(_LUCK))

    def _relation(self, plane: _Plane) -> Relation:
        rows = len(plane.table)
        centre = plane.table.mean(axis=0)
        variance = plane.float_error**2
        doubt = plane.doubt
        if not plane.is_exact:
            # Errors of a whole last digit or none are far from normal, and intervals must still cover them.
            sd = max(plane.sd, float(np.quantile(np.abs(plane.residuals), 0.92)) / 1.5)
            variance = sd**2 + 4 * self._rounding_sd(plane) ** 2 / plane.freedom
            # Rounding in the other columns flattens the slopes, however many rows there are.
            doubt = doubt * (1 + rows * variance / plane.table[:, 0].var())
        tidy = _tidy(plane.coefficients, np.sqrt(variance * doubt.diagonal()))
        if tidy is not None:
            residuals = (plane.table - centre) @ tidy
            if not self._holds(replace(plane, coefficients=tidy, residuals=residuals)):
                tidy = None
        coefficients = plane.coefficients if tidy is None else tidy
        constant = float(centre @ coefficients)
        reach = 3 * np.sqrt(variance / rows) + plane.float_error
        if abs(constant) < reach:
            constant = 0.0
        elif tidy is not None and not plane.is_exact:
            constant = _tidy_constant(constant, reach, tidy)
        may_bend = tidy is None and not plane.is_exact
        return Relation(plane.columns, coefficients, constant, float(np.sqrt(variance)), rows, centre, doubt, may_bend)


def _tidy(coefficients: np.ndarray, errors: np.ndarray) -> np.ndarray | None:
    """The coefficients as simple fractions of one of them, if they are nearer to those than chance would be."""
    sizes = np.abs(coefficients)
    for denominator in _DENOMINATORS:
        for unit in (sizes.argmin(), sizes.argmax()):
            ratios = coefficients / coefficients[unit] * denominator
            reach = 4 * np.abs(ratios) * np.hypot(errors / sizes, errors[unit] / sizes[unit])
            reach[unit] = 0.5
            whole = ratios.round()
            if whole.all() and (np.abs(ratios - whole) <= reach).all() and np.prod(np.minimum(2 * reach, 1)) < 0.1:
                return whole / whole[0]
    return None


def _tidy_constant(constant: float, reach: float, coefficients: np.ndarray) -> float:
    """As a whole number of some column's units, such as 32 °F, if one is within a `reach` that is small."""
    for unit in np.unique(np.abs(coefficients)).tolist():
        whole = round(constant / unit) * unit
        if abs(constant - whole) <= reach < 0.05 * unit:
            return float(whole)
    return constant


def _beyond(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    return (rows > others.max(axis=0)) | (rows < others.min(axis=0))


def _spread_over(rows: np.ndarray, most: int) -> np.ndarray:
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]


def _bulk(table: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """With a gap for each far reading. In a row where its partner is missing, one would hide how alike they are."""
    distances = np.abs(table - medians_by_label(table, stratum)[0][stratum])
    usual = column_quantiles(distances, 0.75)
    return np.where((distances > _FAR * usual) & (usual > 0), np.nan, table)


def _within_strata(table: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """In sd from the stratum's mean. A column that only differs between strata is taken as it is."""
    read = ~np.isnan(table)
    member = (stratum == np.unique(stratum)[:, None]).astype(float)

    def centred(member: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        deviations = table - member.T @ (member @ np.nan_to_num(table) / np.maximum(member @ read, 1))
        return deviations, np.sqrt(np.nansum(deviations**2, axis=0) / np.maximum(read.sum(axis=0), 1))

    within, sd_within = centred(member)
    overall, sd_overall = centred(np.ones((1, len(table))))
    varies = sd_within > 1e-6 * sd_overall
    return np.where(varies, within, overall) / np.maximum(np.where(varies, sd_within, sd_overall), 1e-150)


def _likeness(scores: np.ndarray) -> np.ndarray:
    """(p, p): the evidence that two columns are related, from the rows that have both."""
    read = (~np.isnan(scores)).astype(float)
    filled = np.nan_to_num(scores)
    pairs = np.maximum(read.T @ read, 1)
    sums = filled.T @ read
    squares = (filled**2).T @ read - sums**2 / pairs
    explained = (filled.T @ filled - sums * sums.T / pairs) ** 2 / np.maximum(squares * squares.T, 1e-9)
    return -np.maximum(pairs - 3, 0) * np.log(np.maximum(1 - explained, 1e-12))


def _covariance(scores: np.ndarray) -> np.ndarray:
    """Of the table with each gap at its conditional mean. Filling twice over sharpens what is nearly exact."""
    known = KnownScores(scores)
    precision = pairwise_precision(known.reference, known.gaps)
    ridge = (1e-3 + 0.01 * (known.p > known.n / 2)) * np.eye(known.p)
    for _ in range(3):
        filled = conditional_means(known, precision).astype(float)
        covariance = filled.T @ filled / known.n + ridge
        precision = np.linalg.inv(covariance)
    return covariance

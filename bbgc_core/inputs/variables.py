"""What values each variable can take."""

from dataclasses import dataclass, replace

import numpy as np

from bbgc_core.threads import WORTH_A_THREAD, map_on_threads

_MOST_WHOLE_LEVELS = 20
_MOST_OTHER_LEVELS = 10
_READINGS_PER_LEVEL = 3
_READINGS_TO_BE_CONSTANT = 20


@dataclass(frozen=True)
class Variables:
    """One entry a column."""

    ordinal: np.ndarray
    whole: np.ndarray
    low: np.ndarray
    high: np.ndarray
    levels: list[np.ndarray]  # Empty for a continuous variable.
    valid: np.ndarray | None = None  # (p, 2): the limits that the caller or the dtype set. Older files lack them.

    @classmethod
    def detect(
        cls,
        values: np.ndarray,
        kinds: list[str | None],
        valid: np.ndarray,
        censored: np.ndarray | None = None,
        threads: int = 1,
    ) -> "Variables":
        """From the readings. A variable that was never negative gets a lowest value of 0.

        Args:
            values: (n, p), with NaN at gaps.
            kinds: "ordinal" or "continuous" where the caller has said so, else None.
            valid: (p, 2), with infinities where no limit is stated.
            censored: (2, n, p), the bounds stated for some gaps.
            threads: How many may be used.
        """
        p = len(kinds)
        ordinal = np.zeros(p, bool)
        whole = np.zeros(p, bool)
        low, high = valid.T.copy()
        stated_negative = np.zeros(p, bool) if censored is None else (censored[1] <= 0).any(axis=0)

        def levels_of(j: int) -> np.ndarray:
            column = values[:, j].copy()
            readings = column[~np.isnan(column)]
            distinct = np.unique(readings)
            whole[j] = np.all(distinct == np.round(distinct))
            ordinal[j] = kinds[j] == "ordinal" if kinds[j] else _looks_ordinal(distinct, len(readings), whole[j])
            if len(distinct) and distinct[0] >= 0 and high[j] >= 0 and not stated_negative[j]:
                low[j] = max(low[j], 0)
            if whole[j] and np.ceil(low[j]) <= np.floor(high[j]):
                low[j] = np.ceil(low[j])
                high[j] = np.floor(high[j])
            return distinct if ordinal[j] else np.empty(0)

        levels = map_on_threads(levels_of, range(p), threads if len(values) >= WORTH_A_THREAD else 1)
        return cls(ordinal, whole, low, high, levels, valid)

    def open_to_other_values(self) -> "Variables":
        """One level seen need not be the only one. Such a variable becomes continuous, and a flag stays in 0 to 1."""
        unsettled = np.array([len(own) == 1 for own in self.levels], bool)
        is_flag = np.array([own.tolist() in ([0], [1]) for own in self.levels], bool)
        levels = [np.empty(0) if opened else own for own, opened in zip(self.levels, unsettled, strict=True)]
        high = np.where(is_flag, np.minimum(self.high, 1), self.high)
        return replace(self, ordinal=self.ordinal & ~unsettled, high=high, levels=levels)

    def nearest_valid(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A copy of `values` (cells, q), as levels or whole numbers where the cell's column calls for them.

        `columns` (cells,) must be sorted.
        """
        values = values.copy()
        rounded = (self.whole & ~self.ordinal)[columns]
        values[rounded] = np.round(values[rounded]) + 0.0  # Adding 0 turns -0 into 0.
        edges = np.searchsorted(columns, np.arange(len(self.levels) + 1))
        for j in np.flatnonzero(self.ordinal & (np.diff(edges) > 0)):
            levels = self.levels[j]
            cells = slice(edges[j], edges[j + 1])
            values[cells] = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values[cells])]
        return values

    def whole_limits(self, low: np.ndarray, high: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some cells' limits, drawn in to whole numbers where their column has only those, and there is room."""
        whole = self.whole[columns] & (np.ceil(low) <= np.floor(high))
        return np.where(whole, np.ceil(low), low), np.where(whole, np.floor(high), high)

    def rounded(self, values: np.ndarray, columns: np.ndarray, whole: np.ndarray, levelled: np.ndarray) -> np.ndarray:
        """As `nearest_valid`, for cells in any order, and only for those that these two masks mark."""
        values = values.copy()
        cells = np.flatnonzero(levelled)
        cells = cells[np.argsort(columns[cells], kind="stable")]
        values[cells] = self.nearest_valid(values[cells], columns[cells])
        values[whole] = np.round(values[whole]) + 0.0
        return values


def sd_of_few_equal(values: np.ndarray) -> np.ndarray:
    """(p,): an sd for each column of `values` (n, p) that has one reading, or a few equal ones. 0 in the others.

    Equal readings show that the spread is about their last digit. One shows nothing, and gets a quarter of itself.
    """
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    sd = np.zeros(len(counts))
    for j in np.flatnonzero((counts > 0) & (counts < _READINGS_TO_BE_CONSTANT)):
        value = np.nanmin(values[:, j])
        if value == np.nanmax(values[:, j]):
            decimals = np.format_float_positional(value, 7, fractional=False, trim=".").partition(".")[2]
            sd[j] = max(10.0 ** -len(decimals) / np.sqrt(counts[j]), abs(value) / 4 / counts[j] ** 3)
    return sd


def _looks_ordinal(distinct: np.ndarray, readings: int, whole: bool) -> bool:
    few = len(distinct) <= (_MOST_WHOLE_LEVELS if whole else _MOST_OTHER_LEVELS)
    repeated = readings >= _READINGS_PER_LEVEL * len(distinct)
    return few and (repeated or set(distinct.tolist()) <= {0, 1})

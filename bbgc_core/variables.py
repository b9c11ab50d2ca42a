"""What values each variable can take."""

from dataclasses import dataclass

import numpy as np

from bbgc_core.threads import WORTH_A_THREAD, each

_MOST_WHOLE_LEVELS = 20
_MOST_OTHER_LEVELS = 10
_READINGS_PER_LEVEL = 3


@dataclass(frozen=True)
class Variables:
    """One entry a column."""

    ordinal: np.ndarray
    whole: np.ndarray
    low: np.ndarray
    high: np.ndarray
    levels: list[np.ndarray]  # Empty for a continuous variable.

    @classmethod
    def detect(cls, values: np.ndarray, kinds: list[str | None], valid: np.ndarray, threads: int = 1) -> "Variables":
        """values is (n, p) with NaN at gaps, and `valid` (p, 2) has infinities where no limit is stated."""
        ordinal, whole = np.zeros((2, len(kinds)), bool)
        low, high = valid.T.copy()

        def levels_of(j: int) -> np.ndarray:
            column, kind = values[:, j].copy(), kinds[j]
            readings = column[~np.isnan(column)]
            distinct = np.unique(readings)
            whole[j] = np.all(distinct == np.round(distinct))
            few = len(distinct) <= (_MOST_WHOLE_LEVELS if whole[j] else _MOST_OTHER_LEVELS)
            repeated = len(readings) >= _READINGS_PER_LEVEL * len(distinct)
            ordinal[j] = kind == "ordinal" if kind else few and (repeated or set(distinct.tolist()) <= {0, 1})
            if len(distinct) and distinct[0] >= 0 and high[j] >= 0:
                low[j] = max(low[j], 0)
            if whole[j] and np.ceil(low[j]) <= np.floor(high[j]):
                low[j], high[j] = np.ceil(low[j]), np.floor(high[j])
            return distinct if ordinal[j] else np.empty(0)

        levels = each(levels_of, range(len(kinds)), threads if len(values) >= WORTH_A_THREAD else 1)
        return cls(ordinal, whole, low, high, levels)

    def take(self, columns: np.ndarray) -> "Variables":
        arrays = (array[columns] for array in (self.ordinal, self.whole, self.low, self.high))
        return Variables(*arrays, levels=[self.levels[j] for j in columns])  # type: ignore[misc]

    def nearest_valid(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Each value as a level, or a whole number, where its column calls for one. `columns` is sorted."""
        values, rounded = values.copy(), (self.whole & ~self.ordinal)[columns]
        values[rounded] = np.round(values[rounded]) + 0.0  # Adding 0 turns -0 into 0.
        edges = np.searchsorted(columns, np.arange(len(self.levels) + 1))
        for j in np.flatnonzero(self.ordinal & (np.diff(edges) > 0)):
            levels, own = self.levels[j], slice(edges[j], edges[j + 1])
            values[own] = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values[own])]
        return values

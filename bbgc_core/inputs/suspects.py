"""Gross errors: readings such as a slipped decimal point, a 9999 or a sensor's drop to 0.

1. A reading is *detached* if it lies far from its stratum, beyond an empty stretch that the variable's own tail does
   not explain.
2. A detached reading is suspect at once if it looks like a fault: 0, a logger's code, or a power of ten off.
3. Any other is a real excursion, and is kept, if related readings of its unit moved with it, or if the units next to it
   in time, on its tool or in its lot did. The rest are suspect, as are a few neighbours at many times the usual level.
"""

import re
from dataclasses import dataclass

import numpy as np

from bbgc_core.inputs.context import Context
from bbgc_core.inputs.strata import column_quantiles, medians_by_label, rows_by_label

_LEAST_READINGS = 5
_MOST_SHARE = 0.1  # Of a variable's readings. More than that are no errors, but a state of the process.
_READINGS_FOR_OWN_SPREAD = 8
_RELATED = 0.3  # The least correlation.
_MOVED = 4.0  # In sd.
_NARROW = 6.0  # The least level of a narrow variable, in its sd.
_ABSURD = 15.0  # Times the level of a narrow variable.
_READINGS_TO_BELIEVE = 10
_CODE = re.compile(r"-?(9{3,}(\.9*0?)?|3276[78]\.0|65535\.0|[\d.]+e\+\d+)")


@dataclass(frozen=True)
class _Bar:
    """What it takes to be detached."""

    distance: float  # From the stratum's median, in sd.
    jump: float  # That distance over the next reading's.
    rarity: float  # Minus the log of the chance that the variable's tail makes such a jump.


_FOR_FAULTS = _Bar(distance=5.0, jump=1.4, rarity=3.0)
_FOR_OTHERS = _Bar(distance=8.0, jump=2.0, rarity=6.0)


@dataclass(frozen=True)
class Suspects:
    """One entry for each suspect reading."""

    rows: np.ndarray
    columns: np.ndarray
    expected: np.ndarray  # The median of its stratum.
    sd: np.ndarray  # Of its stratum's ordinary readings.
    is_fault: np.ndarray | None = None  # Whether it looks like one, and is not merely far off. Older files lack it.

    @classmethod
    def none(cls) -> "Suspects":
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros(0, bool))

    def removed_from(self, values: np.ndarray) -> np.ndarray:
        """`values` (n, p), with a gap for each suspect."""
        if len(self.rows):
            values = values.copy()
            values[self.rows, self.columns] = np.nan
        return values


def find_suspects(values: np.ndarray, of_row: np.ndarray, context: Context) -> Suspects:
    """The gross errors among `values` (n, p), given each row's stratum. Nothing is random."""
    if len(values) < _LEAST_READINGS or not values.size:
        return Suspects.none()
    centres, counts = medians_by_label(values, of_row)
    deviations = values - centres[of_row]
    spreads = _robust_spreads(np.abs(deviations), centres, counts, of_row)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        distances = np.where(deviations == 0, 0, deviations / spreads[of_row]).clip(-1e30, 1e30)

    faults = _lone_codes(values, centres, counts, of_row)
    doubtful = np.zeros(values.shape, bool)
    for j in np.flatnonzero((np.abs(distances) > _FOR_FAULTS.distance).any(axis=0)):
        for row in _detached(distances[:, j], _FOR_FAULTS, constant_too=True):
            faults[row, j] = _looks_like_a_fault(values[row, j], centres[of_row[row], j], spreads[of_row[row], j])
        doubtful[_detached(np.where(faults[:, j], np.nan, distances[:, j]), _FOR_OTHERS), j] = True
    if doubtful.any():
        distances[faults] = np.nan
        narrow = _NARROW * spreads < np.abs(centres)
        absurd = narrow[of_row] & (np.abs(values) > _ABSURD * np.abs(centres[of_row]))
        absurd &= doubtful.sum(axis=0) < _READINGS_TO_BELIEVE
        doubtful &= absurd | ~_persists(distances, doubtful, context)
        doubtful &= ~_moves_with_others(distances, doubtful, absurd)
        faults |= doubtful & absurd
    columns, rows = np.nonzero((faults | doubtful).T)
    alone = counts[of_row[rows], columns] == 1
    expected = np.where(alone, np.nan, centres[of_row[rows], columns])
    return Suspects(rows, columns, expected, spreads[of_row[rows], columns], faults[rows, columns])


def _robust_spreads(sizes: np.ndarray, centres: np.ndarray, counts: np.ndarray, of_row: np.ndarray) -> np.ndarray:
    """(strata, p), as sd. A small stratum gets the larger of the usual spread and the usual share of its level."""

    def sd_of(table: np.ndarray) -> np.ndarray:
        # Where most readings equal their median, those that do not are all that tells the spread.
        return column_quantiles(np.where(table > 0, table, np.nan), 0.5) / 0.6745

    usual = np.nan_to_num(sd_of(sizes))
    usual[np.count_nonzero(sizes > 0, axis=0) < _LEAST_READINGS - 1] = 0
    if len(centres) == 1:
        return usual[None]
    with np.errstate(invalid="ignore", divide="ignore"):
        in_proportion = np.where((centres <= 0).any(axis=0), 0, sd_of(sizes / centres[of_row]) * centres)
    spreads = np.fmax(usual, in_proportion * (usual > 0))
    for stratum, rows in enumerate(rows_by_label(of_row)):
        varying = np.count_nonzero(sizes[rows] > 0, axis=0)
        own = sd_of(sizes[rows]) * (1 + 4 / np.maximum(varying, 1))
        spreads[stratum] = np.where(varying >= _READINGS_FOR_OWN_SPREAD, own, spreads[stratum])
    return spreads


def _detached(distances: np.ndarray, bar: _Bar, constant_too: bool = False) -> np.ndarray:
    """The rows beyond the innermost jump that clears the bar. In a constant variable all others are infinitely far."""
    rows = np.flatnonzero(~np.isnan(distances))
    rows = rows[np.argsort(-np.abs(distances[rows]), kind="stable")]
    sizes = np.abs(distances[rows])
    n = len(rows)
    if n < _LEAST_READINGS:
        return rows[:0]
    most = max(int(_MOST_SHARE * n), 1 + (n >= 2 * _LEAST_READINGS))
    far = min(int(np.count_nonzero(sizes > bar.distance * (1 + 10 / n))), most)
    logs = np.log(sizes[sizes > 0])
    if far and sizes[0] >= 1e30:
        return rows[: far * constant_too]
    for count in range(min(far, len(logs) - 2), 0, -1):
        tail = logs[count : count + max(n // 20, min(8, len(logs) // 2), 2)]
        heaviness = np.mean(tail[:-1] - tail[-1])  # Hill's estimate. The k-th jump from the top is about this over k.
        if logs[count - 1] - logs[count] > max(np.log(bar.jump), bar.rarity * heaviness / count):
            return rows[:count]
    return rows[:0]


def _looks_like_a_fault(value: float, centre: float, sd: float) -> bool:
    if _is_code(value):
        return True
    if value == 0:
        return sd > 0 or abs(centre) > 1  # The other level of a flag is no fault.
    # In a variable that spreads over a power of ten, any large value would pass for a slip.
    narrow = _NARROW * sd < abs(centre)
    reach = max(_MOVED * sd, 1e-9 * abs(centre))
    return narrow and any(abs(value / 10.0**power - centre) < reach for power in (-3, -2, -1, 1, 2, 3))


def _is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(repr(float(value))))


def _lone_codes(values: np.ndarray, centres: np.ndarray, counts: np.ndarray, of_row: np.ndarray) -> np.ndarray:
    """A mask (n, p) of the codes that are their stratum's only reading, and far beyond every other stratum's level."""
    found = np.zeros(values.shape, bool)
    largest = np.where(counts > 1, np.abs(centres), 0).max(axis=0)
    for stratum, j in np.argwhere((counts == 1) & (np.abs(centres) > 2 * largest) & (largest > 0)):
        if _is_code(centres[stratum, j]):
            found[:, j] |= (of_row == stratum) & ~np.isnan(values[:, j])
    return found


def _persists(distances: np.ndarray, doubtful: np.ndarray, context: Context) -> np.ndarray:
    """A mask (n, p) of the doubtful readings with one about as far off among their two neighbours on either side."""
    found = np.zeros(distances.shape, bool)
    order = context.order
    for labels in (np.zeros(len(order), int), *context.labels.T):
        along_labels = order[np.argsort(labels[order], kind="stable")]
        for j in np.flatnonzero(doubtful.any(axis=0)):
            rows = along_labels[~np.isnan(distances[along_labels, j])]
            series = distances[rows, j]
            for lag in (1, 2):
                earlier, later = series[:-lag], series[lag:]
                alike = np.abs(earlier - later) < np.maximum(np.abs(earlier), np.abs(later)) * 0.6
                pairs = alike & (labels[rows[:-lag]] == labels[rows[lag:]])
                found[rows[:-lag][pairs], j] = True
                found[rows[lag:][pairs], j] = True
    return found & doubtful


def _moves_with_others(distances: np.ndarray, doubtful: np.ndarray, absurd: np.ndarray) -> np.ndarray:
    """A mask (n, p) of the doubtful readings that the rest of their row bears out."""
    found = np.zeros(distances.shape, bool)
    columns = np.flatnonzero(doubtful.any(axis=0))
    known = ~np.isnan(distances)
    bulk = np.where(known, distances.clip(-3, 3), 0)
    squares = (bulk[:, columns] ** 2).T @ known * (known[:, columns].T @ bulk**2)
    correlations = bulk[:, columns].T @ bulk / np.sqrt(np.maximum(squares, 1e-12))
    far = np.abs(distances) > 1.5 * _MOVED
    by_chance = far.mean(axis=0).sum()
    for j, correlation in zip(columns, correlations, strict=True):
        correlation[j] = 0
        rows = np.flatnonzero(doubtful[:, j])
        implied = distances[rows, j, None] * correlation
        moved = distances[rows] * np.sign(implied) > np.maximum(_MOVED, np.abs(implied) / 3)
        # A fault of the tool can also throw off readings that have nothing to do with each other on ordinary days.
        several = far[rows].sum(axis=1) - 1 >= 2 + by_chance + 3 * np.sqrt(by_chance)
        found[rows, j] = (moved & (np.abs(correlation) > _RELATED)).any(axis=1) | (several & ~absurd[rows, j])
    return found

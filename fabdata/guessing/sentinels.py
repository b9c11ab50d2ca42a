"""Finds the numbers that a logger writes when it has no reading."""

from collections.abc import Iterable

import numpy as np

# Nothing that is measured comes out as exactly one of these, far from the rest.
_SURE = (-9999, -99999, -999999, -9999.9, -9999.99, -999.9, -999.99, -999.25, 99999, 999999, 9999.9, 9999.99, 999.99)
_SURE_BY_TYPE = (-32768, -32767, 32767, 65535, -2147483648, 2147483647, 4294967295, 9.9e37, 9.91e37, 1e30, -1e30, 1e38)
# These may be a set point, so they must stand out among varied readings, and be ordinary nowhere.
_LIKELY = (-999, -200, -99, -99.9, -99.99, 999, 999.9, 9999)
_KNOWN = [float(value) for value in (*_SURE, *_SURE_BY_TYPE, *_LIKELY)]
# A column in single precision holds -999.9 as -999.9000244140625.
_AS_WRITTEN = {float(np.float32(value)): value for value in _KNOWN} | {value: value for value in _KNOWN}
_VARIED = 5


def find_sentinels(variables: Iterable[np.ndarray]) -> dict[float, int]:
    """{value: how many cells hold it}. `missing` holds for a whole source, so one ordinary use rules a value out."""
    counts: dict[float, int] = {}
    odd = set()
    ordinary = set()
    for readings in variables:
        readings = readings[~np.isnan(readings)]
        is_known = np.isin(readings, list(_AS_WRITTEN))
        rest = readings[~is_known]
        found, times_found = np.unique(readings[is_known], return_counts=True)
        for value, count in zip(found.tolist(), times_found.tolist(), strict=True):
            counts[value] = counts.get(value, 0) + count
            if _stands_out(_AS_WRITTEN[value], rest):
                odd.add(value)
            elif len(rest) or _AS_WRITTEN[value] in _LIKELY:
                ordinary.add(value)
    return {value: count for value, count in sorted(counts.items()) if value in odd - ordinary}


def as_written(sentinel: float, rounded: bool) -> float:
    """One that `find_sentinels` gave, for `missing`. If `rounded`, without the digits that single precision adds."""
    value = _AS_WRITTEN[sentinel] if rounded else sentinel
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _stands_out(value: float, rest: np.ndarray) -> bool:
    if not len(rest) or (value in _LIKELY and len(np.unique(rest[:1000])) < _VARIED):
        return value not in _LIKELY
    low = rest.min()
    high = rest.max()
    return bool(value < 0 <= low or max(low - value, value - high) > 2 * (high - low))

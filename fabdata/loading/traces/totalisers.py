"""A running total that rolls over, as an odometer does, is counted on past its top."""

import numpy as np

_TOPS = np.sort([*(10.0**digits for digits in range(3, 13)), *(2.0**bits for bits in (15, 16, 24, 31, 32))])
_LARGEST_RISE = 0.05
"""Of the top. A set point that ramps up and is then switched off takes larger steps, or starts low."""


def unrolled(values: np.ndarray, units: np.ndarray) -> np.ndarray:
    """`values` are in order of unit and time. If no unit's total rolls over, they are given back as they are."""
    if len(values) < 3 or values.max() < (1 - _LARGEST_RISE) * _TOPS[0]:
        return values
    falls = np.flatnonzero((values[1:] < _LARGEST_RISE * values[:-1]) & (units[1:] == units[:-1]))
    tops = _TOPS[np.minimum(np.searchsorted(_TOPS, values[falls], side="right"), len(_TOPS) - 1)]
    is_near_top = tops - values[falls] + values[falls + 1] <= _LARGEST_RISE * tops
    result = values
    for unit, top in dict(zip(units[falls[is_near_top]].tolist(), tops[is_near_top].tolist(), strict=True)).items():
        own = slice(*np.searchsorted(units, [unit, unit + 1]))
        if _rolls_over(values[own], top):
            result = values.copy() if result is values else result
            result[own][1:] += top * np.cumsum(np.diff(values[own]) < 0)
    return result


def _rolls_over(values: np.ndarray, top: float) -> bool:
    """Whether it only ever rises, but for falls that are an ordinary rise once the top is added."""
    steps = np.diff(values)
    is_fall = steps < 0
    largest = steps.max()
    if values.min() < 0 or values.max() >= top or not 0 < largest <= _LARGEST_RISE * top:
        return False
    is_switched_off = values[-1] == values[-2] == 0
    return bool((steps[is_fall] + top <= 3 * largest).all()) and not is_switched_off

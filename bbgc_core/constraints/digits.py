"""How finely a column's readings were written, which is how closely an exact relation can hold among them."""

from dataclasses import dataclass

import numpy as np

FLOAT_ERROR = 1e-14  # Of a number's size. A spreadsheet writes 15 digits.
_SINGLE_ERROR = 2.0**-23
_MOST_DIGITS = 13
_READINGS_TO_LOOK_AT = 500


@dataclass(frozen=True)
class Digits:
    """A column is written to a number of decimals, or of significant digits. The other count is then the finer one."""

    decimals: int | None  # None if no number of them is enough.
    significant: int | None
    single: bool  # Whether the readings have been through single precision.

    @classmethod
    def of(cls, column: np.ndarray) -> "Digits":
        """From a column with NaN at gaps, and a reading other than 0."""
        readings = np.unique(column[np.abs(column) > 0])
        readings = readings[:: max(len(readings) // _READINGS_TO_LOOK_AT, 1)]
        decimals = _places_needed(readings, FLOAT_ERROR)
        significant = _places_needed(readings / _leading_place(readings), FLOAT_ERROR)
        with np.errstate(over="ignore"):
            fits_single = np.array_equal(readings.astype(np.float32), readings)
        if not fits_single or decimals == 0 or (significant is not None and significant < 7):
            return cls(decimals, None if significant is None else significant + 1, False)
        return cls(_places_needed(readings, _SINGLE_ERROR), None, True)

    def steps(self, readings: np.ndarray) -> np.ndarray:
        """What the last digit of each reading is worth. Rounding has moved it by up to half of that."""
        steps = np.abs(readings) * (4 * _SINGLE_ERROR if self.single else 4 * FLOAT_ERROR)
        if self.significant is not None:
            steps = np.maximum(steps, _leading_place(readings) * 10.0 ** (1 - self.significant))
        return steps if self.decimals is None else np.maximum(steps, 10.0**-self.decimals)


def _leading_place(values: np.ndarray) -> np.ndarray:
    return 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-200)))


def _places_needed(values: np.ndarray, error: float) -> int | None:
    """The fewest decimals that write all the values, each to within this share of itself."""
    for places in range(_MOST_DIGITS):
        shifted = values * 10.0**places
        slack = error * np.abs(shifted)
        if slack.max() > 0.2 and places:
            return None
        if (np.abs(shifted - shifted.round()) <= slack).all():
            return places
    return None

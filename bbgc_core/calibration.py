"""Widens or narrows the predictive distributions until held-out readings fall in them as often as they should.

A held-out reading lies some number of sd from the middle of its distribution: its deviate. If the model were right
these would be standard normal. Their actual quantiles give one shape for the step, and a width for each column.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

_LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.99])
_KNOTS = np.r_[0, ndtri(0.5 + _LEVELS / 2)]
_TRUST_IN_SHAPE = 80  # Held-out cells that count as much as the model's own word.
_TRUST_IN_WIDTH = 60


def independent_share(values: np.ndarray, columns: np.ndarray, p: int) -> np.ndarray:
    """(p,): what a column's held-out cells are worth, as neighbours in one outage or lot tend to err alike."""
    centred = values - (np.bincount(columns, values, p) / np.maximum(np.bincount(columns, minlength=p), 1))[columns]
    neighbours = np.bincount(columns[1:], centred[1:] * centred[:-1] * (columns[1:] == columns[:-1]), p)
    correlation = np.clip(neighbours / np.maximum(np.bincount(columns, centred**2, p), 1e-30), 0, 0.95)
    return (1 - correlation) / (1 + correlation)


@dataclass(frozen=True)
class Calibration:
    shape: np.ndarray  # What the deviates at `_KNOTS` become.
    widths: np.ndarray  # (p,)

    @classmethod
    def none(cls, p: int) -> "Calibration":
        return cls(_KNOTS, np.ones(p))

    @classmethod
    def fit(cls, deviates: np.ndarray, columns: np.ndarray, p: int) -> "Calibration":
        if len(deviates) < 10:
            return cls.none(p)
        sizes = np.maximum(np.abs(deviates), 0.01)
        order, counts = np.lexsort((sizes, columns)), np.bincount(columns, minlength=p)
        first = np.cumsum(counts) - counts
        own = np.interp(first + np.minimum(0.85 * (counts + 1), counts) - 1, np.arange(len(sizes)), sizes[order])
        ratios = np.log(own / np.quantile(sizes, 0.85))
        evidence = counts * independent_share(np.minimum(sizes, 3), columns, p)
        widths = np.exp(evidence / (evidence + _TRUST_IN_WIDTH) * ratios.clip(-2, 2))
        actual = np.quantile(sizes / widths[columns], _LEVELS, method="weibull")
        # The far tail rests on fewer cells, so it is trusted later.
        evidence = evidence.sum() * np.minimum((1 - _LEVELS) / 0.1, 1)
        trust = evidence / (evidence + _TRUST_IN_SHAPE)
        stretch = trust * np.log(actual / _KNOTS[1:])
        stretch += (trust[2] - trust) * np.log(actual[2] / _KNOTS[3])
        return cls(np.maximum.accumulate(np.r_[0, _KNOTS[1:] * np.exp(stretch)]) + 1e-3 * _KNOTS, widths)

    def apply(self, deviates: np.ndarray) -> np.ndarray:
        if np.array_equal(self.shape, _KNOTS):
            return deviates
        sizes, slope = np.abs(deviates), self.shape[-1] / _KNOTS[-1]
        return np.copysign(np.interp(sizes, _KNOTS, self.shape) + slope * np.maximum(sizes - _KNOTS[-1], 0), deviates)

"""Credible bands for a variable's distribution function, under the Bayesian bootstrap."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from bbgc_core.inputs.intervals import tail_of


@dataclass(frozen=True)
class CdfBand:
    """F at each distinct reading: its posterior mean, and a pointwise credible band."""

    value: np.ndarray
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def cdf_band(values: ArrayLike, level: float = 0.99) -> CdfBand:
    """The band of one variable's CDF. Gaps are ignored.

    It needs no simulation: the weight on k of n readings is Beta(k, n - k), which the paper scales by n / (n + 1).
    At the largest reading that weight is always 1, so there the band is that of the largest of n uniform numbers.
    """
    tail = tail_of(level)
    readings = np.asarray(values, float).ravel()
    if np.isinf(readings).any():
        raise ValueError("The values hold an infinity. Replace it with a number, or with NaN for a gap.")
    value, counts = np.unique(readings[~np.isnan(readings)], return_counts=True)
    below = np.cumsum(counts)
    n = counts.sum()
    scale = np.where(below < n, n / (n + 1), 1)
    lower, upper = (scale * betaincinv(below, np.maximum(n - below, 1), share) for share in (tail, 1 - tail))
    return CdfBand(value, below / (n + 1), lower, np.where(below < n, upper, 1.0))

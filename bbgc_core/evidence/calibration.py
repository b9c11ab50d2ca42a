"""Widens or narrows the predictive distributions until held-out readings fall in them as often as they should.

A held-out reading lies some number of sd from the middle of its distribution: its deviate. If the model were right
these would be standard normal. Their actual quantiles give one shape for the step, and a width for each column.
"""

import numpy as np

from bbgc_core.sampler.predictive import CALIBRATED_LEVELS, KNOTS, Calibration

_TRUST_IN_SHAPE = 80  # Held-out cells that count as much as the model's own word.
_TRUST_IN_WIDTH = 60
_DOUBT_OF_NARROWING = 8
_LEAST_CELLS = 10
_WIDTH_AT = 0.85  # The quantile by which the columns' widths are compared.


def independent_share(values: np.ndarray, columns: np.ndarray, p: int) -> np.ndarray:
    """(p,): what a column's held-out cells are worth, as neighbours in one outage or lot tend to err alike."""
    means = np.bincount(columns, values, p) / np.maximum(np.bincount(columns, minlength=p), 1)
    centred = values - means[columns]
    neighbours = np.bincount(columns[1:], centred[1:] * centred[:-1] * (columns[1:] == columns[:-1]), p)
    correlation = np.clip(neighbours / np.maximum(np.bincount(columns, centred**2, p), 1e-30), 0, 0.95)
    return (1 - correlation) / (1 + correlation)


def fit_calibration(deviates: np.ndarray, columns: np.ndarray, sampled: np.ndarray) -> Calibration:
    """From held-out readings' deviates, and the column of each. The fewer there are, the less is changed.

    `sampled` (p,) marks the sampled variables. Their largest errors come from drift, which a window shows only a few
    times, so it takes more readings to narrow their intervals than to widen them.
    """
    p = len(sampled)
    if len(deviates) < _LEAST_CELLS:
        return Calibration.none(p)
    sizes = np.maximum(np.abs(deviates), 0.01)
    counts = np.bincount(columns, minlength=p)
    evidence = counts * independent_share(np.minimum(sizes, 3), columns, p)
    widths = _widths(sizes, columns, counts, evidence)
    to_narrow = np.where(sampled, counts * independent_share(deviates, columns, p) / _DOUBT_OF_NARROWING, evidence)
    return Calibration(_shape(sizes / widths[columns], evidence.sum(), to_narrow.sum()), widths)


def _widths(sizes: np.ndarray, columns: np.ndarray, counts: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    by_column = sizes[np.lexsort((sizes, columns))]
    first = np.cumsum(counts) - counts
    own = np.interp(first + np.minimum(_WIDTH_AT * (counts + 1), counts) - 1, np.arange(len(sizes)), by_column)
    log_ratios = np.log(own / np.quantile(sizes, _WIDTH_AT))
    return np.exp(evidence / (evidence + _TRUST_IN_WIDTH) * log_ratios.clip(-2, 2))


def _shape(sizes: np.ndarray, evidence: float, evidence_to_narrow: float) -> np.ndarray:
    actual = np.quantile(sizes, CALIBRATED_LEVELS, method="weibull")
    evidence = evidence if actual[2] > KNOTS[3] else evidence_to_narrow
    # The far tail rests on fewer cells, so it is trusted later. Until then it is stretched as the 90% interval is.
    cells = evidence * np.minimum((1 - CALIBRATED_LEVELS) / 0.1, 1)
    trust = cells / (cells + _TRUST_IN_SHAPE)
    stretch = trust * np.log(actual / KNOTS[1:])
    stretch += (trust[2] - trust) * np.log(actual[2] / KNOTS[3])
    return np.maximum.accumulate(np.r_[0, KNOTS[1:] * np.exp(stretch)]) + 1e-3 * KNOTS

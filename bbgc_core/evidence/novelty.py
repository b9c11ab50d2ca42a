"""How unlike the measured units a unit is, in the readings that inform its estimates.

A unit's distance is Mahalanobis's, under the measured units' covariance. A measured unit is left out of its own, so
that the two can be compared. A shift in a few sensors would drown among hundreds, so the distance is also taken in the
common factors and in the sensors that matter most, and the most unusual of these views counts.
"""

from dataclasses import dataclass

import numpy as np

from bbgc_core.regression.design import Sensors

_LEAST_MEASURED = 10
_RIDGE = 0.02  # Of each variance. Without it a duplicate sensor's rounding would make a unit novel.
_EDGE = 0.99  # Intervals widen beyond this share of the measured units.
_WIDEST = 5.0


@dataclass(frozen=True)
class Novelty:
    """By row."""

    share: np.ndarray  # Of the measured units, that are less unusual. NaN if there are too few, or nothing to compare.
    widening: np.ndarray  # Of its intervals: how many times as far out it lies as nearly all measured units do, or 1.

    @classmethod
    def unknown(cls, n: int) -> "Novelty":
        return cls(np.full(n, np.nan), np.ones(n))


def novelty_of(sensors: Sensors, measured: np.ndarray, leading: np.ndarray | None = None) -> Novelty:
    """Against the rows of the mask `measured`. `leading` are the positions of the sensors that matter most."""
    if measured.sum() < _LEAST_MEASURED:
        return Novelty.unknown(len(measured))
    # A gap sits at its conditional mean, where it adds nothing. So a row with gaps would seem the more usual.
    read = ~sensors.known.gaps
    views = [
        _distances(sensors.untamed, measured) / np.maximum(read.mean(axis=1), 0.2),
        _distances(sensors.untamed @ sensors.loadings, measured),
    ]
    if leading is not None and 0 < len(leading) < read.shape[1]:
        views.append(_distances(sensors.untamed[:, leading], measured))
    roots = np.cbrt(views)  # The cube root of a chi-square is nearly normal.
    middle, high = np.quantile(roots[:, measured], [0.5, 0.9], axis=1, keepdims=True)
    unusual = ((roots - middle) / np.maximum(high - middle, 1e-9)).max(axis=0)
    share = np.searchsorted(np.sort(unusual[measured]), unusual) / measured.sum()
    # Few measured units show where their edge is only roughly, so it is put no nearer than a normal tail would be.
    edge = np.maximum(np.quantile(roots[:, measured], _EDGE, axis=1, keepdims=True), middle + 2 * (high - middle))
    return Novelty(share, ((roots / np.maximum(edge, 1e-9)).max(axis=0) ** 1.5).clip(1, _WIDEST))


def _distances(features: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """(n,): squared, and in proportion only."""
    count = measured.sum()
    centred = features - features[measured].mean(axis=0, dtype=float)
    scatter = centred[measured].T @ centred[measured]
    typical = max(scatter.diagonal().mean() / count, 1e-12)
    scatter[np.diag_indices(len(scatter))] += typical * (_RIDGE * count + len(scatter) / 4)
    leverage = 1 / count + (centred @ np.linalg.inv(scatter) * centred).sum(axis=1)
    return np.where(measured, leverage / np.maximum(1 - leverage, 1e-9), leverage) - 1 / count

"""Each variable's own distribution F, as a curve from normal scores to values: x = F⁻¹(Φ(z)).

This is the reference scale, on which F is the mean of its bootstrap draws. `bootstrap` warps it for each draw.

The paper takes scores from ranks. Ranks carry sampling noise, which differs from column to column and blurs close
relations between them. So most structures of the default model smooth the curve first, except where ties dominate it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bbgc_core.marginals.kernels import VALUE_GRID
from bbgc_core.threads import WORTH_A_THREAD, map_on_threads

UNBOUNDED = 50.0  # As a score.
BANDWIDTH = 1.5  # Of the smoothing, in scores.
_HEAVY_TIE = 0.05  # The share of readings from which a value has an interval of scores, like a level.
_DOMINANT_TIE = 0.5  # The share from which a value keeps its whole curve from being smoothed.
_BULK = 12.0  # Standard deviations from the median. Smoothing is on a log scale beyond, so outliers stay local.
_BELL = np.exp(-0.5 * (VALUE_GRID[np.abs(VALUE_GRID) <= 4 * BANDWIDTH] / BANDWIDTH) ** 2)
_BELL /= _BELL.sum()


@dataclass(frozen=True)
class Marginals:
    """Of p variables, from n rows. The curves are (p, 513), over `VALUE_GRID`."""

    curves: np.ndarray
    smooth: np.ndarray  # (p,): which of them are smoothed
    order: np.ndarray  # (p, n): the rows that have a score, by value
    counts: np.ndarray  # (p,)
    scores: np.ndarray  # (n, p): NaN at gaps
    bounds: np.ndarray  # (2, n, p): equal, but for cells known only to lie in an interval

    @classmethod
    def fit(
        cls,
        values: np.ndarray,
        censored: np.ndarray | None,
        ordinal: np.ndarray,
        smoothed: bool,
        tails: bool,
        threads: int = 1,
        columns: np.ndarray | None = None,
    ) -> "Marginals":
        """The marginals of a table in which every column has a reading.

        Args:
            values: (n, p), with NaN at gaps.
            censored: (2, n, p), the bounds stated for some gaps, and NaN elsewhere.
            ordinal: (p,), which columns are.
            smoothed: Whether to smooth the curves that can be smoothed.
            tails: Whether a curve that is not smoothed goes on beyond the readings.
            threads: How many may be used.
            columns: The positions of the only ones that are needed. The others get no scores, and a curve of 0.
        """
        n, p = values.shape
        curves = np.zeros((p, len(VALUE_GRID)))
        smooth = np.zeros(p, bool)
        order = np.zeros((p, n), np.int32)
        counts = np.zeros(p, int)
        scores = np.full((p, n), np.nan, np.float32)
        bounds = np.zeros((2, p, n), np.float32)

        def fit_column(j: int) -> None:
            column = values[:, j].copy()
            # A censored reading has no value, but it has a rank: leaving it out would shift every other score.
            placed = column if censored is None else _at_bounds(column, censored[:, :, j])
            rows = np.flatnonzero(~np.isnan(placed))
            rows = rows[np.argsort(placed[rows])]
            order[j, : len(rows)] = rows
            counts[j] = len(rows)
            read = ~np.isnan(column[rows])
            fitted = _fit_column(placed[rows], read, ordinal[j], smoothed, tails)
            curves[j] = fitted.curve
            smooth[j] = fitted.smooth
            scores[j, rows] = fitted.scores
            bounds[:, j, rows] = fitted.bounds
            if censored is not None and len(stated := rows[~read]):
                bounds[:, j, stated] = _stated_scores(curves[j], censored[:, stated, j], scores[j, stated])
                scores[j, stated] = np.clip(scores[j, stated], *bounds[:, j, stated])

        needed = range(p) if columns is None else columns.tolist()
        map_on_threads(fit_column, needed, threads if n >= WORTH_A_THREAD else 1)
        return cls(curves, smooth, order, counts, scores.T, bounds.transpose(0, 2, 1))


class _OneMarginal(NamedTuple):
    curve: np.ndarray
    smooth: bool
    scores: np.ndarray
    bounds: np.ndarray


def _fit_column(ordered: np.ndarray, read: np.ndarray, ordinal: bool, smoothed: bool, tails: bool) -> _OneMarginal:
    """From sorted values, of which some are `read` and the others stand at a stated bound."""
    count = len(ordered)
    readings = ordered[read]
    # The scores of the values, and between them those of the cuts from one to the next.
    ladder = ndtri(np.arange(1, 2 * count + 2) / (2 * count + 2))
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    ties = np.diff(edges)
    if smoothed and not ordinal and readings[0] < readings[-1] and ties.max() < max(_DOMINANT_TIE * count, 3):
        curve = _smoothed(ladder[1::2][read], readings)
        return _OneMarginal(curve, True, np.interp(ordered, curve, VALUE_GRID), np.zeros((2, 1)))

    start = np.repeat(edges[:-1], ties)
    size = np.repeat(ties, ties)
    heavy = ordinal | (size >= max(_HEAVY_TIE * count, 3))
    if ordinal:
        curve = readings[np.searchsorted(ladder[2::2][read][:-1], VALUE_GRID)]
    else:
        curve = _through(ladder[1::2][read], readings, ~heavy[read][[0, -1]] if tails else None)
    ladder[[0, -1]] = -UNBOUNDED, UNBOUNDED
    return _OneMarginal(curve, False, ladder[2 * start + size], ladder[[2 * start, 2 * (start + size)]] * heavy)


def scores_on(curve: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The scores of values that did not shape the curve. A level has the median score of its interval."""
    values = np.clip(values, curve[0], curve[-1])
    first = np.searchsorted(curve, values)
    last = np.searchsorted(curve, values, "right") - 1
    middle = ndtri((ndtr(VALUE_GRID[first.clip(max=len(curve) - 1)]) + ndtr(VALUE_GRID[last])) / 2)
    return np.where(last > first, middle, np.interp(values, curve, VALUE_GRID))


def _at_bounds(values: np.ndarray, censored: np.ndarray) -> np.ndarray:
    lower, upper = censored
    middle = np.where(np.isnan(upper), np.nextafter(lower, np.inf), (lower + upper) / 2)
    return np.where(np.isnan(values), np.where(np.isnan(lower), np.nextafter(upper, -np.inf), middle), values)


def _stated_scores(curve: np.ndarray, stated: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A bound that the curve reaches late, or never, is taken at 4 sd: one cell must not tear the model apart."""
    lower, upper = (np.clip(scores_on(curve, np.nan_to_num(bound)), -4, 4) for bound in stated)
    lower = np.where(np.isnan(stated[0]), -UNBOUNDED, np.where(stated[0] < curve[-1], lower, np.minimum(lower, own)))
    upper = np.where(np.isnan(stated[1]), UNBOUNDED, np.where(stated[1] > curve[0], upper, np.maximum(upper, own)))
    return lower, np.maximum(upper, lower + 0.01)


def _through(scores: np.ndarray, values: np.ndarray, open_ends: np.ndarray | None) -> np.ndarray:
    """Joins the points. At an open end the line goes on, as steeply as it came from the middle or over the last sd."""
    curve = np.interp(VALUE_GRID, scores, values)
    if open_ends is None or len(scores) < 2:
        return curve
    middle = (scores[0] + scores[-1]) / 2
    for end, side, is_open in ((0, -1, open_ends[0]), (-1, 1, open_ends[1])):
        if is_open:
            reach = np.array([1, min(1 / abs(scores[end] - middle), 1)]) * (scores[end] - middle)
            slope = np.max((values[end] - np.interp(scores[end] - reach, scores, values)) / reach)
            curve += side * slope * np.maximum(side * (VALUE_GRID - scores[end]), 0)
    return curve


def _smoothed(scores: np.ndarray, values: np.ndarray) -> np.ndarray:
    low, centre, high = np.interp([-1, 0, 1], scores, values)
    unit = _BULK * ((high - low) / 2 or values[-1] - values[0])
    tamed = _through(scores, np.arcsinh((values - centre) / unit), np.ones(2, bool))
    tamed = np.convolve(np.pad(tamed, len(_BELL) // 2, "reflect", reflect_type="odd"), _BELL, "valid")
    # Past the readings the logarithm is not undone, or the tails would grow exponentially.
    inside = np.clip(tamed, *np.arcsinh((values[[0, -1]] - centre) / unit))
    return centre + unit * (np.sinh(inside) + (tamed - inside) * np.cosh(inside))

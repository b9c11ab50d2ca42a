"""The terms of a covariance between r rows and m others, in single precision.

A term is a *base*, such as the products of sensors or nearness in time, and may count only where two rows share a
label. So a dozen bases make fifty terms, which are never stored.
"""

import numpy as np

from bbgc_core.compiling import inlined, kernel

# The bases that come from sensors. The first five are the products of five sets of features.
ALL, RELEVANT, FACTORS, ALL_SCORES, RELEVANT_SCORES = range(5)
RELEVANT_SQUARED, FACTORS_SQUARED, SMOOTH, ALL_ROUGH, RELEVANT_ROUGH = range(5, 10)
BASES_OF_SENSORS = 10
BUNDLE = 5  # Terms of one group that are worked on together, to compare the labels once.
_REACH = 2.5  # In typical distances from the middle.


@inlined
def _decay(x: np.float32) -> np.float32:
    """exp(-x) for x >= 0, to within 2e-7, in a form that vectorises: a series for exp(-x / 32) - 1, squared 5 times."""
    y = (x if x < np.float32(20) else np.float32(20)) * np.float32(-1 / 32)
    e = np.float32(1 / 24) + y * (np.float32(1 / 120) + y * np.float32(1 / 720))
    e = y * (np.float32(1) + y * (np.float32(1 / 2) + y * (np.float32(1 / 6) + y * e)))
    for _ in range(5):
        e *= np.float32(2) + e
    return np.float32(1) + e


@inlined
def _taming(square: float) -> float:
    """Of a row's features, squared. A parabola, carried far beyond the readings, would give absurd values."""
    reach = square * np.float32(1 / _REACH**2)
    return np.float32(1) / np.sqrt(np.float32(1) + reach * reach)


@kernel
def bend_products(
    bases: np.ndarray,  # (10, r, m): the first five are given, and the others are set
    own_squares: np.ndarray,  # (5, r): the squared length of each row's features
    other_squares: np.ndarray,  # (5, m)
    rows: np.ndarray,  # (r,)
    others: np.ndarray,  # (m,)
) -> None:
    """The squares of the products, and nearness in the features."""
    _, r, m = bases.shape
    taming = np.empty(m, np.float32)
    for product, squared in ((RELEVANT, RELEVANT_SQUARED), (FACTORS, FACTORS_SQUARED)):
        for j in range(m):
            taming[j] = _taming(other_squares[product, j])
        for i in range(r):
            own = np.float32(0.5) * _taming(own_squares[product, i])
            source, out = bases[product, i], bases[squared, i]
            for j in range(m):
                out[j] = own * taming[j] * source[j] * source[j]
    for product, near in ((RELEVANT, SMOOTH), (ALL_SCORES, ALL_ROUGH), (RELEVANT_SCORES, RELEVANT_ROUGH)):
        squares = other_squares[product]
        for i in range(r):
            own, row = own_squares[product, i], rows[i]
            source, out = bases[product, i], bases[near, i]
            for j in range(m):
                square = own + squares[j] - np.float32(2) * source[j]
                out[j] = square if (square > 0) & (others[j] != row) else np.float32(0)
            if near == SMOOTH:
                for j in range(m):
                    out[j] = _decay(np.float32(0.25) * out[j])
            else:
                for j in range(m):
                    out[j] = _decay(np.float32(0.7) * np.sqrt(out[j]))


@kernel
def bend_diagonal(bases: np.ndarray) -> None:
    """As `bend_products`, where each row meets itself: bases is (10, r)."""
    for i in range(bases.shape[1]):
        for product, squared in ((RELEVANT, RELEVANT_SQUARED), (FACTORS, FACTORS_SQUARED)):
            bases[squared, i] = np.float32(0.5) * (_taming(bases[product, i]) * bases[product, i]) ** 2


@kernel
def fill_drifts(
    bases: np.ndarray, memories: np.ndarray, time: np.ndarray, rows: np.ndarray, others: np.ndarray
) -> None:
    """bases (memories, r, m) becomes nearness in `time` (n,). A row with no time shares no drift."""
    _, r, m = bases.shape
    other_times = np.empty(m)
    for j in range(m):
        other_times[j] = time[others[j]]
    apart = np.empty(m, np.float32)
    for i in range(r):
        own, row, unit = time[rows[i]], rows[i], 1 / memories[0]
        for j in range(m):
            apart[j] = np.float32(abs(own - other_times[j]) * unit) if others[j] != row else np.float32(0)
        for k in range(len(memories)):
            rate = np.float32(memories[0] / memories[k])
            out = bases[k, i]
            for j in range(m):
                out[j] = _decay(rate * apart[j])


@kernel
def add_terms(
    bases: np.ndarray,  # (b, r, m)
    own_labels: np.ndarray,  # (groups, r)
    other_labels: np.ndarray,  # (groups, m)
    bundles: np.ndarray,  # (k, 6): a group, and the bases of five of its terms
    shares: np.ndarray,  # (k, 5)
    total: np.ndarray,  # (r, m); updated
) -> None:
    """total += the sum of each term times its share."""
    _, r, m = bases.shape
    for i in range(r):
        out = total[i]
        for k in range(len(bundles)):
            label, labels = own_labels[bundles[k, 0], i], other_labels[bundles[k, 0]]
            b0, b1, b2, b3, b4 = _five_rows(bases, bundles, k, i)
            s0, s1, s2, s3, s4 = shares[k, 0], shares[k, 1], shares[k, 2], shares[k, 3], shares[k, 4]
            for j in range(m):
                terms = s0 * b0[j] + s1 * b1[j] + s2 * b2[j] + s3 * b3[j] + s4 * b4[j]
                out[j] += terms * np.float32(labels[j] == label)


@kernel
def weigh_terms(
    bases: np.ndarray, own_labels: np.ndarray, other_labels: np.ndarray, bundles: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """(k, 5, r): the weighted sum of each row of each term. `weights` is (r, m), or (1, m) for all rows alike."""
    _, r, m = bases.shape
    sums = np.empty((len(bundles), BUNDLE, r), np.float32)
    for i in range(r):
        own = weights[min(i, len(weights) - 1)]
        for k in range(len(bundles)):
            label, labels = own_labels[bundles[k, 0], i], other_labels[bundles[k, 0]]
            b0, b1, b2, b3, b4 = _five_rows(bases, bundles, k, i)
            t0 = t1 = t2 = t3 = t4 = np.float32(0)
            for j in range(m):
                weight = own[j] * np.float32(labels[j] == label)
                t0 += weight * b0[j]
                t1 += weight * b1[j]
                t2 += weight * b2[j]
                t3 += weight * b3[j]
                t4 += weight * b4[j]
            sums[k, 0, i], sums[k, 1, i], sums[k, 2, i], sums[k, 3, i], sums[k, 4, i] = t0, t1, t2, t3, t4
    return sums


@inlined
def _five_rows(bases: np.ndarray, bundles: np.ndarray, k: int, i: int) -> tuple[np.ndarray, ...]:
    own = bundles[k]
    return bases[own[1], i], bases[own[2], i], bases[own[3], i], bases[own[4], i], bases[own[5], i]

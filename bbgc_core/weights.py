"""Weights for the structures: those under which their averaged estimates come closest to the held-out readings.

Each column has weights of its own, drawn towards the step's. They are not negative, and sum to 1.
"""

import numpy as np

_PULL = 20.0  # Towards the step's weights: as if a column's differed from them by about 0.2.
# What the plain marginal must save a column, in cells' worth of error. Luck alone would give it a few percent, which
# costs little accuracy but pulls in the estimates of the very units that are out of spec.
_PRICE_OF_PLAIN = 1.5
_WORTH_RUNNING = 0.004  # The share by which squared error must rise without a structure.


def error_products(errors: np.ndarray, columns: np.ndarray, p: int) -> tuple[np.ndarray, np.ndarray]:
    """From errors (s, cells): each column's products (p, s, s) over its best mean square, and its count of cells."""
    counts, sizes = np.bincount(columns, minlength=p), np.full(p, np.finfo(float).tiny)
    np.maximum.at(sizes, columns, np.abs(errors).max(axis=0))
    errors = errors / sizes[columns]
    products = np.array([[np.bincount(columns, one * other, p) for one in errors] for other in errors], float)
    squares = products.diagonal()
    best = np.maximum(squares.min(axis=1), 1e-4 * squares.max(axis=1)) / np.maximum(counts, 1)
    return (products / np.maximum(best, 1e-30)).transpose(2, 0, 1), counts


def fit_weights(products: np.ndarray, counts: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """(structures, p), the plain marginal first. `prior` (structures,) holds where no reading could be held out."""
    p, s, _ = products.shape
    # The best weights use some subset of the structures. There are few enough subsets to solve for each.
    subsets = (np.arange(1, 2**s)[:, None] >> np.arange(s) & 1).astype(float)
    pairs, costs = subsets[:, :, None] * subsets[:, None, :], products + _PULL * np.eye(s)
    inverses = np.linalg.inv(costs[:, None] * pairs + np.eye(s) * (1 - pairs)) * pairs
    even = inverses.sum(axis=3)
    even /= even.sum(axis=2, keepdims=True)
    step, say = prior, counts / (counts + 50)
    for _ in range(8):
        free = inverses @ (_PULL * step)
        options = free + even * (1 - free.sum(axis=2, keepdims=True))
        losses = ((options @ costs - 2 * _PULL * step) * options).sum(axis=2) + _PRICE_OF_PLAIN * subsets[:, 0]
        weights = options[np.arange(p), np.where(options.min(axis=2) < 0, np.inf, losses).argmin(axis=1)]
        step = (say @ weights + 0.05 * prior) / (say.sum() + 0.05)
    return np.ascontiguousarray(weights.T)


def worth_running(products: np.ndarray, counts: np.ndarray, prior: np.ndarray) -> list[int]:
    """The structures that the estimates would be worse without. The first costs nothing, and always stays."""

    def loss(kept: list[int]) -> float:
        own = products[:, kept][:, :, kept]
        weights = fit_weights(own, counts, (prior[kept] + 1e-3) / (prior[kept] + 1e-3).sum())
        squares = np.einsum("ap,pab,bp->p", weights, own, weights)
        return float(counts @ np.log(np.maximum(squares, 1e-9) / np.maximum(counts, 1)) / counts.sum())

    kept = list(range(len(prior)))
    with_all = loss(kept)
    while len(kept) > 2:
        without, weakest = min((loss([k for k in kept if k != out]), out) for out in kept[1:])
        if without - with_all > _WORTH_RUNNING:
            break
        kept.remove(weakest)
    return kept

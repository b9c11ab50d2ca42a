"""Weights for the structures: those under which their averaged estimates come closest to the held-out readings.

Each column has weights of its own, drawn towards the step's. They are not negative, and sum to 1.
"""

from dataclasses import dataclass

import numpy as np

_PULL = 20.0  # Towards the step's weights: as if a column's differed from them by about 0.2.
# What the plain marginal must save a column, in cells' worth of error. Luck alone would give it a few percent, which
# costs little accuracy but pulls in the estimates of the very units that are out of spec.
_PRICE_OF_PLAIN = 1.5
_WORTH_RUNNING = 0.004  # The share by which squared error must rise without a structure.


@dataclass(frozen=True)
class ErrorProducts:
    """All that weights depend on. Under weights w, a column's sum of squared errors is w' products w."""

    products: np.ndarray  # (p, structures, structures), in units of the column's best mean square
    counts: np.ndarray  # (p,): held-out cells

    def of_structures(self, kept: list[int]) -> "ErrorProducts":
        return ErrorProducts(self.products[:, kept][:, :, kept], self.counts)


def error_products(errors: np.ndarray, columns: np.ndarray, p: int) -> ErrorProducts:
    """From each structure's errors (structures, cells), and each cell's column."""
    counts = np.bincount(columns, minlength=p)
    largest = np.full(p, np.finfo(float).tiny)
    np.maximum.at(largest, columns, np.abs(errors).max(axis=0))
    errors = errors / largest[columns]
    products = np.array([[np.bincount(columns, one * other, p) for one in errors] for other in errors], float)
    squares = products.diagonal()
    best = np.maximum(squares.min(axis=1), 1e-4 * squares.max(axis=1)) / np.maximum(counts, 1)
    return ErrorProducts((products / np.maximum(best, 1e-30)).transpose(2, 0, 1), counts)


def fit_weights(errors: ErrorProducts, prior: np.ndarray) -> np.ndarray:
    """(structures, p), the plain marginal first. `prior` (structures,) holds where no reading could be held out."""
    p, count, _ = errors.products.shape
    # The best weights use some subset of the structures. There are few enough subsets to solve for each.
    subsets = (np.arange(1, 2**count)[:, None] >> np.arange(count) & 1).astype(float)
    pairs = subsets[:, :, None] * subsets[:, None, :]
    costs = errors.products + _PULL * np.eye(count)
    inverses = np.linalg.inv(costs[:, None] * pairs + np.eye(count) * (1 - pairs)) * pairs
    cheapest_to_add = inverses.sum(axis=3)
    cheapest_to_add /= cheapest_to_add.sum(axis=2, keepdims=True)

    # The columns' weights and the step's depend on each other, so they are found in turn.
    of_step = prior
    say = errors.counts / (errors.counts + 50)
    for _ in range(8):
        free = inverses @ (_PULL * of_step)
        options = free + cheapest_to_add * (1 - free.sum(axis=2, keepdims=True))
        losses = ((options @ costs - 2 * _PULL * of_step) * options).sum(axis=2) + _PRICE_OF_PLAIN * subsets[:, 0]
        losses[options.min(axis=2) < 0] = np.inf
        weights = options[np.arange(p), losses.argmin(axis=1)]
        of_step = (say @ weights + 0.05 * prior) / (say.sum() + 0.05)
    return np.ascontiguousarray(weights.T)


def worth_running(errors: ErrorProducts, prior: np.ndarray) -> list[int]:
    """The places of the structures that the estimates would be worse without. The first costs nothing, and stays."""

    def loss(kept: list[int]) -> float:
        own = errors.of_structures(kept)
        weights = fit_weights(own, (prior[kept] + 1e-3) / (prior[kept] + 1e-3).sum())
        squares = np.einsum("ap,pab,bp->p", weights, own.products, weights)
        log_mean_squares = np.log(np.maximum(squares, 1e-9) / np.maximum(own.counts, 1))
        return float(own.counts @ log_mean_squares / own.counts.sum())

    kept = list(range(len(prior)))
    with_all = loss(kept)
    while len(kept) > 2:
        without, weakest = min((loss([k for k in kept if k != out]), out) for out in kept[1:])
        if without - with_all > _WORTH_RUNNING:
            break
        kept.remove(weakest)
    return kept

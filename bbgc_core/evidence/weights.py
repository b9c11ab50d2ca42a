"""Weights for the structures: those under which their averaged estimates come closest to the held-out readings.

Each column has weights of its own, drawn towards the step's. They are not negative, and sum to 1.
"""

from dataclasses import dataclass

import numpy as np

from bbgc_core.evidence.calibration import independent_share

_LUCK = 4.0  # What a structure may save by chance, in cells' worth of error.
_WORTH_RUNNING = 0.004  # The share by which squared error must rise without a structure.


@dataclass(frozen=True)
class _Caution:
    """How much it takes to move weights, in cells' worth of error."""

    pull: float  # Of a column's weights towards the step's.
    # What the plain marginal must save a column. Luck alone would give it a few percent, which costs little accuracy
    # but pulls in the estimates of the very units that are out of spec.
    price_of_plain: float
    prior_strength: float  # How many well-tested columns the prior counts for.


_USUAL = _Caution(pull=20.0, price_of_plain=1.5, prior_strength=0.05)
# A sampled variable has few readings to hold out, and its regression already shrinks towards the mean.
_IF_SAMPLED = _Caution(pull=60.0, price_of_plain=15.0, prior_strength=2.0)


@dataclass(frozen=True)
class Prior:
    """The weights where no reading could be held out, the plain marginal's first."""

    weights: np.ndarray  # (structures, p), in proportion. 0 where a structure does not serve a column.
    sampled: np.ndarray  # (p,): the columns that the regression serves

    def of_structures(self, kept: list[int]) -> "Prior":
        return Prior(self.weights[kept], self.sampled)


@dataclass(frozen=True)
class ErrorProducts:
    """All that weights depend on. Under weights w, a column's sum of squared errors is w' products w."""

    products: np.ndarray  # (p, structures, structures), in units of the column's best mean square
    counts: np.ndarray  # (p,): held-out cells
    worth: np.ndarray  # (p,): of one cell. Under 1 where neighbours favour the same structures.

    def of_structures(self, kept: list[int]) -> "ErrorProducts":
        return ErrorProducts(self.products[:, kept][:, :, kept], self.counts, self.worth)


def error_products(errors: np.ndarray, columns: np.ndarray, p: int) -> ErrorProducts:
    """From each structure's errors (structures, cells), and each cell's column."""
    counts = np.bincount(columns, minlength=p)
    largest = np.full(p, np.finfo(float).tiny)
    np.maximum.at(largest, columns, np.abs(errors).max(axis=0))
    errors = errors / largest[columns]
    products = np.array([[np.bincount(columns, one * other, p) for one in errors] for other in errors], float)
    squares = products.diagonal()
    best = np.maximum(squares.min(axis=1), 1e-4 * squares.max(axis=1)) / np.maximum(counts, 1)
    by_column = np.argsort(columns, kind="stable")
    worth = independent_share((errors[-1] - errors[1:].mean(axis=0))[by_column], columns[by_column], p)
    return ErrorProducts((products / np.maximum(best, 1e-30)).transpose(2, 0, 1), counts, worth)


def fit_weights(errors: ErrorProducts, prior: Prior) -> np.ndarray:
    """(structures, p). Columns that have the same prior are drawn towards each other."""
    weights = np.zeros(prior.weights.shape)
    priors, kind = np.unique(prior.weights, axis=1, return_inverse=True)
    for number, own in enumerate(priors.T):
        serving = np.flatnonzero(own)
        columns = np.flatnonzero(kind == number)
        products = errors.products[np.ix_(columns, serving, serving)]
        counts = errors.counts[columns]
        caution = _USUAL
        if prior.sampled[columns[0]]:
            products = products * errors.worth[columns, None, None]
            counts = counts * errors.worth[columns]
            caution = _IF_SAMPLED
        weights[np.ix_(serving, columns)] = _fit_alike(products, counts, own[serving] / own.sum(), caution)
    return weights


def _fit_alike(products: np.ndarray, counts: np.ndarray, prior: np.ndarray, caution: _Caution) -> np.ndarray:
    p, count, _ = products.shape
    # The best weights use some subset of the structures. There are few enough subsets to solve for each.
    subsets = (np.arange(1, 2**count)[:, None] >> np.arange(count) & 1).astype(float)
    pairs = subsets[:, :, None] * subsets[:, None, :]
    costs = products + caution.pull * np.eye(count)
    inverses = np.linalg.inv(costs[:, None] * pairs + np.eye(count) * (1 - pairs)) * pairs
    cheapest_to_add = inverses.sum(axis=3)
    cheapest_to_add /= cheapest_to_add.sum(axis=2, keepdims=True)

    # The columns' weights and the step's depend on each other, so they are found in turn.
    of_step = prior
    say = counts / (counts + 50)
    for _ in range(8):
        free = inverses @ (caution.pull * of_step)
        options = free + cheapest_to_add * (1 - free.sum(axis=2, keepdims=True))
        losses = ((options @ costs - 2 * caution.pull * of_step) * options).sum(
            axis=2
        ) + caution.price_of_plain * subsets[:, 0]
        losses[options.min(axis=2) < 0] = np.inf
        weights = options[np.arange(p), losses.argmin(axis=1)]
        of_step = (say @ weights + caution.prior_strength * prior) / (say.sum() + caution.prior_strength)
    return weights.T


def worth_running(errors: ErrorProducts, prior: Prior, optional: list[int]) -> list[int]:
    """The places of the structures that the estimates would be worse without.

    Only `optional` ones are left out, and every column keeps one structure besides the plain marginal.
    """

    def loss(kept: list[int]) -> float:
        own = errors.of_structures(kept)
        weights = fit_weights(own, prior.of_structures(kept))
        squares = np.einsum("ap,pab,bp->p", weights, own.products, weights)
        log_mean_squares = np.log(np.maximum(squares, 1e-9) / np.maximum(own.counts, 1))
        return float(own.counts @ log_mean_squares / own.counts.sum())

    kept = list(range(len(prior.weights)))
    served = prior.weights[1:].any(axis=0)
    with_all = loss(kept)
    worth_it = _WORTH_RUNNING
    if prior.sampled[errors.counts > 0].all():  # Among few cells, luck alone would keep a poor structure.
        worth_it = max(worth_it, _LUCK / (errors.counts @ errors.worth))
    while True:
        options = [[k for k in kept if k != out] for out in kept if out in optional]
        options = [rest for rest in options if prior.weights[rest[1:]].sum(axis=0)[served].all()]
        without, best = min(((loss(rest), rest) for rest in options), default=(np.inf, kept))
        if without - with_all > worth_it:
            return kept
        kept = best

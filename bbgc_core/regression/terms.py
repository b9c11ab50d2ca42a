"""What makes two units alike. A variable's covariance is a sum of these terms, each with a share that is learned.

| Term | Stands for |
|---|---|
| Products of sensors | One set of slopes: on all sensors, on the relevant ones, and on their common factors |
| Squares of those, and nearness | A response that bends |
| Same label | A lot's or a tool's own level |
| Same label, times products | A tool's own slopes |
| Nearness in time, with or without the same label | Drift of the line, or of each tool |
"""

from dataclasses import dataclass

import numpy as np

from bbgc_core.inputs.context import Context
from bbgc_core.regression import kernels
from bbgc_core.regression.design import Sensors

_MOST_LABELS_WITH_OWN_SLOPES = 35
_FEW_LABELS = 15
_MEMORIES = 3
# What a term's share of the variance is expected to be, before the readings have their say.
_PLAIN = 1.0
_ELABORATE = 0.3

TermSource = str | int  # What a term leans on: "sensors", "time", or the position of a group.


@dataclass(frozen=True)
class CovarianceTerm:
    """A base, which may count only between rows that share a group's label."""

    source: TermSource
    base: int
    group: int | None
    is_drift: bool = False


@dataclass(frozen=True)
class Bundles:
    """Terms as `kernels` takes them."""

    table: np.ndarray  # (bundles, 6): a row of the labels, and five bases. Base 0 fills the spare places.
    places: np.ndarray  # (k,): of each term among those bases

    @classmethod
    def of(cls, groups: list[int], bases: list[int]) -> "Bundles":
        """From each term's row of the labels, and its base."""
        table: list[list[int]] = []
        places: list[int] = []
        for group, base in zip(groups, bases, strict=True):
            if not table or table[-1][0] != group or len(table[-1]) > kernels.BUNDLE:
                table.append([group])
            places.append(kernels.BUNDLE * (len(table) - 1) + len(table[-1]) - 1)
            table[-1].append(base)
        padded = [own + [0] * (1 + kernels.BUNDLE - len(own)) for own in table]
        return cls(np.array(padded, np.int64).reshape(-1, 1 + kernels.BUNDLE), np.array(places, int))


@dataclass(frozen=True)
class Pairs:
    """Each of k terms between r rows and m others, as `kernels` takes them."""

    bases: np.ndarray
    own_labels: np.ndarray
    other_labels: np.ndarray
    bundles: Bundles

    def total(self, shares: np.ndarray, start: np.ndarray | float = 0) -> np.ndarray:
        """(r, m), in single precision: `start`, plus each term times its share."""
        total = np.full(self.bases.shape[1:], start, np.float32)
        bundled = np.zeros((len(self.bundles.table), kernels.BUNDLE), np.float32)
        bundled.put(self.bundles.places, shares)
        used = bundled.any(axis=1)
        kernels.add_terms(
            self.bases, self.own_labels, self.other_labels, self.bundles.table[used], bundled[used], total
        )
        return total

    def weighed(self, weights: np.ndarray) -> np.ndarray:
        """(k, r): each term's rows, summed under `weights` (m,) or (r, m)."""
        single = np.ascontiguousarray(np.atleast_2d(weights), np.float32)
        sums = kernels.weigh_terms(self.bases, self.own_labels, self.other_labels, self.bundles.table, single)
        return sums[np.divmod(self.bundles.places, kernels.BUNDLE)].astype(float)


@dataclass(frozen=True)
class Features:
    """Of every row, from its sensors. They have a mean square length of 1."""

    table: np.ndarray  # (n, q)
    mapping: np.ndarray  # A diagonal (q,), or a matrix.

    def of(self, rows: np.ndarray) -> np.ndarray:
        single = self.mapping.astype(np.float32)
        return self.table[rows] * single if single.ndim == 1 else self.table[rows] @ single


@dataclass(frozen=True)
class Compared:
    """What the terms need of r rows."""

    rows: np.ndarray
    features: list[np.ndarray]  # Each (r, its size).
    squares: np.ndarray  # (features, r): their squared lengths
    labels: np.ndarray  # (groups + 1, r)


class Likeness:
    """The terms for one variable. Its readings choose which sensors are relevant, and the time scales.

    Attributes:
        terms: Always in one order. The first are the products of each of the `features`.
        expected_shares: The scale of each term's prior.
        relevance: Of each sensor, by its correlation with the readings.
    """

    def __init__(
        self, sensors: Sensors | None, context: Context, rows: np.ndarray, readings: np.ndarray, strata: int
    ) -> None:
        """`readings` are the variable's in these `rows`, centred. They come from that many `strata`."""
        self._time = context.time.copy()  # Numba would compile anew for one that is read-only.
        self._memories = _memories(context.time[rows])
        self._context = context
        self.relevance = np.zeros(0)
        self.features: list[Features] = []
        if sensors is not None:
            both = (_relevance(own[rows], readings) for own in (sensors.values, sensors.scores))
            self.relevance = np.sqrt(np.maximum(*both))
            self.features = _features(sensors, self.relevance)
        self._first_drift = kernels.BASES_OF_SENSORS if self.features else 0
        drifts = range(self._first_drift, self._first_drift + len(self._memories))
        self._ones = drifts.stop

        expected = {
            CovarianceTerm("sensors", base, None): _PLAIN if base < len(self.features) else _ELABORATE
            for base in range(self._first_drift)
        }
        expected |= {CovarianceTerm("time", base, None, is_drift=True): _PLAIN for base in drifts}
        self._recurring = []
        for group in np.flatnonzero(context.labels.max(axis=0) > 0).tolist():
            count = len(np.unique(context.labels[rows, group]))
            # With a lot or two a stratum, the readings' spread is that within a lot. Lots may differ by as much again.
            expected[CovarianceTerm(group, self._ones, group)] = _ELABORATE * (1 + _FEW_LABELS / max(count - strata, 1))
            if count <= min(_MOST_LABELS_WITH_OWN_SLOPES, len(rows) / 3):
                self._recurring.append(group)
                if self.features:
                    expected[CovarianceTerm("sensors", kernels.RELEVANT, group)] = _ELABORATE
                expected |= {CovarianceTerm(group, base, group, is_drift=True): _ELABORATE for base in drifts}
        self.terms = list(expected)
        self.expected_shares = np.array(list(expected.values()))
        everyone = context.labels.shape[1]
        self._bases = [term.base for term in self.terms]
        self._bundles = Bundles.of([everyone if term.group is None else term.group for term in self.terms], self._bases)

    @property
    def tools(self) -> list[np.ndarray]:
        """The labels (n,) of each group that has few enough for each to drift on its own."""
        return [self._context.labels[:, group] for group in self._recurring]

    def compared(self, rows: np.ndarray) -> Compared:
        """These rows, ready to be compared."""
        features = [own.of(rows) for own in self.features]
        squares = np.array([np.einsum("ij,ij->i", own, own) for own in features], np.float32)
        labels = np.zeros((self._context.labels.shape[1] + 1, len(rows)), np.int32)  # All rows share the last.
        labels[:-1] = self._context.labels_of_all[:, rows]
        return Compared(rows.astype(np.int32), features, squares, labels)

    def between(self, own: Compared, others: Compared) -> Pairs:
        bases = np.empty((self._ones + 1, len(own.rows), len(others.rows)), np.float32)
        for base, features, other_features in zip(bases, own.features, others.features, strict=False):
            np.matmul(features, other_features.T, out=base)
        if self.features:
            kernels.bend_products(bases[: self._first_drift], own.squares, others.squares, own.rows, others.rows)
        if len(self._memories):
            drifts = bases[self._first_drift : self._ones]
            kernels.fill_drifts(drifts, self._memories, self._time, own.rows, others.rows)
        bases[self._ones] = 1
        return Pairs(bases, own.labels, others.labels, self._bundles)

    def variances(self, own: Compared) -> np.ndarray:
        """(k, r): each term where a row meets itself."""
        bases = np.ones((self._ones + 1, len(own.rows)), np.float32)
        if self.features:
            bases[: len(self.features)] = own.squares
            kernels.bend_diagonal(bases)
        return bases[self._bases]


def _features(sensors: Sensors, relevance: np.ndarray) -> list[Features]:
    """In the order of their bases."""
    of_values, of_scores = sensors.mean_squares
    alike = np.ones(len(relevance))

    def scaled(table: np.ndarray, mapping: np.ndarray, mean_square: float) -> Features:
        return Features(table, mapping / np.sqrt(mean_square + 1e-12))

    return [
        scaled(sensors.values, alike, of_values.sum()),
        scaled(sensors.values, relevance, of_values @ relevance**2),
        scaled(sensors.values, sensors.loadings, sensors.mean_square_of_factors),
        scaled(sensors.scores, alike, of_scores.sum()),
        scaled(sensors.scores, relevance, of_scores @ relevance**2),
    ]


def _relevance(sensors: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """Rises with a sensor's squared correlation with the readings, less what chance gives. It picks ten of hundreds."""
    centred = sensors - sensors.mean(axis=0)
    squares = (readings @ centred) ** 2 / ((centred**2).sum(axis=0) + 1e-9) / (readings @ readings + 1e-12)
    floor = 0.002 * squares.max() / max(len(squares) / 20, 1) + 1e-12
    return np.maximum(squares - 2 / len(readings), floor) ** 1.5


def _memories(times: np.ndarray) -> np.ndarray:
    """How long drifts last: from a few readings to most of the window."""
    distinct = np.unique(times[~np.isnan(times)])
    if len(distinct) < 3:
        return np.zeros(0)
    return np.geomspace(2 * np.median(np.diff(distinct)), 0.7 * (distinct[-1] - distinct[0]), _MEMORIES)

"""What makes two units alike. A variable's covariance is a sum of these terms, each with a share that is learned.

| Term | Stands for |
|---|---|
| Products of sensors | One set of slopes: on all sensors, on the relevant ones, and on their common factors |
| Squares of those, and nearness | A response that bends |
| Same label | A lot's or a tool's own level |
| Same label, times products | A tool's own slopes |
| Nearness in time, with or without the same label | Drift of the line, or of each tool |
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bbgc_core.inputs.context import Context
from bbgc_core.regression.design import Sensors

_MOST_LABELS_WITH_OWN_SLOPES = 35
_FEW_LABELS = 15
_MEMORIES = 3
_REACH = 2.5  # In typical distances from the middle.
# What a term's share of the variance is expected to be, before the readings have their say.
_PLAIN = 1.0
_ELABORATE = 0.3

Source = str | int  # What a term leans on: "sensors", "time", or the position of a group.


@dataclass(frozen=True)
class CovarianceTerm:
    """Between some rows and some others."""

    name: str
    source: Source
    expected_share: float
    covariance: np.ndarray


class Likeness:
    """The terms for one variable. Its readings choose which sensors are relevant, and the time scales."""

    def __init__(
        self, sensors: Sensors | None, context: Context, rows: np.ndarray, readings: np.ndarray, strata: int
    ) -> None:
        """`readings` are the variable's in these `rows`, centred. They come from that many `strata`."""
        self._time = context.time
        self._memories = _memories(context.time[rows])
        self._labels = {group: labels for group, labels in enumerate(context.labels.T) if labels.max() > 0}
        self._recurring = {group for group, labels in self._labels.items() if _recurs(labels[rows])}
        # With a lot or two a stratum, the readings' spread is that within a lot. Lots may well differ by as much again.
        spare = {group: max(len(np.unique(labels[rows])) - strata, 1) for group, labels in self._labels.items()}
        self._expected_levels = {group: _ELABORATE * (1 + _FEW_LABELS / count) for group, count in spare.items()}
        self.relevance = np.zeros(0)  # Of each sensor, by its correlation with the readings.
        self.features: dict[str, np.ndarray] = {}
        self.maps: dict[str, np.ndarray] = {}  # From sensors to each set of features: a diagonal, or a matrix.
        if sensors is None:
            return
        alike = np.ones(sensors.values.shape[1])
        relevant = np.sqrt(np.maximum(*(_relevance(own[rows], readings) for own in (sensors.values, sensors.scores))))
        self.relevance = relevant
        for name, table, mapping in (
            ("all", sensors.values, alike),
            ("relevant", sensors.values, relevant),
            ("factors", sensors.values, sensors.loadings),
            ("all scores", sensors.scores, alike),
            ("relevant scores", sensors.scores, relevant),
        ):
            single = mapping.astype(np.float32)
            features = table * single if mapping.ndim == 1 else table @ single
            length = np.sqrt(np.vdot(features, features) / len(features) + 1e-12)
            self.features[name] = features / np.float32(length)
            self.maps[name] = mapping / length
        self._tamed = {name: _within_reach(self.features[name]) for name in ("relevant", "factors")}

    @property
    def tools(self) -> list[np.ndarray]:
        """The labels (n,) of each group that has few enough for each to drift on its own."""
        return [self._labels[group] for group in sorted(self._recurring)]

    def terms(self, rows: np.ndarray, others: np.ndarray | None) -> Iterator[CovarianceTerm]:
        """Each term (rows, others), in single precision and always in one order. With no `others`, its diagonal."""
        products = {name: _products(features, rows, others) for name, features in self.features.items()}
        for name, product in products.items():
            yield CovarianceTerm(f"sensors {name}", "sensors", _PLAIN, product)
        if products:
            for name in ("relevant", "factors"):
                tamed = _products(self._tamed[name], rows, others)
                yield CovarianceTerm(f"sensors {name} squared", "sensors", _ELABORATE, tamed**2 / 2)
            distances = self._squared_distances("relevant", products, rows, others)
            yield CovarianceTerm(
                "sensors relevant smooth", "sensors", _ELABORATE, np.exp(distances * np.float32(-0.25))
            )
            for name in ("all scores", "relevant scores"):
                distances = np.sqrt(self._squared_distances(name, products, rows, others))
                yield CovarianceTerm(
                    f"sensors {name} rough", "sensors", _ELABORATE, np.exp(distances * np.float32(-0.7))
                )

        drifts = self._drifts(rows, others)
        for number, drift in enumerate(drifts):
            yield CovarianceTerm(f"drift {number}", "time", _PLAIN, drift)
        for group, labels in self._labels.items():
            same = same_label(labels, rows, others)
            yield CovarianceTerm(f"group {group} level", group, self._expected_levels[group], same)
            if group in self._recurring:
                if products:
                    yield CovarianceTerm(f"group {group} slopes", "sensors", _ELABORATE, same * products["relevant"])
                for number, drift in enumerate(drifts):
                    yield CovarianceTerm(f"group {group} drift {number}", group, _ELABORATE, same * drift)

    def _squared_distances(
        self, name: str, products: dict[str, np.ndarray], rows: np.ndarray, others: np.ndarray | None
    ) -> np.ndarray:
        if others is None:
            return np.zeros(len(rows), np.float32)
        features = self.features[name]
        distances = products[name] * np.float32(-2)
        distances += _products(features, rows, None)[:, None]
        distances += _products(features, others, None)
        distances[rows[:, None] == others] = 0
        return np.maximum(distances, 0, out=distances)

    def _drifts(self, rows: np.ndarray, others: np.ndarray | None) -> list[np.ndarray]:
        if others is None or not len(self._memories):
            return [np.ones(len(rows), np.float32) for _ in self._memories]
        apart = (np.abs(self._time[rows, None] - self._time[others]) / self._memories[0]).astype(np.float32)
        if np.isnan(apart).any():  # A row with no time shares no drift.
            apart = np.where(rows[:, None] == others, 0, np.nan_to_num(apart, nan=np.inf))
        # The floor keeps clear of subnormal numbers, which are slow.
        return [np.exp(np.maximum(apart * np.float32(-self._memories[0] / memory), -20)) for memory in self._memories]


def same_label(labels: np.ndarray, rows: np.ndarray, others: np.ndarray | None) -> np.ndarray:
    """1 where two rows share a label, else 0. A row with no label shares it with itself alone."""
    if others is None:
        return np.ones(len(rows), np.float32)
    own = np.where(labels < 0, -1 - np.arange(len(labels)), labels).astype(np.int32)
    return (own[rows, None] == own[others]).astype(np.float32)


def _within_reach(features: np.ndarray) -> np.ndarray:
    """Rows that lie far out are drawn in. A parabola, carried far beyond the readings, would give absurd values."""
    lengths = np.linalg.norm(features, axis=1, keepdims=True)
    return features / (1 + (lengths / np.float32(_REACH)) ** 4) ** np.float32(0.25)


def _products(features: np.ndarray, rows: np.ndarray, others: np.ndarray | None) -> np.ndarray:
    own = features[rows]
    return np.einsum("ij,ij->i", own, own) if others is None else own @ features[others].T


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


def _recurs(labels: np.ndarray) -> bool:
    """Whether a group has few enough labels for each to show slopes and a drift of its own."""
    return len(np.unique(labels)) <= min(_MOST_LABELS_WITH_OWN_SLOPES, len(labels) / 3)

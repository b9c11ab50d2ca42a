"""One sampled variable's Gaussian process: from its readings to the mean and sd of other units' values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from bbgc_core.inputs.context import Context
from bbgc_core.regression.design import Sensors
from bbgc_core.regression.shares import Shares, Solved, Targets, learn_shares
from bbgc_core.regression.terms import Compared, Likeness, Pairs, TermSource

_STEPS = 7
_STEPS_FROM_A_START = 3
_READINGS_TO_KEEP_A_START = 200  # With more, the few that a fold hides hardly move the shares.
_MOST_FOR_SHARES = 1000
_ROWS_AT_ONCE = 128
_LEVEL_VARIANCE = 4.0  # Of a stratum's level, in variances within one: so wide that its readings alone decide.
_TRUST_IN_NOISE = 20  # The readings of a stratum that count as much as the noise of all.
_ANCHORS = 256
_AS_SURE = 1.12


@dataclass(frozen=True)
class Units:
    """What is known of every row, whether it was measured or not."""

    sensors: Sensors | None
    context: Context
    own_level: np.ndarray  # (n,): rows with one number here share a level that only their own readings tell
    stratum: np.ndarray  # (n,)
    most_readings: int  # That one estimate uses: those nearest in time. Cost grows with their cube.

    @cached_property
    def place(self) -> np.ndarray:
        """Each row's rank in time."""
        return np.argsort(self.context.order)


class GaussianProcess:
    """Of readings with a mean near 0 and a variance near 1.

    Attributes:
        shares: Of each term of the `likeness`, and last of the noise.
    """

    def __init__(
        self, units: Units, rows: np.ndarray, targets: Targets, asked: np.ndarray, like: "GaussianProcess | None" = None
    ) -> None:
        """Learns from the `targets` in these `rows`, for the rows that are `asked` about.

        `like` was fitted to nearly the same readings, and its shares are the start.
        """
        self.units = units
        self.rows = rows
        self.targets = targets
        centred = targets.observed - targets.observed.mean()
        self.likeness = Likeness(units.sensors, units.context, rows, centred, len(np.unique(units.own_level[rows])))
        self._doubt: np.ndarray = np.zeros(len(units.stratum))
        nearest = self._nearest(asked, min(_MOST_FOR_SHARES, units.most_readings))
        if like is None or like.likeness.terms != self.likeness.terms:
            self._learn(nearest, None, _STEPS)
            return
        self.shares: Shares = like.shares
        self._doubt = like._doubt
        if len(rows) < _READINGS_TO_KEEP_A_START:
            self._learn(nearest, like.shares, _STEPS_FROM_A_START)

    @property
    def shares_of_drift(self) -> np.ndarray:
        """As `shares.sizes`, with 0 for every term that is no drift."""
        return self.shares.sizes * [*(term.is_drift for term in self.likeness.terms), False]

    def around(self, asked: np.ndarray) -> list["LocalFit"]:
        """Fits that between them estimate each of the `asked` rows: one, unless there are very many readings."""
        most = self.units.most_readings
        if len(self.rows) <= most or not len(asked):
            return [LocalFit(self, self._nearest(asked, most), asked)]
        place = self.units.place
        readings_before = np.searchsorted(np.sort(place[self.rows]), place[asked])
        stretch = (readings_before - readings_before.min()) // (most * 2 // 3)
        parts = [asked[stretch == number] for number in np.unique(stretch)]
        return [LocalFit(self, self._nearest(part, most), part) for part in parts]

    def covariance(self, rows: np.ndarray, others: np.ndarray, terms: Pairs | None = None) -> np.ndarray:
        """(rows, others), with the noise where a row meets itself. `terms` saves working those out again."""
        terms = terms or self.likeness.between(self.likeness.compared(rows), self.likeness.compared(others))
        total = terms.total(self.shares.sizes[:-1], self._levels(rows, others))
        both, row, other = np.intersect1d(rows, others, assume_unique=True, return_indices=True)
        total[row, other] += self.shares.sizes[-1] + self._doubt[both]
        return total

    def variances(self, own: Compared) -> np.ndarray:
        """The diagonal of these rows' `covariance`."""
        shares = self.shares.sizes
        return _LEVEL_VARIANCE + shares[:-1] @ self.likeness.variances(own) + shares[-1] + self._doubt[own.rows]

    def slopes(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(q,): the straight part of the response to each sensor, from the weights C⁻¹y of the readings in `rows`."""
        parts = []
        for share, features in zip(self.shares.sizes, self.likeness.features, strict=False):
            of_features = share * (weights @ features.of(rows))
            mapping = features.mapping
            parts.append(mapping * of_features if mapping.ndim == 1 else mapping @ of_features)
        return np.sum(parts, axis=0)

    def _levels(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        level = self.units.own_level.astype(np.int32)
        return np.float32(_LEVEL_VARIANCE) * (level[rows, None] == level[others])

    def _learn(self, places: np.ndarray, start: Shares | None, steps: int) -> None:
        rows = self.rows[places]
        targets = self.targets.take(places)
        compared = self.likeness.compared(rows)
        terms = self.likeness.between(compared, compared)
        expected = self.likeness.expected_shares
        levels = self._levels(rows, rows)
        sensors = self.units.sensors
        if start is None and sensors is not None and sensors.known.gap_count:
            # A unit whose sensors are missing is less well known. How much less depends on the slopes.
            steps -= _STEPS_FROM_A_START
            start = self.shares = learn_shares(terms, expected, levels, targets, None, steps)
            solved = Solved(self.covariance(rows, rows, terms), targets, start.sizes[-1])
            self._doubt = sensors.doubt(self.slopes(rows, solved.weights))
            steps = _STEPS_FROM_A_START
        levels[np.diag_indices(len(rows))] += self._doubt[rows]
        self.shares = learn_shares(terms, expected, levels, targets, start, steps)

    def _nearest(self, asked: np.ndarray, count: int) -> np.ndarray:
        """The places, among the readings, of up to `count` around the middle of the asked rows in time."""
        if len(self.rows) <= count:
            return np.arange(len(self.rows))
        place = self.units.place
        in_time = np.argsort(place[self.rows])
        ends = np.searchsorted(place[self.rows][in_time], place[asked]) if len(asked) else np.array([len(in_time)])
        first = np.clip((ends.min() + ends.max() - count) // 2, 0, len(in_time) - count)
        return in_time[first : first + count]


class LocalFit:
    """What some of a process's readings say of some other rows.

    Attributes:
        asked: Those rows, with their `mean` and `sd`, and the part of the mean that is `drift`.
        among_readings: Whether they are about as well known as a reading that is left out: not late, nor in other lots.
        rows: The readings' rows. Their `misses` are how far each is from what the others imply, their `residuals` the
            same in sd, and `drift_at_readings` the drift in what the others imply.
    """

    def __init__(self, process: GaussianProcess, places: np.ndarray, asked: np.ndarray) -> None:
        self.process = process
        self.rows = process.rows[places]
        self.asked = asked
        targets = process.targets.take(places)
        readings = process.likeness.compared(self.rows)
        terms = process.likeness.between(readings, readings)
        covariance = process.covariance(self.rows, self.rows, terms)
        noise = process.shares.sizes[-1]
        self.solved = Solved(covariance, targets, noise)
        for _ in range(6 if targets.bounded.any() else 1):
            targets = targets.updated(self.solved)
            if targets.variances.any():
                self.solved = Solved(covariance, targets, noise)
        mean, variance = self.solved.left_out(targets)
        inside = np.where(targets.bounded, mean + variance * self.solved.weights, targets.observed)
        self.misses = inside - mean
        self.residuals = self.misses / np.sqrt(variance)
        self.drift_at_readings = self._drift_left_out(terms)

        self._predict(readings, terms)
        self.among_readings = bool(len(asked)) and np.median(self._variance) < _AS_SURE * np.median(variance)
        self.sd = np.sqrt(self._variance * self._noisiness(targets.bounded))

    def _drift_left_out(self, terms: Pairs) -> np.ndarray:
        drift = terms.total(self.process.shares_of_drift[:-1])
        weights = self.solved.weights
        products = drift * self.solved.inverse.T
        own = products.sum(axis=0) + products.sum(axis=1) - products.diagonal()  # The diagonal of drift @ C⁻¹.
        return drift @ weights.astype(np.float32) - own * weights / self.solved.inverse_diagonal

    def _predict(self, readings: Compared, among_readings: Pairs) -> None:
        """The variance allows for the doubt about the shares, as Kenward and Roger (1997) do."""
        process = self.process
        shares = process.shares
        weights = self.solved.weights
        pulls = self.solved.solve(np.vstack([among_readings.weighed(weights), weights]).T)
        self.mean = np.empty(len(self.asked))
        self.drift = np.empty(len(self.asked))
        self._variance = np.empty(len(self.asked))
        for start in range(0, len(self.asked), _ROWS_AT_ONCE):
            batch = slice(start, start + _ROWS_AT_ONCE)
            asked = process.likeness.compared(self.asked[batch])
            terms = process.likeness.between(asked, readings)
            cross = process.covariance(asked.rows, self.rows, terms)
            double = cross.astype(float)
            self.mean[batch] = double @ weights
            own = np.vstack([terms.weighed(weights), np.zeros(len(cross))]).T
            self.drift[batch] = own @ process.shares_of_drift
            by_log_share = (own - double @ pulls) * shares.sizes
            explained = (self.solved.whitened(cross) ** 2).sum(axis=0)
            left = np.maximum(process.variances(asked) - explained, shares.sizes[-1])
            self._variance[batch] = left + 2 * ((by_log_share @ shares.doubt) * by_log_share).sum(axis=1)

    def parts(self, rows: np.ndarray) -> dict[TermSource, np.ndarray]:
        """The estimates of any rows, split by what they lean on, and without their strata's levels."""
        likeness = self.process.likeness
        readings = likeness.compared(self.rows)
        batches = (likeness.compared(own) for own in np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE)))
        by_term = np.hstack([likeness.between(own, readings).weighed(self.solved.weights) for own in batches])
        parts: dict[TermSource, np.ndarray] = {}
        for share, term, part in zip(self.process.shares.sizes, likeness.terms, by_term, strict=False):
            parts[term.source] = parts.get(term.source, 0) + share * part
        return parts

    def leading_sensors(self, count: int) -> np.ndarray:
        """The positions, among the sensors, of up to `count` with the steepest slopes or the highest relevance."""
        slopes = np.abs(self.process.slopes(self.rows, self.solved.weights))
        relevance = self.process.likeness.relevance
        return np.argsort(-(slopes / max(slopes.max(), 1e-30) + relevance / relevance.max() / 4), kind="stable")[:count]

    def deviates(self, normals: np.ndarray) -> np.ndarray:
        """One joint draw of the asked rows, in sd from their means, from as many independent standard `normals`."""
        anchors, loadings = self._dependence
        return loadings @ normals[anchors] + np.sqrt(np.maximum(1 - (loadings**2).sum(axis=1), 0)) * normals

    @cached_property
    def _dependence(self) -> tuple[np.ndarray, np.ndarray]:
        """A few anchor rows are drawn jointly, and each other row given those. That is exact where all are anchors."""
        in_time = np.argsort(self.process.units.place[self.asked])
        anchors = in_time[np.linspace(0, len(in_time) - 1, min(_ANCHORS, len(in_time))).astype(int)]
        whitened = self.solved.whitened(self.process.covariance(self.asked, self.rows)).astype(float)
        covariance = self.process.covariance(self.asked, self.asked[anchors]) - whitened.T @ whitened[:, anchors]
        sd = np.sqrt(self._variance)
        correlation = covariance / sd[:, None] / sd[anchors]
        among = correlation[anchors]
        rounding = max(-2 * np.linalg.eigvalsh(among).min(initial=0), 1e-9)
        root = cholesky(among + rounding * np.eye(len(anchors)), lower=True)
        loadings = solve_triangular(root, correlation.T, lower=True).T
        return anchors, loadings / np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1)

    def _noisiness(self, bounded: np.ndarray) -> np.ndarray:
        """For each asked row: its stratum's mean squared residual over that of all strata, drawn towards 1."""
        stratum = self.process.units.stratum
        count = stratum.max() + 1
        of_readings = stratum[self.rows][~bounded]
        squares = np.minimum(self.residuals[~bounded] ** 2, 9)
        relative = squares / max(squares.mean(), 1e-9) if len(squares) else squares
        sums = np.bincount(of_readings, relative, count) + _TRUST_IN_NOISE
        return (sums / (np.bincount(of_readings, minlength=count) + _TRUST_IN_NOISE))[stratum[self.asked]]

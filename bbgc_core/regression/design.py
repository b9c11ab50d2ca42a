"""Which variables are sampled, and what is known of every unit that may inform them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bbgc_core.inputs.problem import Problem
from bbgc_core.inputs.strata import column_quantiles
from bbgc_core.sampler.cells import KnownScores, Scores, conditional_means
from bbgc_core.sampler.wishart import pairwise_precision

_LEAST_READINGS = 8
_SAMPLED = 0.25  # The share of gaps from which a variable counts as sampled.
_FEW_VARIABLES = 8  # Where no more are estimated, a tenth is enough.
_MOST_VARIABLES = 48  # Each costs a fit of its own.
_LEAST_LATE_ROWS = 10
_MOST_FACTORS = 8
_LEAST_USUAL_ROWS = 100
_BULK = 3.0
_FARTHEST = 20.0  # In sd. A sensor beyond that counts as if it were there.


def sampled_sets(problem: Problem, lacking: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each set of sampled variables that are measured together, with the columns that are there when they are not.

    A variable is sampled if it has many gaps, or gaps after its last reading, in rows where others have readings.
    Gaps that are scattered over all columns alike are left to the other structures.
    `lacking` (n, p) marks the cells of a sensor that the row's stratum never has. Those are no gaps.
    """
    gaps = np.isnan(problem.readings)
    gap_shares = gaps.mean(axis=0)
    real_gap_shares = 1 - _share_read(gaps, lacking, np.ones(len(gaps), bool))
    varying = np.isin(np.arange(gaps.shape[1]), problem.varying)
    has_context = problem.context.labels.size > 0 or problem.context.moments() is not None
    least_share = 0.1 if problem.scored.sum() <= _FEW_VARIABLES else _SAMPLED
    found = []
    for columns in problem.missing_together:
        own = columns[len(gaps) - gaps[:, columns].sum(axis=0) >= _LEAST_READINGS]
        if not len(own):
            continue
        late = problem.horizons(own)
        if gap_shares[own].mean() < least_share and len(late) < _LEAST_LATE_ROWS:
            continue
        unmeasured = gaps[:, own].mean(axis=1) > 0.5
        asked = unmeasured & problem.wanted[:, own].any(axis=1)
        if not unmeasured.any() or unmeasured.all():
            continue
        there = _share_read(gaps, lacking, asked if asked.any() else unmeasured)
        others = varying.copy()
        others[columns] = False
        predictors = others & (there >= 0.5) & (_share_read(gaps, lacking, ~unmeasured) >= 0.5)
        fuller = predictors & (there >= 0.8) & (real_gap_shares <= gap_shares[own].mean() / 2)
        if fuller.any() or (has_context and not (others & (there > 0.2)).any()):
            found.append((own, np.flatnonzero(predictors)))
    return found if sum(len(own) for own, _ in found) <= _MOST_VARIABLES else []


def _share_read(gaps: np.ndarray, lacking: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(p,): among those of these rows that could have a reading."""
    return (~gaps[rows]).sum(axis=0) / np.maximum((~lacking[rows]).sum(axis=0), 1)


def most_readings(variables: int) -> int:
    """How many readings one estimate may use, so that a fit of this many sampled variables takes seconds."""
    return int(np.clip(3500 / np.sqrt(variables), 400, 2000))


@dataclass(frozen=True)
class Sensors:
    """The columns that inform a set of sampled variables, for all n rows, with each gap at its conditional mean."""

    columns: np.ndarray  # (q,): their positions in the problem
    untamed: np.ndarray  # (n, q): in sd from the mean, within strata
    # One odd reading must not carry an estimate away, so these two draw far values in, unless many move together.
    values: np.ndarray  # (n, q): the same in the bulk
    scores: np.ndarray  # (n, q): the normal scores of their ranks, which also undo skew
    loadings: np.ndarray  # (q, r): from values to the few factors that move many of them
    known: KnownScores
    precision: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray, columns: np.ndarray, usual: np.ndarray, lacking: np.ndarray) -> "Sensors":
        """From some columns of a table (n, p) with NaN at gaps. Each must have a reading.

        The rows of the mask `usual` set the scales. Were tonight's among them, an excursion would shrink itself.
        A cell that is `lacking` (n, p), as its stratum has no such sensor, counts as usual.
        """
        readings = table[:, columns]
        readings = readings - np.nanmean(readings, axis=0)
        readings /= np.maximum(np.nanmax(np.abs(readings), axis=0), np.finfo(float).tiny)
        usual = usual if usual.sum() >= _LEAST_USUAL_ROWS else np.ones(len(usual), bool)
        reference = np.where(usual[:, None], readings, np.nan)
        flat = ~(np.fmin.reduce(reference, axis=0) < np.fmax.reduce(reference, axis=0))
        reference[:, flat] = readings[:, flat]
        standard = (readings - np.nanmean(reference, axis=0)) / np.maximum(np.nanstd(reference, axis=0), 1e-9)

        lacking = lacking[:, columns]
        known = KnownScores(np.where(lacking, 0, standard.clip(-_FARTHEST, _FARTHEST)))
        precision = pairwise_precision(known.reference, known.gaps)
        untamed = conditional_means(known, precision)
        loadings = _factor_loadings(_tamed(untamed, usual, lacking))
        excursions = _excursions(untamed, loadings)
        ranked = KnownScores(np.where(lacking, 0, _normal_scores(readings, reference)))
        scores = conditional_means(ranked, pairwise_precision(ranked.reference, ranked.gaps))
        values = _tamed(untamed - excursions, usual, lacking)
        values, scores = (np.ascontiguousarray(table + excursions, np.float32) for table in (values, scores))
        return cls(columns, untamed, values, scores, loadings, known, precision)

    @cached_property
    def mean_squares(self) -> np.ndarray:
        """(2, q): of the values, and of the scores."""
        return np.array([np.mean(table**2, axis=0, dtype=float) for table in (self.values, self.scores)])

    @cached_property
    def mean_square_of_factors(self) -> float:
        return float(np.sum((self.values @ self.loadings) ** 2) / len(self.values))

    def doubt(self, slopes: np.ndarray) -> np.ndarray:
        """(n,): the variance that each row's gaps leave in `values @ slopes`, which is b' Pmm⁻¹ b over its gaps m."""
        # With u = P⁻¹b as a row's other cells, the conditional mean of its gaps is u - Pmm⁻¹ b.
        implied = np.linalg.solve(self.precision, slopes)
        table = Scores(self.known)
        table.values[:] = implied
        table.draw(np.zeros(len(slopes)), self.precision, np.random.default_rng(0), variances=False)
        return (np.where(self.known.gaps, implied - table.means, 0) @ slopes).clip(0)


def _tamed(values: np.ndarray, usual: np.ndarray, lacking: np.ndarray) -> np.ndarray:
    """Logarithmic beyond 3 sd of each column's bulk."""
    counted = usual[:, None] & ~lacking
    counted[:, ~counted.any(axis=0)] = True
    deviations = values - column_quantiles(np.where(counted, values, np.nan), 0.5)
    sizes = np.abs(deviations)
    sizes /= np.maximum(column_quantiles(np.where(counted, sizes, np.nan), 0.9) / 1.645, 0.2)
    tamed = np.copysign(np.minimum(sizes, _BULK) + np.log1p(np.maximum(sizes - _BULK, 0)), deviations)
    tamed = (tamed - tamed.mean(axis=0, where=counted)) / np.maximum(tamed.std(axis=0, where=counted), 0.5)
    return np.where(lacking, 0, tamed).astype(np.float32)


def _excursions(values: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """The part of each value beyond the bulk that the common factors of its row bear out."""
    axes = np.linalg.qr(loadings)[0].astype(np.float32)
    bulk = values.clip(-_BULK, _BULK)
    kept = bulk
    for _ in range(6):
        reach = np.maximum(1.5 * np.abs(kept @ axes @ axes.T), _BULK)
        kept = values.clip(-reach, reach)
    return kept - bulk


def _normal_scores(readings: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """By their rank among the `reference` readings of the same column."""
    scores = np.empty(readings.shape[::-1], np.float32)
    for column, known, out in zip(readings.T, np.ascontiguousarray(reference.T), scores, strict=True):
        levels, ties = np.unique(known[~np.isnan(known)], return_counts=True)
        of_level = ndtri((np.cumsum(ties) - (ties - 1) / 2) / (ties.sum() + 1))
        out[:] = np.where(np.isnan(column), np.nan, np.interp(column, levels, of_level - ties @ of_level / ties.sum()))
    return scores.T


def _factor_loadings(values: np.ndarray) -> np.ndarray:
    """Of the principal components that stand out from noise, scaled as in probabilistic PCA."""
    n, q = values.shape
    variances, axes = np.linalg.eigh((values.T @ values).astype(float) / n)
    variances = variances[::-1].clip(1e-9)
    clear = variances > 0.7 * variances.mean() * (1 + np.sqrt(q / n)) ** 2
    count = int(np.clip(clear.sum(), 1, _MOST_FACTORS))
    noise = variances[count:].mean() if count < q else 0
    return axes[:, ::-1][:, :count] * np.sqrt(np.maximum(variances[:count] - noise, 0)) / variances[:count]

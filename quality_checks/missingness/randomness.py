"""A test of missing-completely-at-random that names what predicts the gaps.

Each pattern of gaps gets a score test against each label, shift and other variable, under a Bonferroni bound.
Little's test would not do: it names nothing, and it takes units for independent, so that lots and drift alone
make it reject. Here both sides are centred within stretches of time, which removes drift, and the variance
allows for whole lots sharing their fate.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtr

from quality_checks.missingness.table import Finding, Floats, GapTable, Ints, Mask, alike
from quality_checks.wording import agreeing, percent

Singles = NDArray[np.float32]

_SAMPLED_UNITS = 100
_FEWEST_GAPS = 10
_CLUSTERS_IN_A_STRETCH = 10
# A label is the likelier cause, and the easier to act on, when a variable that it shifts scores about as well.
_LABEL_PREFERENCE = 1.25


@dataclass(frozen=True)
class _PossibleCauses:
    """Rows of `values` are indicators of labels, then variables."""

    names: list[str]
    values: Floats
    labels: int


def gap_predictors(table: GapTable, alpha: float) -> list[Finding]:
    """What predicts the skipped units, and each variable's gaps. Only for those with a gap today."""
    sets = alike(table.lost, np.flatnonzero(table.lost[:, table.today].any(axis=1)))
    if table.skipped[table.today].any():
        sets.append([])
    if not sets:
        return []
    marks = np.array([table.lost[members[0]] if members else table.skipped for members in sets], dtype=bool)
    cells = np.array([table.expected[members[0]] if members else table.due.any(axis=0) for members in sets])
    gaps = marks.sum(axis=1)
    testable = np.flatnonzero(np.minimum(gaps, cells.sum(axis=1) - gaps) >= _FEWEST_GAPS)
    if not len(testable):
        return []
    predictors = _predictors(table)
    scores, freedom = _scores(marks[testable], cells[testable], predictors, table.clusters)
    tests = scores.size

    findings = []
    for target, score in zip(testable, scores, strict=True):
        p_value = 2 * tests * stdtr(freedom, -np.abs(score)) if np.abs(score).max() > 3 else np.ones(len(score))
        if p_value.min() >= alpha:
            continue
        # Of two labels that mirror each other, name the one with the gaps.
        merit = np.abs(score)
        merit[: predictors.labels] *= np.where(score[: predictors.labels] > 0, _LABEL_PREFERENCE, 1.0)
        best = int(np.argmax(merit))
        names = table.names(sets[target])
        subject = f"{agreeing(names, 'is', 'are')} missing on" if names else "The step is skipped for"
        contrast = _contrast(marks[target], cells[target], predictors, best, table.clusters)
        cause = predictors.names[best]
        findings.append(
            Finding("random_gaps", names, f"{subject} {contrast}.", marks[target], cause, float(p_value.min()))
        )
    return findings


def _predictors(table: GapTable) -> _PossibleCauses:
    groupings = [*table.groupings, *([table.shifts] if table.shifts else [])]
    names = [grouping.describe(code) for grouping in groupings for code in range(len(grouping.labels))]
    blocks: list[Floats | Mask] = [grouping.codes == np.arange(len(grouping.labels))[:, None] for grouping in groupings]
    labels = len(names)
    names += table.variables
    blocks.append(table.values)
    if table.predictors is not None:
        names += [str(name) for name in table.predictors.columns]
        blocks.append(table.predictors.to_numpy(dtype=float).T)
    return _PossibleCauses(names, np.vstack(blocks), labels)


def _scores(marks: Mask, cells: Mask, predictors: _PossibleCauses, clusters: Ints) -> tuple[Floats, int]:
    """A t statistic for each (pattern, predictor), and their degrees of freedom."""
    order = np.argsort(clusters, kind="stable")
    starts = np.flatnonzero(np.diff(clusters[order], prepend=-1))
    sizes = np.diff(starts, append=len(order))
    stretches = starts[::_CLUSTERS_IN_A_STRETCH][: max(len(starts) // _CLUSTERS_IN_A_STRETCH, 1)]
    freedom = max(len(starts) - len(stretches), 1)

    values = predictors.values[:, order]
    known = ~np.isnan(values)
    causes = _centred(_clipped_scores(values, known, predictors.labels), known, stretches)
    gaps = _centred(marks[:, order].astype(np.float32), cells[:, order], stretches)
    score = (gaps @ causes.T).astype(float)

    # Its variance if whole clusters, and units within them, were shuffled.
    gap_sums, gaps_within = _by_cluster(gaps, starts, sizes)
    cause_sums, causes_within = _by_cluster(causes, starts, sizes)
    between = np.outer((gap_sums**2).sum(axis=1), ((cause_sums / sizes) ** 2).sum(axis=1)) / freedom
    variance = between + np.outer(gaps_within, causes_within) / max(len(order) - len(starts), 1)

    # Shuffling understates it where few gaps meet few large values; the sandwich estimate does not.
    for target, predictor in zip(*np.nonzero(score**2 > 9 * variance), strict=True):
        parts = np.add.reduceat(gaps[target] * causes[predictor], starts)
        variance[target, predictor] = max(variance[target, predictor], float(parts.var()) * len(parts))
    return score / np.sqrt(variance + 1e-6), freedom


def _by_cluster(values: Singles, starts: Ints, sizes: Ints) -> tuple[Singles, Floats]:
    """For each row: its sum in each cluster, and its sum of squares about the clusters' means."""
    sums = np.add.reduceat(values, starts, axis=1)
    squares = np.einsum("ij,ij->i", values, values)
    return sums, np.maximum(squares - (sums**2 / sizes).sum(axis=1), 0)


def _clipped_scores(values: Floats, known: Mask, labels: int) -> Singles:
    """Variables in standard deviations, clipped so that one wild reading cannot carry a test."""
    count = np.maximum(known.sum(axis=1, keepdims=True), 1)
    values = np.where(known, values, 0.0)
    _tame_gross_errors(values[labels:], known[labels:])
    values *= known
    values -= values.sum(axis=1, keepdims=True) / count
    values *= known
    spread = np.sqrt(np.einsum("ij,ij->i", values, values)[:, None] / count)
    values /= np.where(spread > 0, spread, 1.0)
    scores = values.astype(np.float32)
    np.clip(scores[labels:], -2.5, 2.5, out=scores[labels:])
    return scores


def _tame_gross_errors(values: Floats, known: Mask) -> None:
    """In place. A 9999 would so inflate a variable's spread that all its other readings looked alike."""
    every = max(1, values.shape[1] // _SAMPLED_UNITS)
    sample = np.sort(np.where(known[:, ::every], values[:, ::every], np.nan), axis=1)
    last = np.maximum(known[:, ::every].sum(axis=1, keepdims=True) - 1, 0)
    low = np.take_along_axis(sample, last // 10, axis=1)
    high = np.take_along_axis(sample, last - last // 10, axis=1)
    reach = np.where(high > low, 3 * (high - low), np.inf)
    np.clip(values, np.nan_to_num(low) - reach, np.nan_to_num(high) + reach, out=values)


def _centred(values: Singles, known: Mask, starts: Ints) -> Singles:
    """Less the mean of each stretch. Unknown cells, which hold 0, stay 0."""
    weights = known.astype(np.float32)
    means = np.add.reduceat(values, starts, axis=1) / np.maximum(np.add.reduceat(weights, starts, axis=1), 1)
    return (values - np.repeat(means, np.diff(starts, append=values.shape[1]), axis=1)) * weights


def _contrast(marks: Mask, cells: Mask, predictors: _PossibleCauses, best: int, clusters: Ints) -> str:
    name = predictors.names[best]
    known = cells & ~np.isnan(predictors.values[best])
    values = predictors.values[best][known]
    marks = marks[known]

    def rate(units: Mask) -> str:
        return percent(marks[units].mean() if units.any() else 0)

    if best < predictors.labels:
        return f"{rate(values > 0)} of the units with {name}, against {rate(values == 0)} of the rest"
    # As in the test, high means high among the units around it: drift could otherwise hide or reverse the contrast.
    stretches = clusters[known] // _CLUSTERS_IN_A_STRETCH
    values = values - pd.Series(values).groupby(stretches).transform("median").to_numpy()
    low, high = np.quantile(values, [0.25, 0.75])
    lows = values <= low if low < high else values < values.mean()
    highs = values >= high if low < high else values > values.mean()
    return f"{rate(highs)} of the units where {name} is high for its period, against {rate(lows)} where it is low"

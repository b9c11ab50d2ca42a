"""The ways in which rows may be alike (a label, a moment, a tool's own drift), and which of them a table shows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from bbgc_core.inputs.context import Context
from bbgc_core.sampler.cells import KnownScores
from bbgc_core.sampler.kernels.effects import add_by_level, solve_series, sum_by_level

# How long a drift lasts, in typical spacings between rows. A sum of these stands in for the scales between.
_MEMORIES = (150.0, 25.0, 4.0)
_MEMORY_OF_A_LABEL = 60.0
_LEVELS_PER_MEMORY = 12  # Moments closer than this divides a memory share a level.
_MOST_DRIFTING_LABELS = 24
_MOST_TERMS = 6
_NEARLY = 0.85
_LUCK = 0.02  # The chance that a test keeps a term that is not there.
_SIZES = np.array([0.01, 0.04, 0.15, 0.6, 2.5, 10])  # Tried for an effect's variance over the noise's.


@dataclass(frozen=True)
class Term:
    """Rows of one level share an effect. That of the next level keeps `memory` of it: an Ornstein-Uhlenbeck process."""

    level: np.ndarray  # (n,)
    memory: np.ndarray  # (levels,): 0 for labels, and where a series starts
    source: str | int = "time"  # Or the position of the group whose labels each have their own effect or drift.

    @property
    def links(self) -> np.ndarray:
        """The tridiagonal precision of an effect of variance 1."""
        gain = 1 / (1 - self.memory**2)
        return np.array([gain + np.r_[(self.memory**2 * gain)[1:], 0], -self.memory * gain], np.float32)

    @property
    def freedom(self) -> float:
        """About how many independent effects there are."""
        return float(np.sum(1 - self.memory))


def _term(labels: np.ndarray, moments: np.ndarray) -> Term:
    """Moments are in memories. A row with no moment is alike to no other: it gets a level of its own."""
    alone = np.isnan(moments)
    series = np.where(alone, labels.max() + 1 + np.arange(len(labels)), labels)
    ticks = np.floor(np.where(alone, 0, moments) * _LEVELS_PER_MEMORY)
    order = np.lexsort((ticks, series))
    other_series = np.diff(series[order], prepend=-1) != 0
    elapsed = np.diff(ticks[order], prepend=0)
    starts = other_series | (elapsed != 0)
    level = np.empty(len(labels), np.int32)
    level[order] = np.cumsum(starts) - 1
    memory = np.where(other_series, 0, np.exp(-np.minimum(np.abs(elapsed) / _LEVELS_PER_MEMORY, 12)))
    return Term(level, memory[starts])


def candidate_terms(context: Context) -> list[Term]:
    """Every term that the time and the labels allow, from the coarsest to the finest."""
    n = len(context.labels)
    moments = context.moments()
    terms = [
        replace(_term(context.labels_of_all[group], np.zeros(n)), source=group)
        for group, labels in enumerate(context.labels.T)
        if labels.max() >= 0
    ]
    terms = [term for term in terms if 1 < len(term.memory) < n]
    if moments is not None:
        terms += [_term(np.zeros(n, int), moments / memory) for memory in _MEMORIES]
        for group, labels in enumerate(context.labels.T):
            if 0 < labels.max() < min(_MOST_DRIFTING_LABELS, n / 20):
                memory = _MEMORY_OF_A_LABEL * np.sqrt(labels.max() + 1)
                own_drift = _term(context.labels_of_all[group], moments / memory)
                terms.append(replace(own_drift, source=group))
    return sorted((term for term in terms if len(term.memory) > 1), key=lambda term: term.freedom)


@dataclass(frozen=True)
class DetectedTerm:
    """A term that the readings show, with a first guess at its effects."""

    term: Term
    effects: np.ndarray  # (p, levels)
    variances: np.ndarray  # (p,)


class _LoneTerm:
    """Fits one term alone to each column of a table (p, n) that is 0 at its gaps."""

    def __init__(self, term: Term, known: np.ndarray) -> None:
        self._term = term
        self._links = term.links
        self._known = known
        self._counts = known.sum(axis=1)
        self._seen = sum_by_level(known, term.level, len(term.memory))

    def _solve(self, table: np.ndarray, sizes: np.ndarray, noises: np.ndarray) -> tuple[np.ndarray, ...]:
        """The effects' means, the sums of squares that they leave, and the pivots. `noises` become deviations."""
        sums = sum_by_level(table, self._term.level, len(self._term.memory))
        effects = sums.copy()
        pivots = solve_series(self._links, 1 / sizes, self._seen, effects, noises)
        return effects, np.maximum((table**2).sum(axis=1) - (effects * sums).sum(axis=1), 1e-4), pivots

    def test(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Twice each column's log likelihood ratio, and its likeliest size. With no effect it is at most chi-square."""
        ratios = []
        squares = np.maximum((table**2).sum(axis=1), 1e-4)
        for size in _SIZES:
            _, left, pivots = self._solve(table, np.full(len(table), size), np.zeros_like(self._seen))
            volume = np.log(pivots).sum(axis=1, dtype=float) - np.log(size * (1 - self._term.memory**2)).sum()
            ratios.append(volume - self._counts * np.log(left / squares))
        return np.max(ratios, axis=0).clip(0), _SIZES[np.argmax(ratios, axis=0)]

    def remove(
        self, table: np.ndarray, sizes: np.ndarray, columns: np.ndarray, rng: np.random.Generator
    ) -> DetectedTerm:
        """Takes the effects out of those columns, and returns a draw of them."""
        deviations = rng.standard_normal(self._seen.shape, np.float32)
        effects, left, _ = self._solve(table, sizes, deviations)
        noise = left / self._counts * columns
        effects[~columns] = 0
        add_by_level(table, self._term.level, -effects)
        table *= self._known
        return DetectedTerm(self._term, effects + np.sqrt(noise)[:, None] * deviations, sizes * noise)


def detect_terms(terms: list[Term], scores: KnownScores, rng: np.random.Generator) -> list[DetectedTerm]:
    """Those of the candidate terms that the scores show, and that are therefore worth sampling.

    Terms can pass for each other, and whichever is fitted first hides the next. So each column first gets the coarsest
    that explains it nearly as well as any. The others are then tested on what is left, from coarse to fine.
    """
    known = np.ascontiguousarray(~scores.gaps.T, np.float32)
    left = np.ascontiguousarray(scores.reference.T)
    left = left - (left.sum(axis=1) / known.sum(axis=1))[:, None] * known
    fits = [_LoneTerm(term, known) for term in terms]
    ratios, sizes = np.swapaxes([fit.test(left) for fit in fits], 0, 1)
    best = (ratios >= _NEARLY * ratios.max(axis=0)).argmax(axis=0)
    best[chdtrc(1, ratios.max(axis=0)) * ratios.size > _LUCK] = -1
    firsts = [fit.remove(left, sizes[k], best == k, rng) for k, fit in enumerate(fits)]

    found = []
    for k, (fit, first) in enumerate(zip(fits, firsts, strict=True)):
        later, size = fit.test(left)
        shows = chdtrc(1, later.max()) * scores.p < _LUCK or chdtrc(scores.p, later.sum()) < _LUCK
        if shows or (best == k).any():
            rest = fit.remove(left, size, best != k, rng)
            lead = ratios[k] - ratios[:k].max(axis=0, initial=0)
            detected = DetectedTerm(first.term, first.effects + rest.effects, first.variances + rest.variances)
            found.append((later.sum() + lead[best == k].sum(), detected))
    strongest = sorted(evidence for evidence, _ in found)[-_MOST_TERMS:]
    return [detected for evidence, detected in found if evidence >= strongest[0]]

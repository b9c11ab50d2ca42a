"""The ways in which rows may be alike (a label, a moment, a tool's own drift), and which of them a table shows."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from bbgc_core.cells import Cells
from bbgc_core.context import Context
from bbgc_core.kernels.effects import add_by_level, solve_series, sum_by_level

# How long a drift lasts, in typical spacings between rows. A sum of these stands in for the scales between.
_MEMORIES = 100.0, 4.0
_MEMORY_OF_A_LABEL = 60.0
_LEVELS_PER_MEMORY = 12  # Moments closer than this divides a memory share a level.
_MOST_DRIFTING_LABELS = 24
_MOST_TERMS = 6
_SIZES = np.array([0.01, 0.04, 0.15, 0.6, 2.5, 10], np.float32)  # Tried for an effect's variance over the noise's.


@dataclass(frozen=True)
class Term:
    """Rows of one level share an effect. That of the next level keeps `memory` of it: an Ornstein-Uhlenbeck process."""

    level: np.ndarray  # (n,)
    memory: np.ndarray  # (levels,): 0 for labels, and where a series starts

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
    """Moments are in memories. A row with no label or no moment is alike to no other: it gets a level of its own."""
    alone = (labels < 0) | np.isnan(moments)
    series = np.where(alone, labels.max() + 1 + np.arange(len(labels)), labels)
    ticks = np.floor(np.where(alone, 0, moments) * _LEVELS_PER_MEMORY)
    order = np.lexsort((ticks, series))
    other_series, elapsed = np.diff(series[order], prepend=-1) != 0, np.diff(ticks[order], prepend=0)
    starts = other_series | (elapsed != 0)
    level = np.empty(len(labels), np.int32)
    level[order] = np.cumsum(starts) - 1
    memory = np.where(other_series, 0, np.exp(-np.minimum(np.abs(elapsed) / _LEVELS_PER_MEMORY, 12)))
    return Term(level, memory[starts])


def candidate_terms(context: Context) -> list[Term]:
    """From the coarsest to the finest."""
    n, moments = len(context.labels), context.moments()
    terms = [_term(labels, np.zeros(n)) for labels in context.labels.T if labels.max() >= 0]
    terms = [term for term in terms if 1 < len(term.memory) < n]
    if moments is not None:
        terms += [_term(np.zeros(n, int), moments / memory) for memory in _MEMORIES]
        few = [labels for labels in context.labels.T if 0 < labels.max() < min(_MOST_DRIFTING_LABELS, n / 20)]
        terms += [_term(labels, moments / (_MEMORY_OF_A_LABEL * np.sqrt(labels.max() + 1))) for labels in few]
    return sorted((term for term in terms if len(term.memory) > 1), key=lambda term: term.freedom)


@dataclass(frozen=True)
class Sighting:
    """A term that the readings show, with a first guess at its effects."""

    term: Term
    effects: np.ndarray  # (p, levels)
    variances: np.ndarray  # (p,)
    evidence: float


def sight(terms: list[Term], cells: Cells, rng: np.random.Generator) -> list[Sighting]:
    """Tests each term, column by column, on what the coarser ones leave. Only those that show are sampled."""
    known = np.ascontiguousarray(~cells.gaps.T, np.float32)
    counts = known.sum(axis=1)
    left = np.ascontiguousarray(cells.reference.T) - (cells.reference.sum(axis=0) / counts)[:, None] * known
    found = []
    for term in terms:
        links, levels = term.links, len(term.memory)
        sums, seen = sum_by_level(left, term.level, levels), sum_by_level(known, term.level, levels)
        squares = (left.astype(float) ** 2).sum(axis=1) + 1e-6
        gains = np.empty((len(_SIZES), cells.p))
        for trial, size in enumerate(_SIZES):
            effects = sums.copy()
            pivots = solve_series(links, np.full(cells.p, 1 / np.float64(size)), seen, effects, np.zeros_like(sums))
            unexplained = np.maximum(1 - (effects * sums).sum(axis=1) / squares, 1e-6)
            volume = np.log(pivots / size).sum(axis=1, dtype=float) - np.log1p(-(term.memory**2)).sum()
            gains[trial] = volume - counts * np.log(unexplained)
        # Twice the log likelihood ratio. With no effect it is 0 or chi-square, half the time each.
        ratios = np.maximum(gains.max(axis=0), 0)
        if chdtrc(1, ratios.max()) * cells.p > 0.02 and chdtrc(cells.p, ratios.sum()) > 0.02:
            continue
        sizes = _SIZES[gains.argmax(axis=0)].astype(float)
        effects, deviations = sums.copy(), rng.standard_normal(sums.shape, np.float32)
        solve_series(links, 1 / sizes, seen, effects, deviations)
        noise = np.maximum(squares - (effects * sums).sum(axis=1), 1e-4) / counts
        add_by_level(left, term.level, -effects)
        left *= known
        drawn = effects + np.sqrt(noise).astype(np.float32)[:, None] * deviations
        found.append(Sighting(term, drawn, sizes * noise, float(ratios.sum())))
    strongest = sorted(sighting.evidence for sighting in found)[-_MOST_TERMS:]
    return [sighting for sighting in found if sighting.evidence >= strongest[0]]

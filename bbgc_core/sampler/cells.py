"""Step A: a table of scores laid out for the kernels, and the draw of its unknown cells under a Gaussian."""

from functools import cached_property

import numpy as np

from bbgc_core.sampler.kernels import gaps as kernels
from bbgc_core.sampler.kernels.cholesky import workspace
from bbgc_core.sampler.kernels.lanes import LANES
from bbgc_core.sampler.kernels.normal import next_seed


class KnownScores:
    """What is known of each cell, on the reference scale. Chains share it, and never change it.

    A cell is *fixed* at its score, lies in an *interval* (a level, a heavy tie, a censored reading), or is a *gap*.
    """

    def __init__(self, scores: np.ndarray, bounds: np.ndarray | None = None) -> None:
        """scores is (n, p) with NaN at gaps. bounds is (2, n, p), with both ends equal where there is no interval."""
        self.n, self.p = scores.shape
        self.gaps = np.ascontiguousarray(np.isnan(scores))
        self.reference = np.ascontiguousarray(np.where(self.gaps, 0, scores), np.float32)
        bounds = np.zeros((2, self.n, self.p), np.float32) if bounds is None else bounds
        interval = bounds[0] < bounds[1]
        self.fixed = np.ascontiguousarray(~self.gaps & ~interval)
        self.tied = np.flatnonzero(interval.any(axis=0))  # The columns that have an interval.
        self.bounds = np.ascontiguousarray(bounds[:, :, self.tied], np.float32)
        self.all_rows = in_batches(np.arange(self.n))
        self._lay_out_gaps()

    @cached_property
    def free(self) -> np.ndarray:
        """The flat positions of the cells that are not fixed."""
        return np.flatnonzero(~self.fixed).astype(np.int32)

    def _lay_out_gaps(self) -> None:
        """As `draw_gaps` takes them. Rows with as many gaps share a batch, so that few lanes idle."""
        counts = self.gaps.sum(axis=1)
        self.gap_count = int(counts.sum())
        self.most_gaps = int(counts.max(initial=0))
        complete = np.count_nonzero(counts == 0)
        self.rows = in_batches(np.argsort(counts, kind="stable")[complete:])
        self.first = np.r_[0, np.cumsum(counts[self.rows[:, -1]])]
        self.columns = np.full((self.first[-1], LANES), -1, np.int32)
        lane, column = np.nonzero(self.gaps[self.rows.ravel()])
        sizes = counts[self.rows.ravel()]
        turn = np.arange(len(lane)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        self.columns[self.first[lane // LANES] + turn, lane % LANES] = column


def in_batches(rows: np.ndarray) -> np.ndarray:
    """(batches, 16), the last row repeated to fill its batch. Its lanes then all draw the same numbers."""
    return np.concatenate([rows, rows[-1:].repeat(-len(rows) % LANES)]).astype(np.int32).reshape(-1, LANES)


class Scores:
    """One chain's completed table, on the scale of its current draw of F.

    Step A also leaves each cell's conditional mean and variance. Estimates average those rather than the draws, which
    takes far fewer iterations for the same precision.
    """

    def __init__(self, known: KnownScores) -> None:
        self.known = known
        self.layers = np.zeros((3, known.n, known.p), np.float32)
        self.values[:] = known.reference
        self.bounds = known.bounds.copy()
        self.work = workspace(3 * known.p + (known.most_gaps + 1) * (known.most_gaps + 2) // 2)

    @property
    def values(self) -> np.ndarray:
        return self.layers[0]

    @property
    def means(self) -> np.ndarray:
        return self.layers[1]

    @property
    def variances(self) -> np.ndarray:
        return self.layers[2]

    def draw(self, centre: np.ndarray, precision: np.ndarray, rng: np.random.Generator, variances: bool) -> None:
        """Step A, when all rows are N(centre, precision⁻¹). Sets `values` and `means`, and `variances` if asked."""
        known = self.known
        centre = centre.astype(np.float32)
        precision = np.ascontiguousarray(precision, np.float32)
        kernels.draw_gaps(
            self.layers, known.rows, known.first, known.columns, centre, precision, variances, next_seed(rng), self.work
        )
        one_regime = np.zeros(len(known.all_rows), int)
        self.draw_intervals(known.all_rows, one_regime, centre[None], precision[None], rng)

    def draw_intervals(
        self,
        rows: np.ndarray,
        regime: np.ndarray,
        centres: np.ndarray,
        precisions: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """Draws the cells that lie in an interval. Each batch of `rows` belongs to the Gaussian of its `regime`."""
        if len(tied := self.known.tied):
            seed = next_seed(rng)
            kernels.draw_intervals(self.layers, rows, regime, tied, self.bounds, centres, precisions, seed, self.work)


def conditional_means(known: KnownScores, precision: np.ndarray) -> np.ndarray:
    """(n, p): the known scores, and each gap at its conditional mean when rows are N(0, precision⁻¹)."""
    table = Scores(known)
    table.draw(np.zeros(known.p), precision, np.random.default_rng(0), variances=False)  # Only its means are used.
    return np.where(known.gaps, table.means, known.reference)

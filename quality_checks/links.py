"""Which variables move together in a fit's rows.

This is the correlation of normal scores, which is what the copula models. It is taken pair by pair over the units
that have both readings, because sampling its posterior would add a third to every fit.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from fabdata.planning.windows import Window
from fabdata.warehouse.quality_rows import Link
from quality_checks.missingness.table import Floats

_LINKED_VARIABLES = 20
_FEWEST_PAIRS = 10


def strongest_links(window: Window, strata: Sequence[str] = ()) -> list[Link]:
    """The correlations among the step's most strongly linked variables, and the predictors closest to them.

    They are those within the labels of the groups in `strata`: across products, all variables move together.
    """
    frame = window.with_predictors
    labels = window.groups
    by_stratum = frame.groupby([labels[name] for name in strata] or np.zeros(len(frame)), dropna=False)
    scores = ndtri((by_stratum.rank() / (by_stratum.transform("count") + 1)).to_numpy(float))
    names = frame.columns.tolist()
    own = len(window.variables)
    correlation, pairs = _score_correlations(scores)
    # Less its chance part, so that a variable with few readings is not chosen for its noise.
    strength = np.nan_to_num(correlation**2 - 1 / np.maximum(pairs, 1))
    np.fill_diagonal(strength, 0)
    score = strength[:, :own].sum(axis=1)
    if own <= _LINKED_VARIABLES // 2:
        score[:own] = np.inf
    chosen = np.sort(np.argsort(-score, kind="stable")[:_LINKED_VARIABLES]).tolist()
    return [
        Link(window.day, names[one], names[other], float(correlation[one, other]), int(pairs[one, other]))
        for at, one in enumerate(chosen)
        for other in chosen[at + 1 :]
        if not np.isnan(correlation[one, other])
    ]


def _score_correlations(scores: Floats) -> tuple[Floats, Floats]:
    """Each (p, p): the correlations, and the number of units behind each. NaN if too few, or all alike."""
    read = np.isfinite(scores).astype(float)
    scores = np.nan_to_num(scores)
    pairs = read.T @ read
    sums = scores.T @ read
    means = sums / np.maximum(pairs, 1)
    spread = (scores**2).T @ read - sums * means
    known = (pairs >= _FEWEST_PAIRS) & (np.minimum(spread, spread.T) > 1e-9)
    scale = np.sqrt(np.where(known, spread * spread.T, np.nan))
    return ((scores.T @ scores - sums * means.T) / scale).clip(-1, 1), pairs

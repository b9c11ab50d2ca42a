"""Folds of whole measured rows, for variables that are sampled or late. Nothing here is random.

A fold is two masks over the rows: those that are hidden, and those among them that are scored.
"""

import numpy as np

from bbgc_core.inputs.problem import Problem

RowFold = tuple[np.ndarray, np.ndarray]

_MOST_ROWS = 500  # In one fold.
_PLENTY = 600  # Measured rows.
_NEWEST = 400
_FOLDS_OF_NEWEST = 4
_LEAST_SCORED = 3  # Readings in one stretch.
_LONGEST_REACH = 0.3  # Of the time that the readings span.
_LEAST_BEFORE = 0.3  # The share of the readings that must lie before a stretch.
_MOST_HIDDEN = 0.45
_MORE_OFTEN_ALONE = 0.25


def among_readings(problem: Problem, columns: np.ndarray, count: int) -> list[RowFold]:
    """The measured rows, dealt out in order of time. Whole lots are dealt if wanted rows are in unmeasured lots."""
    measured = _measured_rows(problem, columns)
    lots = _unmeasured_labels(problem, columns, measured)
    limit = _MOST_HIDDEN * len(measured)
    if len(measured) > _PLENTY and _are_all_wanted_from(problem, columns, measured[-_NEWEST]):
        # A process changes, so the readings nearest to tonight's units say most about how well those are estimated.
        measured = measured[-_NEWEST:]
        count = min(count, max(_FOLDS_OF_NEWEST, problem.settings.chains))
    dealt = np.arange(len(problem.values)) if lots is None else lots
    _, first, of_row = np.unique(dealt[measured], return_index=True, return_inverse=True)
    turn = np.argsort(np.argsort(first))[of_row] % max(count, len(measured) // _MOST_ROWS)
    folds = [_mask(len(dealt), measured[turn == number]) for number in range(count)]
    return [(fold, fold) for fold in folds if 0 < fold.sum() <= limit]


def ahead_of_readings(problem: Problem, columns: np.ndarray, horizons: np.ndarray, count: int) -> list[RowFold]:
    """Stretches of time whose readings lie as long after the last one that stays as the `horizons` say.

    The stretches go back from the newest reading, and are dealt out. After each, readings are hidden for twice as long
    again: later ones than that still tell the slopes, but little of the drift. Empty if there are too few readings.
    """
    n = len(problem.values)
    measured = _measured_rows(problem, columns)
    measured = measured[~np.isnan(problem.context.time[measured])]
    times = problem.context.time[measured]
    lots = _unmeasured_labels(problem, columns, measured)
    span = times[-1] - times[0]
    reach = min(horizons.max(), _LONGEST_REACH * span)
    wait = min(horizons.min() / horizons.max(), 2 / 3) * reach

    hidden = np.zeros((count, len(measured)), bool)
    scored = np.zeros((count, len(measured)), bool)
    end = len(measured)
    turn = 0
    while end > 0:
        start = min(np.searchsorted(times, times[end - 1] - (reach - wait), "right"), end - _LEAST_SCORED)
        start = np.searchsorted(times, times[max(start, 0)])
        first_hidden = np.searchsorted(times, times[start] - wait)
        if first_hidden < _LEAST_BEFORE * len(measured):
            break
        last_hidden = np.searchsorted(times, times[end - 1] + 2 * max(reach, times[end - 1] - times[start]), "right")
        together = hidden[turn].copy()
        together[first_hidden:last_hidden] = True
        if lots is not None:
            together |= np.isin(lots[measured], lots[measured[start:end]])
        # A stretch that touched an earlier one of its fold would push that one further ahead.
        touches = hidden[turn, : last_hidden + 1].any()
        if not hidden[turn].any() or (not touches and together.mean() <= _MOST_HIDDEN):
            hidden[turn] = together
            scored[turn, start:end] = True
        end = start
        turn = (turn + 1) % count
    folds = zip(hidden, scored, strict=True)
    found = [(_mask(n, measured[own]), _mask(n, measured[tested])) for own, tested in folds if tested.any()]
    return found if len(found) >= 2 else []


def _are_all_wanted_from(problem: Problem, columns: np.ndarray, row: int) -> bool:
    order = problem.context.order
    earlier = order[: np.argmax(order == row)]
    return not problem.wanted[np.ix_(earlier, columns)].any()


def _measured_rows(problem: Problem, columns: np.ndarray) -> np.ndarray:
    """In order of time."""
    order = problem.context.order
    return order[~np.isnan(problem.readings[:, columns]).all(axis=1)[order]]


def _unmeasured_labels(problem: Problem, columns: np.ndarray, measured: np.ndarray) -> np.ndarray | None:
    """The labels (n,) of the group in which wanted rows lack a measured companion far more often than readings do."""
    asked = problem.wanted[:, columns].any(axis=1)
    best = None
    lead = _MORE_OFTEN_ALONE
    for labels in problem.context.labels_of_all if asked.any() else ():
        counts = np.bincount(labels[measured], minlength=labels.max() + 1)
        more_often = np.mean(counts[labels[asked]] == 0) - np.mean(counts[labels[measured]] == 1)
        if more_often > lead and np.count_nonzero(counts) >= 4 and counts.max() <= _MOST_HIDDEN * len(measured):
            best = labels
            lead = more_often
    return best


def _mask(n: int, rows: np.ndarray) -> np.ndarray:
    mask = np.zeros(n, bool)
    mask[rows] = True
    return mask

"""Finds the lines of a reworked unit's earlier passes, within one file."""

import numpy as np
import pandas as pd

from fabdata.readers.times import NO_TIME


def earlier_passes(
    units: np.ndarray, variables: np.ndarray, times: np.ndarray, is_disputed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Marks the lines that a later pass replaces, and counts each unit's passes.

    Args:
        units: Each line's unit, from 0.
        variables: Each line's variable. In a wide file they are all the same.
        times: Each line's time.
        is_disputed: By unit: whether its lines give different readings for one cell. Others have made one pass, and
            so has a unit whose passes cannot be told apart by their times.
    """
    replaced = np.zeros(len(units), bool)
    passes = np.ones(len(is_disputed), np.int32)
    lines = np.flatnonzero(is_disputed[units])
    for unit, positions in pd.Series(lines).groupby(units[lines]).indices.items():
        own = lines[positions]
        if (times[own] != NO_TIME).all():
            replaced[own], passes[unit] = _of_one_unit(variables[own], times[own])
    return replaced, passes


def turns_by_line(units: np.ndarray, lines: np.ndarray | None) -> np.ndarray:
    """What stands in for the times of a file that has none: a count that rises whenever the unit changes.

    A unit's lines that follow each other, as those of its sites do, are thus of one pass. Give the numbers of the
    `lines` if those of other units were left out between them.
    """
    is_turn = np.diff(units, prepend=units[:1]) != 0
    if lines is not None:
        is_turn[1:] |= np.diff(lines) > 1
    return np.cumsum(is_turn)


def _of_one_unit(variables: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, int]:
    by_variable = pd.Series(times).groupby(variables)
    passes = int(by_variable.nunique().max())
    is_old = times < by_variable.transform("max").to_numpy()
    if not is_old.any():
        return is_old, 1
    is_again = np.isin(variables, variables[is_old]) & ~is_old
    last_old = times[is_old].max()
    first_again = times[is_again].min()
    if last_old >= first_again:  # Each variable is read several times over, as at several sites.
        return np.zeros(len(times), bool), 1
    # The unit was away during the longest wait between the two.
    between = np.unique(times[(times >= last_old) & (times <= first_again)])
    is_earlier = times <= between[np.argmax(np.diff(between))]
    is_whole_pass = 2 * len(np.unique(variables[is_old])) >= len(np.unique(variables[is_earlier]))
    return is_earlier if is_whole_pass else is_old, passes

"""Readings that seem cut off at a limit.

The model assumes that a gap says nothing about the value behind it. A gauge that fails past its range breaks
that: the estimates then fall inside the range, though the true values lie outside.
"""

import numpy as np
from scipy.special import bdtrc, fdtr

from fabdata.names import counted
from quality_checks.missingness.table import Finding, Floats, GapTable, Mask
from quality_checks.wording import number

_FEWEST_READINGS = 100
_FEWEST_CENSORED = 3
_EDGE = 12  # The outermost readings, whose spacing is compared with that of the tail behind them.
_LIGHTEST_TAIL = 0.55  # A natural tail's ratio of the two: 1 if exponential, about 0.7 if normal.
# A taper is 1 at a cliff, 2 where the density falls in a straight line, and about 3 if it is normal.
_CLIFF_TAPER = 1.3
_TAIL_TAPER = 2.1
_MOST_SKEWED = 0.55  # The short half over the long one, for a normal variable that has lost its outer 30%.
_PILE = 5
_APART = 3  # In a label's interquartile ranges.


def cut_offs(table: GapTable, alpha: float) -> list[Finding]:
    """Censored readings, readings piled up at an extreme, and tails that end abruptly in a variable with gaps."""
    # With one variable, a failed reading cannot be told from a skipped unit.
    lost = table.lost if len(table.variables) > 1 else table.gaps
    readings = table.read.sum(axis=1)
    gaps = lost.sum(axis=1)
    lost_today = lost[:, table.today].sum(axis=1)
    censored_today = table.censored[:, table.today].sum(axis=1)
    ordered = np.sort(table.values, axis=1)
    tests = 4 * len(table.variables)
    findings = []
    for variable, name in enumerate(table.variables):
        values = ordered[variable, : readings[variable]]
        found = None
        if censored_today[variable] and (count := table.censored[variable].sum()) >= _FEWEST_CENSORED:
            message = f"{name} was beyond its gauge's range on {counted(count, 'unit')} of the last {len(lost.T):,}."
            found = Finding("cut_off", (name,), message, table.censored[variable])
        elif len(values) >= _FEWEST_READINGS:
            if values[0] == values[_PILE - 1] or values[-1] == values[-_PILE]:
                found = _pile(table, variable, alpha, tests)
            if not found and lost_today[variable] and gaps[variable] >= max(_EDGE, 0.02 * len(values)):
                found = _cliff(name, values, lost[variable], alpha, tests)
                if found and (own := _level_apart(table, variable, found)) is not None:
                    found = _cliff(name, own, lost[variable], alpha, tests) if len(own) >= _FEWEST_READINGS else None
        if found:
            findings.append(found)
    return findings


def _pile(table: GapTable, variable: int, alpha: float, tests: int) -> Finding | None:
    """A saturated gauge gives its limit far more often than any value near it."""
    row = table.values[variable]
    values = row[table.read[variable]]
    # A value that was carried over a lot, or stuck, counts once.
    levels, counts = np.unique(values[np.diff(values, prepend=np.nan) != 0], return_counts=True)
    if len(levels) < 20:
        return None
    for side, end, near in (("highest", -1, counts[-11:-1]), ("lowest", 0, counts[1:11])):
        at_limit = row == levels[end]
        # Many quantities are zero much of the time, with no gauge to blame.
        if levels[end] == 0 or counts[end] < 3 * near.max() or not at_limit[table.today].any():
            continue
        p_value = float(bdtrc(counts[end] - 1, counts[end] + near.max(), 0.5)) * tests
        if p_value < alpha:
            name = table.variables[variable]
            message = (
                f"{name} piles up at its {side} value, {number(levels[end])}, on {at_limit.sum():,} of the last "
                f"{len(values):,} readings. The gauge may saturate there."
            )
            return Finding("cut_off", (name,), message, at_limit, number(levels[end]), p_value)
    return None


def _cliff(name: str, values: Floats, lost: Mask, alpha: float, tests: int) -> Finding | None:
    """Readings thin out towards a natural extreme, but stay dense right up to a limit. `values` is sorted."""
    size = len(values)
    tail = min(200, size // 3)
    for side, inwards in (("above", -values[::-1]), ("below", values)):
        end = inwards[: tail + 1]
        other_end = -inwards[::-1][: tail + 1]
        near, middle, far = inwards[[size // 20, size // 2, -1 - size // 20]]
        # A variable that crowds against its floor is skewed by nature, as is one that ends at zero.
        if middle - near < _MOST_SKEWED * (far - middle) or abs(end[0]) < 0.5 * (end[-1] - end[0]):
            continue
        p_value = _chance_of_edge(end) * tests
        # One that is abrupt at both ends is bounded by nature.
        if p_value < alpha and _taper(end) < _CLIFF_TAPER and _taper(other_end) > _TAIL_TAPER:
            limit = number(values[-1] if side == "above" else values[0])
            message = (
                f"{name} has no reading {side} {limit}, though many come close, and it has "
                f"{counted(lost.sum(), 'gap')}. Those may be the values {side} that limit."
            )
            return Finding("cut_off", (name,), message, lost, limit, p_value)
    return None


def _level_apart(table: GapTable, variable: int, cliff: Finding) -> Floats | None:
    """The sorted readings of the label at the cliff, if its level is far from the others'.

    Beside the distance between two products, the tail of either looks abrupt.
    """
    values = table.values[variable]
    is_highest = cliff.cause == number(np.nanmax(values))
    extreme = np.nanargmax(values) if is_highest else np.nanargmin(values)
    for grouping in table.groupings:
        is_own = grouping.codes == grouping.codes[extreme]
        own = np.sort(values[is_own & table.read[variable]])
        others = values[~is_own & table.read[variable]]
        low, middle, high = np.quantile(own, [0.25, 0.5, 0.75])
        if len(others) and np.mean(np.abs(others - middle) > _APART * (high - low)) > 0.25:
            return own
    return None


def _taper(end: Floats) -> float:
    """Hill's estimate of a, where the share of readings within x of the extreme grows as x^a."""
    spacings = np.diff(end)
    if np.count_nonzero(spacings) < 2:
        return 0.0
    distances = end[1:] - end[0] + spacings[spacings > 0].min() / 2
    return float(-1 / np.log(distances[:-1] / distances[-1]).mean())


def _chance_of_edge(end: Floats) -> float:
    """`end` ascends from an extreme. In an exponential tail, rank times spacing is iid exponential (Rényi)."""
    spacings = np.diff(end)
    if np.count_nonzero(spacings) < _EDGE:
        return 1.0
    scaled = spacings * np.arange(1, len(end))
    # Rounding can hide up to one step of the gauge's resolution behind each reading.
    edge = scaled[:_EDGE].mean() + spacings[spacings > 0].min()
    ratio = edge / max(scaled[_EDGE:].mean(), 1e-300)
    return float(fdtr(2 * _EDGE, 2 * (len(scaled) - _EDGE), ratio / _LIGHTEST_TAIL))

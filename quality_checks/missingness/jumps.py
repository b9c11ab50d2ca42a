"""Missing rates that jumped against their window."""

import numpy as np
from scipy.special import betainc

from quality_checks.missingness.table import Finding, Floats, GapTable, Ints, Mask, alike
from quality_checks.wording import agreeing, percent

_FEWEST_EARLIER_UNITS = 30


def rate_jumps(table: GapTable, alpha: float, min_jump: float, explained: set[str]) -> list[Finding]:
    """Variables, and the step as a whole, that lost far more today than before. Leaves out the `explained` ones."""
    # The last row stands for the step: its marks are the skipped units.
    marks = np.vstack([table.lost, table.skipped])
    cells = np.vstack([table.expected, table.due.any(axis=0)])
    gaps = marks[:, table.today].sum(axis=1)
    units = cells[:, table.today].sum(axis=1)
    earlier_gaps = marks.sum(axis=1) - gaps
    earlier_units = cells.sum(axis=1) - units
    rate = gaps / np.maximum(units, 1)
    earlier_rate = earlier_gaps / np.maximum(earlier_units, 1)
    risen = (rate > earlier_rate) & (rate - earlier_rate >= min_jump) & (earlier_units >= _FEWEST_EARLIER_UNITS)
    risen[:-1] &= np.array([name not in explained for name in table.variables], dtype=bool)
    rows = np.flatnonzero(risen)
    if not len(rows):
        return []

    earlier = ~table.today
    p_value = np.ones(len(marks))
    clumping = _clumping(marks[rows][:, earlier], cells[rows][:, earlier], table.clusters[earlier], table.today.sum())
    counts = (count[rows] / clumping for count in (gaps, units, earlier_gaps, earlier_units))
    p_value[rows] = _chance_of_rise(*counts) * len(marks)

    findings = []
    jumped = np.flatnonzero(p_value[:-1] < alpha)
    whole_step = [[len(marks) - 1]] if p_value[-1] < alpha else []
    for members in whole_step + alike(marks, jumped):
        row = members[0]
        names = () if row == len(table.variables) else table.names(members)
        subject = f"{agreeing(names, 'was', 'were')} missing on" if names else "The step has no reading at all for"
        message = (
            f"{subject} {percent(rate[row])} of the day's units ({gaps[row]:,} of {units[row]:,}), "
            f"up from {percent(earlier_rate[row])}."
        )
        findings.append(Finding("rate_jump", names, message, marks[row], p_value=float(p_value[row])))
    return findings


def _clumping(marks: Mask, cells: Mask, clusters: Ints, day_size: int) -> Floats:
    """How many units count as one, since gaps come in lots and spells: the window's variance over the binomial's."""
    size = marks.shape[1]
    spells = np.arange(size) // max(min(day_size, size // 8), 1)
    rate = marks.sum(axis=1) / cells.sum(axis=1)
    residuals = marks - rate[:, None] * cells
    binomial = np.maximum((residuals**2).sum(axis=1), 1e-9)
    clumping = np.ones(len(marks))
    for blocks in (clusters, spells):
        count = len(np.unique(blocks))
        between = np.array([np.sum(np.bincount(blocks, row) ** 2) for row in residuals])
        clumping = np.maximum(clumping, between * count / max(count - 1, 1) / binomial)
    return clumping


def _chance_of_rise(gaps: Floats, units: Floats, earlier_gaps: Floats, earlier_units: Floats) -> Floats:
    """Two binomial upper bounds on Fisher's exact test, which unlike it take fractional counts."""
    today = units / (units + earlier_units)
    many_gaps = betainc(gaps, earlier_gaps + 1, today)
    few_readings = betainc(earlier_units - earlier_gaps, units - gaps + 1, 1 - today)
    return np.minimum(many_gaps, few_readings)

"""Tells skipped steps from outages and from scattered gaps, and finds variables that go missing together."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from fabdata.names import counted
from quality_checks.missingness.runs import CellSequence, Runs
from quality_checks.missingness.table import Finding, GapTable
from quality_checks.wording import listed

_TOGETHER_CORRELATION = 0.8
_FEWEST_SHARED_GAPS = 5


class GapKind(IntEnum):
    NONE = 0
    SKIPPED = 1  # The step reported nothing for the unit.
    OUTAGE = 2  # Part of a run of gaps too long to be chance.
    SCATTERED = 3


def classify_gaps(table: GapTable, gap_runs: list[tuple[CellSequence, Runs]]) -> NDArray[np.int8]:
    """The GapKind of every cell. Outages are found only in the variables that `gap_runs` covers."""
    kinds = (table.gaps * np.int8(GapKind.SKIPPED)).astype(np.int8)
    kinds[table.lost] = GapKind.SCATTERED
    for sequence, runs in gap_runs:
        for run in np.flatnonzero(runs.outages):
            cells = slice(runs.start[run], runs.start[run] + runs.length[run])
            kinds[sequence.variable[cells], sequence.row[cells]] = GapKind.OUTAGE
    return kinds


def missing_together(table: GapTable) -> list[Finding]:
    """Sets of variables whose gaps fall on the same units, skipped units aside. Only sets with a gap today."""
    counts = table.lost.sum(axis=1)
    size = np.count_nonzero(~table.skipped)
    enough = (counts >= _FEWEST_SHARED_GAPS) & (size - counts >= _FEWEST_SHARED_GAPS)
    candidates = np.flatnonzero(enough & table.lost[:, table.today].any(axis=1))
    lost = table.lost[candidates].astype(np.float32)
    shared = (lost @ lost.T).astype(float)
    own = counts[candidates].astype(float)
    spread = np.sqrt(own * (size - own))
    correlation = (size * shared - np.outer(own, own)) / np.outer(spread, spread)
    # The second condition is a chi-squared test, which keeps chance pairs out of a short, wide window.
    linked = (correlation >= _TOGETHER_CORRELATION) & (size * correlation**2 > 30) & (shared >= _FEWEST_SHARED_GAPS)
    findings = []
    free = np.ones(len(candidates), dtype=bool)
    for first in np.flatnonzero(linked.sum(axis=1) > 1):
        members = linked[first] & free
        if not free[first] or members.sum() < 2:
            continue
        free &= ~members
        names = table.names(candidates[members])
        gaps = table.lost[candidates[members]]
        message = (
            f"{listed(names)} go missing together, on {counted(gaps.all(axis=0).sum(), 'unit')} "
            f"of the last {size:,}. They may share a sensor, a link or a sampling plan."
        )
        findings.append(Finding("missing_together", names, message, gaps.any(axis=0)))
    return findings

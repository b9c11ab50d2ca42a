"""Runs every search over one day's rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quality_checks.missingness.cutoffs import cut_offs
from quality_checks.missingness.jumps import rate_jumps
from quality_checks.missingness.kinds import classify_gaps, missing_together
from quality_checks.missingness.randomness import gap_predictors
from quality_checks.missingness.runs import gap_runs
from quality_checks.missingness.sensors import dead_sensors, outage_notes, stuck_sensors
from quality_checks.missingness.table import Finding, GapTable

ALARMS = ("dead_sensor", "stuck_sensor", "rate_jump", "random_gaps", "cut_off")
"""The kinds of finding that fail the check of the same name. All others are notes."""


@dataclass(frozen=True)
class GapSearch:
    kinds: NDArray[np.int8]  # (p, n) of GapKind; outages are told apart in the variables with a gap today.
    findings: list[Finding]
    searched: tuple[str, ...]  # The kinds of alarm that were looked for, whether or not any was found.


def find_patterns(table: GapTable, false_alarms: float, min_jump: float) -> GapSearch:
    """The kind of each gap, and the patterns that touch the day's units.

    Args:
        table: The day and its window.
        false_alarms: Bounds the chance of any alarm on a clean day. Each kind of alarm gets an equal share.
        min_jump: The least rise in a missing rate that is worth an alarm.
    """
    alpha = false_alarms / len(ALARMS)
    runs = gap_runs(table, np.flatnonzero(table.lost[:, table.today].any(axis=1)))
    dead = dead_sensors(table, runs, alpha)
    explained = {name for finding in dead for name in finding.variables}
    alarms = {
        "dead_sensor": dead,
        "stuck_sensor": stuck_sensors(table, alpha),
        "rate_jump": rate_jumps(table, alpha, min_jump, explained),
        "random_gaps": [found for found in gap_predictors(table, alpha) if not explained.intersection(found.variables)],
        "cut_off": cut_offs(table, alpha),
    }
    findings = [
        *(found for of_kind in alarms.values() for found in of_kind),
        *outage_notes(table, runs, explained),
        *missing_together(table),
    ]
    return GapSearch(classify_gaps(table, runs), findings, tuple(alarms))

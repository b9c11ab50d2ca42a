"""Before the fit: counts a day's gaps by variable and by unit, and looks for their patterns."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fabdata.planning.windows import Window
from fabdata.warehouse.quality_rows import Pattern, UnitGaps, VariableGaps
from fabdata.warehouse.step_rows import OUT_OF_RANGE
from quality_checks.missingness.kinds import GapKind
from quality_checks.missingness.patterns import GapSearch, find_patterns
from quality_checks.missingness.table import GapTable, gap_table
from quality_checks.rules import Rules
from quality_checks.wording import listed

INPUT_INVARIANTS = ("columns", "keys")
"""The checks whose defects a profile finds."""


@dataclass(frozen=True)
class Defect:
    """A broken invariant: `count` cases of it in one partition, the first of them in words."""

    partition: str
    check: str
    count: int
    example: str

    @property
    def sentence(self) -> str:
        return self.example + (f" ({self.count:,} such cases)." if self.count > 1 else ".")


@dataclass(frozen=True)
class GapProfile:
    day: dt.date | None
    partitions: tuple[str, ...]
    counts: list[VariableGaps]
    units: list[UnitGaps]
    patterns: list[Pattern]
    searched: tuple[str, ...]  # The kinds of alarm that were looked for.
    defects: list[Defect]
    measured: pd.DataFrame | None  # The rows themselves, kept only for the user's own expectations.


def profile_gaps(rules: Rules, window: Window) -> GapProfile:
    """Counts the gaps of the units to be written, and searches the whole window for patterns that touch them."""
    window = window.unbroken()
    table = gap_table(window, rules.calendar)
    found = find_patterns(table, rules.checks.false_alarms, rules.checks.min_jump)
    patterns = [
        Pattern(partition, window.day, each.kind, list(each.variables), each.cause, each.p_value, each.message)
        for each in found.findings
        for partition in dict.fromkeys(window.partitions[window.written[each.units[window.written]]])
    ]
    keeps_rows = any(own.on == "measured" for own in rules.checks.expect)
    return GapProfile(
        day=window.day,
        partitions=tuple(window.written_by_partition),
        counts=_by_variable(window, found),
        units=_by_unit(window, table),
        patterns=patterns + _rework_notes(window),
        searched=found.searched,
        defects=_column_defects(window) + _key_defects(rules, window),
        measured=_measured_rows(window) if keeps_rows else None,
    )


def _rework_notes(window: Window) -> list[Pattern]:
    if not window.reworked:
        return []
    is_reworked = window.rows.unit.isin(window.reworked).to_numpy()
    notes = []
    for partition, rows in window.written_by_partition.items():
        if names := window.unit_names(rows[is_reworked[rows]]):
            message = f"Reworked, so only the last pass counts: {listed(names)}."
            notes.append(Pattern(partition, window.day, "rework", [], None, None, message))
    return notes


def _by_variable(window: Window, found: GapSearch) -> list[VariableGaps]:
    kinds = [found.kinds == kind for kind in (GapKind.SKIPPED, GapKind.OUTAGE, GapKind.SCATTERED)]
    marks = np.stack([window.due, *kinds, window.flagged(*OUT_OF_RANGE)])
    counts = []
    for (partition, day), rows in window.written_by_day.items():
        totals = marks[:, :, rows].sum(axis=2).T.tolist()
        for name, (units, skipped, outage, scattered, out_of_range) in zip(window.variables, totals, strict=True):
            if units:
                gaps = skipped + outage + scattered
                rate = gaps / units
                counts.append(
                    VariableGaps(partition, day, name, units, gaps, rate, skipped, outage, scattered, out_of_range)
                )
    return counts


def _by_unit(window: Window, table: GapTable) -> list[UnitGaps]:
    rows = window.written[table.gaps[:, window.written].any(axis=0)]
    due = table.due[:, rows].sum(axis=0).tolist()
    gaps = table.gaps[:, rows].sum(axis=0).tolist()
    names = window.unit_names(rows)
    columns = zip(window.partitions[rows], names, due, gaps, table.skipped[rows].tolist(), strict=True)
    return [UnitGaps(key, name, cells, gaps, gaps / cells, skipped) for key, name, cells, gaps, skipped in columns]


def _column_defects(window: Window) -> list[Defect]:
    last = None if window.rows.time is None else window.rows.time.iloc[-1]
    present = set(window.variables)
    absent = [
        f"{name} has readings, but no column"
        for name, first in window.rows.first_reading.items()
        if name not in present and (first is None or first <= last)
    ]
    infinite = np.isinf(window.values)
    if not absent and not infinite.any():
        return []
    defects = []
    for partition, rows in window.written_by_partition.items():
        names = [window.variables[at] for at in np.flatnonzero(infinite[:, rows].any(axis=1))]
        if faults := absent + [f"{name} holds an infinite value" for name in names]:
            defects.append(Defect(partition, "columns", len(faults), faults[0]))
    return defects


def _key_defects(rules: Rules, window: Window) -> list[Defect]:
    keys = dict(zip(window.written.tolist(), window.unit_keys(rules.unit), strict=True))
    seen = Counter(keys.values())
    defects = []
    for partition, rows in window.written_by_partition.items():
        faults = []
        for key in (keys[row] for row in rows):
            if not all(isinstance(part, str) and part for part in key):
                faults.append("a unit lacks part of its key")
            elif seen[key] > 1:
                faults.append(f"unit {'/'.join(key)} has {seen[key]} rows")
        if faults:
            defects.append(Defect(partition, "keys", len(faults), faults[0]))
    return defects


def _measured_rows(window: Window) -> pd.DataFrame:
    rows = window.rows.take(window.written)
    partition = pd.Series(window.partitions[window.written], name="_partition")
    return pd.concat([rows.labels, rows.time, rows.values, partition], axis=1)

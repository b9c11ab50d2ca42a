"""Sensors that have died, dropped out for a while, or are stuck."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fabdata.names import counted
from quality_checks.missingness.runs import CellSequence, Runs, runs_in, sequences_of
from quality_checks.missingness.table import Finding, Floats, GapTable, Ints
from quality_checks.wording import agreeing, listed, number

_SHORTEST_RUN = 5
_FEWEST_READINGS = 20  # Before this many, a sensor has no habit to depart from.
_REPEATS_PRIOR_ENDS = 10.0  # A sensor that never repeats a value is less apt to begin than one is to drop out.


@dataclass(frozen=True)
class _SensorFault:
    variable: int
    rows: Ints
    place: str
    p_value: float | None
    ongoing: bool  # Dead since before today, or out until the day's end.


def dead_sensors(table: GapTable, gap_runs: list[tuple[CellSequence, Runs]], alpha: float) -> list[Finding]:
    """Variables that end the day in a run of gaps far longer than their habit.

    One that was already dead the night before is a `still_dead` note, so that a removed sensor alarms once.
    """
    tests = len(table.variables) * (1 + sum(len(grouping.labels) for grouping in table.groupings))
    faults = []
    for sequence, runs in gap_runs:
        today = np.concatenate([[0], np.cumsum(table.today[sequence.row])])
        before_today = runs.length - (today[runs.last + 1] - today[runs.start])
        p_value = _chance_of_run(sequence, runs, runs.length) * tests
        last_night = _chance_of_run(sequence, runs, before_today) * tests
        was_dead = (last_night < alpha) & (before_today >= _SHORTEST_RUN)
        dead = runs.unfinished & (before_today < runs.length) & (runs.length >= _SHORTEST_RUN) & (p_value < alpha)
        dead &= runs.cells - runs.marked >= _FEWEST_READINGS
        faults += [_fault(sequence, runs, run, p_value[run], was_dead[run]) for run in np.flatnonzero(dead)]

    findings = []
    for fault, names in _shared(table, (fault for fault in faults if not _came_back(fault, *gap_runs[0]))):
        message = (
            f"{agreeing(names, 'has', 'have')} given no reading{_on(fault)}{table.since(fault.rows[0])}: "
            f"the last {counted(len(fault.rows), 'unit')} in a row."
        )
        findings.append(_finding(table, "still_dead" if fault.ongoing else "dead_sensor", names, message, fault))
    return findings


def _chance_of_run(sequence: CellSequence, runs: Runs, length: Ints) -> Floats:
    """By whichever of the variable's habits makes a run of this length the likelier."""
    return np.maximum(runs.chance(length), runs.chance_among_long(sequence, length, _SHORTEST_RUN))


def _came_back(fault: _SensorFault, line: CellSequence, runs: Runs) -> bool:
    """Whether a tool's last gaps are part of an outage of the whole line that has ended since."""
    longer = ~runs.unfinished & (line.variable[runs.start] == fault.variable) & (runs.length > len(fault.rows) + 2)
    return bool((longer & (line.row[runs.start] <= fault.rows[0]) & (line.row[runs.last] >= fault.rows[-1])).any())


def outage_notes(table: GapTable, gap_runs: list[tuple[CellSequence, Runs]], explained: set[str]) -> list[Finding]:
    """Each variable's longest outage of the day. These are notes: a sensor may drop out every week."""
    faults = [
        _fault(sequence, runs, run, None, runs.unfinished[run])
        for sequence, runs in gap_runs
        for run in np.flatnonzero(runs.outages & table.today[sequence.row[runs.last]])
        if table.variables[sequence.variable[runs.start[run]]] not in explained
    ]
    findings = []
    for fault, names in _shared(table, faults):
        message = (
            f"{listed(names)} gave no reading{_on(fault)} for {counted(len(fault.rows), 'unit')} in a row"
            f"{table.since(fault.rows[0], 'from')}, and {'had not come' if fault.ongoing else 'then came'} back."
        )
        findings.append(_finding(table, "open_outage" if fault.ongoing else "outage", names, message, fault))
    return findings


def stuck_sensors(table: GapTable, alpha: float) -> list[Finding]:
    """Variables that today repeated one value for far longer than they ever have."""
    variables = _repeating(table)
    if not len(variables):
        return []
    tests = np.count_nonzero(table.read[:, table.today]) * (1 + len(table.groupings))
    faults = []
    for sequence in sequences_of(table, table.read, variables):
        values = table.values[sequence.variable, sequence.row]
        runs = runs_in(sequence, (values == np.roll(values, 1)) & ~sequence.opens)
        p_value = runs.chance(runs.length, _REPEATS_PRIOR_ENDS) * tests
        stuck = (runs.length >= _SHORTEST_RUN - 1) & table.today[sequence.row[runs.last]] & (p_value < alpha)
        # A set point or a grade repeats by nature, in runs whose lengths no Markov chain describes.
        rest = runs.cells - runs.length
        stuck &= (rest >= _FEWEST_READINGS) & (2 * (runs.marked - runs.length) < rest)
        for run in np.flatnonzero(stuck):
            others = runs.length[(runs.segment == runs.segment[run]) & (runs.start != runs.start[run])]
            usual = table.values[sequence.variable[runs.start[run]]]
            share = (np.count_nonzero(usual == values[runs.start[run]]) - runs.length[run]) / rest[run]
            # A common value, such as grade 0, comes in long runs whenever the process drifts towards it.
            unheard_of = runs.length[run] > (2 if share < 0.1 else 6) * others.max(initial=0)
            if unheard_of and min(share, 1) ** runs.length[run] * tests < alpha:
                faults.append(_fault(sequence, runs, run, p_value[run], lead=1))

    findings = []
    for fault in _longest(faults):
        name = table.variables[fault.variable]
        value = table.values[fault.variable, fault.rows[0]]
        message = (
            f"{name} read exactly {number(value, 8)}{_on(fault)} for {counted(len(fault.rows), 'unit')} "
            f"in a row{table.since(fault.rows[0], 'from')}."
        )
        findings.append(_finding(table, "stuck_sensor", (name,), message, fault))
    return findings


def _repeating(table: GapTable) -> Ints:
    """The variables that vary, yet lately gave one value several times. It spares the rest a search."""
    recent = np.sort(table.values[:, max(int(np.argmax(table.today)) - 50, 0) :], axis=1)
    step = _SHORTEST_RUN - 1
    variables = np.flatnonzero((recent[:, step:] == recent[:, :-step]).any(axis=1))
    values = table.values[variables]
    return variables[np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)]


def _fault(
    sequence: CellSequence, runs: Runs, run: np.intp, p_value: float | None, ongoing: bool = False, lead: int = 0
) -> _SensorFault:
    start = runs.start[run]
    rows = sequence.row[start - lead : start + runs.length[run]]
    return _SensorFault(
        int(sequence.variable[start]), rows, sequence.place(start), p_value and float(p_value), bool(ongoing)
    )


def _longest(faults: Iterable[_SensorFault]) -> list[_SensorFault]:
    """One fault for each variable: the same run shows along the line and along each tool, whole in only one."""
    longest: dict[int, _SensorFault] = {}
    for fault in faults:
        if fault.variable not in longest or len(fault.rows) > len(longest[fault.variable].rows):
            longest[fault.variable] = fault
    return [longest[variable] for variable in sorted(longest)]


def _shared(table: GapTable, faults: Iterable[_SensorFault]) -> list[tuple[_SensorFault, tuple[str, ...]]]:
    """Each distinct fault, with the variables that have it on the very same units."""
    together: dict[tuple[str, bytes, bool], list[_SensorFault]] = {}
    for fault in _longest(faults):
        together.setdefault((fault.place, fault.rows.tobytes(), fault.ongoing), []).append(fault)
    return [(same[0], table.names([fault.variable for fault in same])) for same in together.values()]


def _on(fault: _SensorFault) -> str:
    return f" on {fault.place}" if fault.place else ""


def _finding(table: GapTable, kind: str, names: tuple[str, ...], message: str, fault: _SensorFault) -> Finding:
    units = np.zeros(len(table.today), dtype=bool)
    units[fault.rows] = True
    return Finding(kind, names, message, units, fault.place or None, fault.p_value)

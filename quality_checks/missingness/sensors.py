"""Sensors that have died or are stuck."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fabdata.names import counted
from quality_checks.missingness.runs import Runs, Series, runs_in, series_of
from quality_checks.missingness.table import Finding, GapTable, Ints
from quality_checks.wording import agreeing, number

_SHORTEST_RUN = 5
_FEWEST_READINGS = 20  # Before this many, a sensor has no habit to depart from.


@dataclass(frozen=True)
class _Fault:
    variable: int
    rows: Ints
    place: str
    p_value: float
    new: bool = True


def dead_sensors(table: GapTable, gap_runs: list[tuple[Series, Runs]], alpha: float) -> list[Finding]:
    """Variables that end the day in a run of gaps far longer than their habit.

    One that was already dead the night before is a `still_dead` note, so that a removed sensor alarms once.
    """
    tests = len(table.variables) * (1 + sum(len(grouping.labels) for grouping in table.groupings))
    faults = []
    for series, runs in gap_runs:
        today = np.concatenate([[0], np.cumsum(table.today[series.row])])
        before_today = runs.length - (today[runs.last + 1] - today[runs.start])
        p_value = runs.chance(runs.length) * tests
        was_dead = (runs.chance(before_today) * tests < alpha) & (before_today >= _SHORTEST_RUN)
        dead = runs.unfinished & (before_today < runs.length) & (runs.length >= _SHORTEST_RUN) & (p_value < alpha)
        dead &= runs.cells - runs.marked >= _FEWEST_READINGS
        faults += [_fault(series, runs, run, p_value[run], not was_dead[run]) for run in np.flatnonzero(dead)]

    together: dict[tuple[str, bytes, bool], list[_Fault]] = {}
    for fault in _longest(faults):
        together.setdefault((fault.place, fault.rows.tobytes(), fault.new), []).append(fault)
    findings = []
    for members in together.values():
        fault, names = members[0], table.names([member.variable for member in members])
        message = (
            f"{agreeing(names, 'has', 'have')} given no reading{_on(fault)}{table.since(fault.rows[0])}: "
            f"the last {counted(len(fault.rows), 'unit')} in a row."
        )
        findings.append(_finding(table, "dead_sensor" if fault.new else "still_dead", names, message, fault))
    return findings


def stuck_sensors(table: GapTable, alpha: float) -> list[Finding]:
    """Variables that today repeated one value for far longer than they ever have."""
    variables = _repeating(table)
    if not len(variables):
        return []
    tests = np.count_nonzero(table.read[:, table.today]) * (1 + len(table.groupings))
    faults = []
    for series in series_of(table, table.read, variables):
        values = table.values[series.variable, series.row]
        runs = runs_in(series, (values == np.roll(values, 1)) & ~series.opens)
        p_value = runs.chance(runs.length) * tests
        stuck = (runs.length >= _SHORTEST_RUN - 1) & table.today[series.row[runs.last]] & (p_value < alpha)
        # A set point or a grade repeats by nature, in runs whose lengths no Markov chain describes.
        rest = runs.cells - runs.length
        stuck &= (rest >= _FEWEST_READINGS) & (2 * (runs.marked - runs.length) < rest)
        for run in np.flatnonzero(stuck):
            others = runs.length[(runs.segment == runs.segment[run]) & (runs.start != runs.start[run])]
            usual = table.values[series.variable[runs.start[run]]]
            share = (np.count_nonzero(usual == values[runs.start[run]]) - runs.length[run]) / rest[run]
            if runs.length[run] > 2 * others.max(initial=0) and min(share, 1) ** runs.length[run] * tests < alpha:
                faults.append(_fault(series, runs, run, p_value[run], lead=1))

    findings = []
    for fault in _longest(faults):
        name, value = table.variables[fault.variable], table.values[fault.variable, fault.rows[0]]
        message = (
            f"{name} read exactly {number(value, 8)}{_on(fault)} for {counted(len(fault.rows), 'unit')} "
            f"in a row{table.since(fault.rows[0]).replace('since', 'from')}."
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


def _fault(series: Series, runs: Runs, run: int, p_value: float, new: bool = True, lead: int = 0) -> _Fault:
    start = runs.start[run]
    rows = series.row[start - lead : start + runs.length[run]]
    return _Fault(int(series.variable[start]), rows, series.place(start), float(p_value), bool(new))


def _longest(faults: Iterable[_Fault]) -> list[_Fault]:
    """One fault for each variable: the same run shows along the line and along each tool, whole in only one."""
    longest: dict[int, _Fault] = {}
    for fault in faults:
        if fault.variable not in longest or len(fault.rows) > len(longest[fault.variable].rows):
            longest[fault.variable] = fault
    return [longest[variable] for variable in sorted(longest)]


def _on(fault: _Fault) -> str:
    return f" on {fault.place}" if fault.place else ""


def _finding(table: GapTable, kind: str, names: tuple[str, ...], message: str, fault: _Fault) -> Finding:
    units = np.zeros(len(table.today), dtype=bool)
    units[fault.rows] = True
    return Finding(kind, names, message, units, fault.place or None, fault.p_value)

"""Guesses the steps of a source: from a column that names them, else from the prefixes of its variables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fabdata.config import Step
from fabdata.guessing.columns import Columns
from fabdata.guessing.roles import Roles
from fabdata.names import counted, fold, matches
from fabdata.readers.times import NO_TIME, Times
from fabdata.readings import State

_PREFIX = re.compile(r"([^\W_]+[_.:/])\S")
_STATISTICS = {"min", "max", "mean", "avg", "std", "sd", "total", "sum", "n", "is", "column", "delta"}
_MOST_PREFIXES = 20


@dataclass(frozen=True)
class GuessedStep:
    name: str
    why: str
    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    where: dict[str, list[str]] = field(default_factory=dict)


def guess_steps(source: str, columns: Columns, roles: Roles, times: Times | None) -> list[GuessedStep]:
    taken = (*roles.unit, roles.lot, *roles.time, roles.elapsed, *roles.groups, roles.step, *roles.readings)
    numbers = [] if roles.value else [each.name for each in columns if each.is_numeric and each not in taken]
    numbers = [name for name in numbers if not roles.phase or name != roles.phase.name]
    if roles.is_trace:
        return [GuessedStep(source, counted(len(variable_names(columns, roles)), "sensor"), exclude=numbers)]
    if roles.step:
        return _by_column(columns, roles, numbers, times)
    variables = variable_names(columns, roles)
    prefixes: dict[str, list[str]] = {}
    for name in variables:
        if (found := _PREFIX.match(name)) and fold(found[1][:-1]) not in _STATISTICS and not _is_test(name, columns):
            prefixes.setdefault(fold(found[1]), []).append(name)
    for fewest, share in ((2, 0.9), (3, 0.7)):  # Pairs such as x_mean and x_sd are common within one step.
        prefixes = {prefix: names for prefix, names in prefixes.items() if len(names) >= fewest}
        covered = sum(map(len, prefixes.values()))
        if 2 <= len(prefixes) <= _MOST_PREFIXES and covered >= share * len(variables):
            break
    else:
        return [GuessedStep(source, counted(len(variables), "variable"), exclude=numbers)]
    steps = []
    for prefix, names in prefixes.items():
        pattern = names[0][: len(prefix)] + "*"
        left_out = [name for name in numbers if matches(name, pattern)]
        steps.append(GuessedStep(prefix[:-1], f"the {len(names):,} variables named {pattern}", [pattern], left_out))
    if covered < len(variables):
        patterns = [step.columns[0] for step in steps]
        left_out = [name for name in numbers if not any(matches(name, pattern) for pattern in patterns)]
        steps.append(GuessedStep(source, f"the other {len(variables) - covered:,}", exclude=[*patterns, *left_out]))
    return sorted(steps, key=lambda step: is_sparse(columns, roles, step))


def is_sparse(columns: Columns, roles: Roles, step: GuessedStep) -> bool:
    """Whether most rows of a wide table have no reading of the step, as with metrology on a sample."""
    settings = Step(source="", columns=tuple(step.columns) or None, exclude=tuple(step.exclude))
    own = [column for column in roles.readings if settings.selects(column.name)]
    if not own or step.where:
        return False
    return bool(np.logical_or.reduce([np.isfinite(columns.readings(column)) for column in own]).mean() < 0.5)


def _is_test(name: str, columns: Columns) -> bool:
    """A tester's variables start with their test's number, which is no step."""
    return name[0].isdigit() and "hard_bin" in columns.table.names


def variable_names(columns: Columns, roles: Roles) -> list[str]:
    """Those that have a reading."""
    if not roles.value:
        return [column.name for column in roles.readings if columns.reader.tally(column.name).numbers]
    read = np.flatnonzero(roles.value.numbers.states == State.READ)
    rows = read[np.unique(columns.combined(roles.variable)[read], return_index=True)[1]]
    parts = (column.labels.take(column.codes[rows]).to_pylist() for column in roles.variable)
    return ["_".join(filter(None, each)) for each in zip(*parts, strict=True) if each[0]]


def _by_column(columns: Columns, roles: Roles, numbers: Sequence[str], times: Times | None) -> list[GuessedStep]:
    assert roles.step
    numeric = [roles.value] if roles.value else roles.readings
    has_reading = np.array([column.numbers.states == State.READ for column in numeric]).reshape(-1, columns.rows)
    steps = []
    for code in _route(columns.combined(roles.unit), roles.step.codes, times):
        label = roles.step.labels[code].as_py()
        if has_reading[:, roles.step.codes == code].any():
            why = f'the rows whose {roles.step.name} is "{label}"'
            name = f"{roles.step.name}_{label}" if label[0].isdigit() else label
            steps.append(GuessedStep(name, why, exclude=numbers, where={roles.step.name: [label]}))
    return steps


def _route(units: np.ndarray, steps: np.ndarray, times: Times | None) -> list[int]:
    """The steps, in the order in which most units go through them: by time, and failing that by line.

    The first unit's order will not do, since it may have skipped a step.
    """
    visits = pd.DataFrame({"unit": units, "step": steps, "time": times.instants if times else 0})
    visits = visits[visits["time"] != NO_TIME].sort_values("time", kind="stable").drop_duplicates(["unit", "step"])
    turns = np.full((units.max() + 1, steps.max() + 1), np.nan)
    turns[visits["unit"], visits["step"]] = np.arange(len(visits))
    predecessors = [
        np.count_nonzero((turns < own[:, None]).sum(axis=0) > (turns > own[:, None]).sum(axis=0)) for own in turns.T
    ]
    return np.argsort(predecessors, kind="stable").tolist()

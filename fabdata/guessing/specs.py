"""The limits that a file states for its variables, in the columns of a long table."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fabdata.guessing.columns import Column, Columns
from fabdata.guessing.hints import mentions
from fabdata.guessing.roles import Roles
from fabdata.guessing.steps import variable_names
from fabdata.readings import State


def limits_in_columns(columns: Columns, roles: Roles) -> dict[str, tuple[float, float]]:
    """By variable of a long table: its limits, or its nominal with the tolerances. An open side is infinite."""
    if not roles.value:
        return {}
    fixed = [each for each in columns if each.levels and each.is_numeric and columns.is_fixed_by(each, roles.variable)]
    variable = columns.combined(roles.variable)

    def stated(role: str, side: str | None = None) -> np.ndarray | None:
        """For each variable, the number in the first column that is named so."""
        column = next((each for each in fixed if mentions(each.name, role) and _side_of(each) == side), None)
        return None if column is None else pd.Series(columns.readings(column)).groupby(variable).first().to_numpy()

    lower, upper = stated("limit", "lower"), stated("limit", "upper")
    nominal = stated("nominal")
    if lower is None and upper is None and nominal is not None:
        below, above, both = (stated("tolerance", side) for side in ("lower", "upper", None))
        lower = _beside(nominal, below if both is None else both, -1)
        upper = _beside(nominal, above if both is None else both, 1)
    names = columns.names_at(roles.variable, np.unique(variable, return_index=True)[1])
    lows = np.full(len(names), -np.inf) if lower is None else np.nan_to_num(lower, nan=-np.inf)
    highs = np.full(len(names), np.inf) if upper is None else np.nan_to_num(upper, nan=np.inf)
    return {
        name: (float(f"{low:.12g}"), float(f"{high:.12g}"))
        for name, low, high in zip(names, lows, highs, strict=True)
        if low < high and np.isfinite([low, high]).any()
    }


def _beside(nominal: np.ndarray, tolerance: np.ndarray | None, sign: int) -> np.ndarray | None:
    """A lower tolerance is written with its sign, or in the whole column without."""
    if tolerance is None:
        return None
    return nominal + (tolerance if (tolerance < 0).any() else sign * tolerance)


def _side_of(column: Column) -> str | None:
    if ("+" in column.name) != ("-" in column.name) and not column.name[1:-1].count("-"):
        return "upper" if "+" in column.name else "lower"
    return next((side for side in ("lower", "upper") if mentions(column.name, side)), None)


def variables_read(columns: Columns, roles: Roles, where: Mapping[str, Sequence[str]]) -> list[str]:
    """The variables that a step with this `where` will have."""
    if not (roles.value and where):
        return variable_names(columns, roles)
    is_taken = roles.value.numbers.states == State.READ
    for name, labels in where.items():
        is_taken &= columns[name].is_among(labels)
    rows = np.flatnonzero(is_taken)
    firsts = np.unique(columns.combined(roles.variable)[rows], return_index=True)[1]
    return columns.names_at(roles.variable, rows[firsts])

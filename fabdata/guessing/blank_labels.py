"""Sees labels that stand on their first row only, as a pivot table or merged cells show them."""

from itertools import pairwise

import numpy as np

from fabdata.guessing.columns import Column, Columns
from fabdata.guessing.hints import is_named, is_plainly_named, mentions

_FEWEST_BLANK = 0.3
_LABEL_ROLES = ("lot", "unit", "id", "group", "step")


def labels_to_fill_down(columns: Columns) -> list[str]:
    """A lot, or a column in front of the first readings. A remark that is seldom made stands behind them."""
    found: list[Column] = []
    every = [each for each in columns if each.levels and not each.is_row_number]
    for column, following in pairwise(every):
        is_label = not column.is_numeric or any(is_named(column.name, role) for role in _LABEL_ROLES)
        if column.filled.all():
            if not (is_label or column.is_whole or mentions(column.name, "time")):
                break
        elif _heads_runs(columns, column, found) and (is_label or _restarts_with(columns, following, column)):
            found.append(column)
        elif not is_label:
            break
    found += [each for each in every if each not in found and _is_lot(each) and _heads_runs(columns, each, found)]
    rest = [each for each in every if each not in found]
    has_rows_of_its_own = any(each.filled.mean() >= 0.7 for each in rest)
    return [each.name for each in found if has_rows_of_its_own and not is_named(each.name, "remark")]


def _is_lot(column: Column) -> bool:
    return column.is_label and is_plainly_named(column.name, "lot")


def _heads_runs(columns: Columns, column: Column, outer: list[Column]) -> bool:
    """Whether each file starts with a label, and no label is written twice running, unless an outer one changes."""
    filled = column.filled
    starts = np.diff(columns.file_of_row, prepend=-1) != 0
    if not filled[starts].all() or filled.mean() > 1 - _FEWEST_BLANK:
        return False
    for each in outer:
        starts |= each.filled
    is_again = (np.diff(column.codes[filled]) == 0) & ~starts[filled][1:]
    return not is_again.any()


def _restarts_with(columns: Columns, inner: Column, outer: Column) -> bool:
    """Whether a count, such as the wafer's number, begins anew wherever the outer column is filled."""
    if not inner.is_whole:
        return False
    falls = np.diff(columns.readings(inner)) <= 0
    return bool(falls.any() and (falls == outer.filled[1:]).all())

"""Sees that a table has a row for each reading, and finds the columns that name and hold it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fabdata.guessing.columns import Column, Columns
from fabdata.guessing.hints import is_named, is_plainly_named, mentions
from fabdata.guessing.keys import is_shared, repeats_of
from fabdata.guessing.measures import holds_measures, reads_as_measures
from fabdata.names import fold

_OTHER_ROLES = ("unit", "group", "step", "lot", "axis", "pass")
_MOST_SERIES = 20
_ROUNDING = 0.05
"""A deviation may be written with fewer digits than its reading, and be off by this share of its range."""
_SCALES_DIFFER = 0.05
"""The share of the numbers' variance that a parameter's name leaves, at most. A tool's name leaves more."""


def long_columns(
    columns: Columns, labels: Sequence[Column], numbers: Sequence[Column], time: Sequence[Column]
) -> tuple[list[Column], Column | None]:
    """The columns that name a reading, and the one that holds it. None if the table is wide.

    `labels` may name something, and `numbers` may be readings. A tag's number may be among either.
    """
    labels = [each for each in labels if not each.is_row_number]
    fitting = []
    for name in (*labels, *(each for each in numbers if each.is_whole and each.recurs)):
        others = [each for each in labels if each is not name]
        if value := _value_named_by(columns, name, [each for each in numbers if each is not name], others, time):
            fitting.append((name, value))
    if not fitting:
        return [], None

    nominals = [each for each in numbers if mentions(each.name, "nominal") and each.levels > 1]

    def doubts(pair: tuple[Column, Column]) -> tuple[bool, bool, bool, float, bool, bool]:
        name, value = pair
        return (
            not all(columns.is_fixed_by(each, [name]) for each in nominals),  # An `item` may be a part, too.
            not is_named(name.name, "variable"),
            name.levels < 2,
            round(_variance_left(value, name), 6),
            name.is_numeric,
            reads_as_measures(name),
        )

    name, value = min(fitting, key=doubts)
    series = [each for each in labels if is_named(each.name, "series") and each.levels <= _MOST_SERIES]
    # A parameter that comes in two units of measure makes two variables.
    measures = [each for each in labels if holds_measures(each)]
    return [name, *(each for each in (*series, *measures) if not columns.is_fixed_by(each, [name]))], value


def _value_named_by(
    columns: Columns, name: Column, numbers: Sequence[Column], labels: Sequence[Column], time: Sequence[Column]
) -> Column | None:
    is_plain = is_named(name.name, "variable")
    if not numbers or holds_measures(name) or (columns.is_transposed and name.name == columns.table.names[0]):
        return None
    # A historian calls its tags points. Where there is a lot or a part, that is a place on it.
    is_of_parts = not time or any(map(_names_a_part, columns))
    other_roles = (*_OTHER_ROLES, "site") if is_of_parts else _OTHER_ROLES
    if not is_plain and (not name.recurs or name.levels < 2 or any(mentions(name.name, each) for each in other_roles)):
        return None
    is_text = not name.is_numeric
    has_a_row_each = any(is_named(each.name, "unit") and each.levels == columns.rows for each in labels)
    if has_a_row_each and not (is_plainly_named(name.name, "variable") and is_text):
        return None  # Then the label is a product's, or a verdict.
    if is_text and is_plain and (len(numbers) == 1 or _named_values(numbers)):
        return _value_among(_varying(columns, name, numbers) or numbers)
    if is_text and len(numbers) == 1 and (_named_values(numbers) or _variance_left(numbers[0], name) < _SCALES_DIFFER):
        return numbers[0]
    if len(numbers) > 12:
        return None
    if not _tells_rows_apart(columns, name, labels, time):
        # A column of whole numbers may number the parts.
        counts = (each for each in numbers if is_text and each.is_whole and is_shared(columns, [each], [name]))
        part = next((each for each in counts if _tells_rows_apart(columns, name, [each], [])), None)
        if part is None:
            return None
        numbers = [each for each in numbers if each is not part]
        labels = [*labels, part]
    varying = _varying(columns, name, numbers)
    value = _value_among(varying)
    if value is None or is_plain or _variance_left(value, name) < _SCALES_DIFFER:
        return value
    has_nominals = any(mentions(each.name, "nominal") for each in numbers) or any(map(holds_measures, labels))
    is_polled = len(numbers) == 1 and bool(time) and is_shared(columns, time, [name])
    is_historian = bool(time) and not labels and (is_polled or bool(_named_values([value])))
    return value if (is_text and has_nominals) or is_historian else None


def _names_a_part(column: Column) -> bool:
    return any(is_named(column.name, role) for role in ("lot", "unit")) and not holds_measures(column)


def _tells_rows_apart(columns: Columns, name: Column, labels: Sequence[Column], time: Sequence[Column]) -> bool:
    """Whether a unit, or an instant, has a row for each of several of its labels."""
    keys = [each for each in labels if each.filled.mean() >= 0.9 and each.recurs]
    keys = [each for each in keys if not columns.is_fixed_by(each, [name])]
    choices = [each for each in (keys, [*keys, *time]) if each]
    rows = columns.rows
    if time and not keys and is_named(name.name, "variable") and name.recurs:
        return True  # Each tag may be logged at its own instants.
    return any(
        repeats_of(columns, each) >= rows / 3 and repeats_of(columns, [*each, name]) <= rows / 10 for each in choices
    )


def _varying(columns: Columns, name: Column, numbers: Sequence[Column]) -> list[Column]:
    """Without what comes with the name, as a nominal does, and without the deviation from that."""
    varying = [each for each in numbers if not columns.is_fixed_by(each, [name])]
    if len(varying) == 2:
        first, second = (columns.readings(each) for each in varying)
        by_name = pd.Series(first - second).groupby(name.codes)
        spans = (by_name.max() - by_name.min()).dropna()
        own = pd.Series(first).groupby(name.codes)
        rounding = (_ROUNDING * (own.max() - own.min())).loc[spans.index]
        if len(spans) and (spans <= rounding + 1e-9 * np.nanmax(np.abs([first, second]))).all():
            return _named_values(varying)[:1] or [varying[int(np.nansum(np.abs(second)) > np.nansum(np.abs(first)))]]
    return varying


def _value_among(numbers: Sequence[Column]) -> Column | None:
    """A historian may have a column for each type of value, and fill one."""
    named = sorted(
        _named_values(numbers), key=lambda each: (not is_plainly_named(each.name, "value"), -each.filled.sum())
    )
    return named[0] if named else numbers[0] if len(numbers) == 1 else None


def _named_values(numbers: Sequence[Column]) -> list[Column]:
    """Empty if so many are named as values that the table is wide."""
    named = [each for each in numbers if is_named(each.name, "value") or fold(each.name).endswith("value")]
    named = [each for each in named if not any(mentions(each.name, role) for role in ("nominal", "tolerance", "limit"))]
    return named if len(named) <= 2 else []


def _variance_left(value: Column, label: Column) -> float:
    readings = value.owner.readings(value)
    known = ~np.isnan(readings)
    if (readings == 0).mean() < 0.1:  # A dead sensor's.
        known &= readings != 0
    readings = readings[known]
    codes = label.codes[known]
    if len(readings) < 2 or not readings.var():
        return 1
    means = np.bincount(codes, readings) / np.maximum(np.bincount(codes), 1)
    return float((readings - means[codes]).var() / readings.var())

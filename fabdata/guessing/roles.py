"""Guesses the layout, the keys, the time and the groups."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fabdata.guessing.clock import time_columns, with_time_of_day
from fabdata.guessing.columns import Column, Columns
from fabdata.guessing.hints import is_named, is_plainly_named, mentions
from fabdata.warehouse.result_tables import UNCERTAINTY_COLUMNS

_MOST_GROUPS = 4
_MOST_STEPS = 50


@dataclass(frozen=True)
class Roles:
    unit: Sequence[Column]
    """Empty if nothing tells the rows apart."""
    lot: Column | None
    time: Sequence[Column]
    groups: Sequence[Column]
    step: Column | None
    variable: Sequence[Column]
    value: Column | None
    """With `variable`, set for the long layout alone."""
    readings: Sequence[Column]
    """The variables of a wide table."""
    repeats: int
    """How many rows have the same keys as an earlier row of their file."""
    is_trace: bool = False
    phase: Column | None = None


def guess_roles(
    columns: Columns,
    time: Sequence[Column] | None = None,
    labels: Sequence[Column] = (),
    readings: Sequence[Column] = (),
) -> Roles:
    """What each column is for. `time`, `labels` and `readings` are what the user has said; `time = []` is none.

    Raises:
        RefusedFileError: A number that the guess rests on is ambiguous.
    """
    dates = [column for column in time_columns(columns) if column not in readings]
    if time is None:
        time = with_time_of_day(columns, dates[0]) if dates else []
    others = [column for column in columns if column not in (*time, *dates) and column.levels]
    names = [column for column in others if column in labels or (column.is_label and column not in readings)]
    readings = [column for column in columns if column not in (*time, *dates, *names)]
    keys = [each for each in names if each.filled.mean() >= 0.9 and each.name.lower() not in UNCERTAINTY_COLUMNS]
    lot = first_named(keys, "lot")
    step = _step_column(names)
    variable, value = _long_columns(names, others, lot)
    within = [step, *variable] if step else [*variable]  # What tells the rows of one unit apart.
    keys = [key for key in keys if key not in within]
    sites = [key for key in keys if is_named(key.name, "site")]
    if value and sites and repeats_of(columns, [*(key for key in keys if key not in sites), *time, *within]):
        variable.append(sites[0])
        within.append(sites[0])
        keys.remove(sites[0])
    unit, repeats = _unit_columns(columns, keys, lot, time, within)
    if step and not (unit and repeats_of(columns, [*unit, *variable], across_files=True)):
        step = None  # No unit goes through two of them, so it is a label like any other.
    groups = groups_among(
        columns, [each for each in names if each not in (*unit, lot, step, *variable, value)], unit, step
    )
    return Roles(unit, lot, time, groups, step, variable, value, [] if value else readings, repeats)


def first_named(columns: Sequence[Column], role: str) -> Column | None:
    plain = [column for column in columns if is_plainly_named(column.name, role)]
    return next(iter(plain or [each for each in columns if is_named(each.name, role) and not each.is_numeric]), None)


def _step_column(names: Sequence[Column]) -> Column | None:
    fitting = [column for column in names if 2 <= column.levels <= _MOST_STEPS and column.filled.all()]
    return first_named(fitting, "step")


def _long_columns(
    names: Sequence[Column], others: Sequence[Column], lot: Column | None
) -> tuple[list[Column], Column | None]:
    """A long table has a column of names that recur, and one column of numbers."""
    texts = [each for each in names if not each.is_numeric and each is not lot]
    named = [each for each in texts if is_named(each.name, "variable")]
    numeric = [column for column in others if column not in names]
    value = next((column for column in numeric if is_plainly_named(column.name, "value")), None)
    value = value or next((column for column in numeric if is_named(column.name, "value")), None)
    if named and (len(numeric) == 1 or (value and sum(is_named(each.name, "value") for each in numeric) <= 2)):
        return named[:1], value or numeric[0]
    taken = ("unit", "group", "step", "site", "lot")
    unnamed = [each for each in texts if 2 <= each.levels <= each.owner.rows / 2]
    unnamed = [each for each in unnamed if not any(mentions(each.name, role) for role in taken)]
    if len(numeric) == 1 and unnamed and (value or _scales_differ(numeric[0], unnamed[-1])):
        return unnamed[-1:], numeric[0]
    return [], None


def _scales_differ(value: Column, label: Column) -> bool:
    """Whether the label all but fixes the number's size, as a parameter's name does and a tool's does not."""
    readings = value.owner.readings(value)
    known = ~np.isnan(readings)
    readings = readings[known]
    codes = label.codes[known]
    means = np.bincount(codes, readings) / np.maximum(np.bincount(codes), 1)
    return len(readings) > 1 and bool((readings - means[codes]).var() < 0.05 * readings.var())


def _unit_columns(
    columns: Columns, keys: Sequence[Column], lot: Column | None, time: Sequence[Column], within: Sequence[Column]
) -> tuple[list[Column], int]:
    """A wafer number that is unique in these files would repeat in the next lot, so the lot is always part of it."""
    named = [*filter(None, [lot, first_named([key for key in keys if key is not lot], "unit")])]
    repeats = repeats_of(columns, [*named, *within])
    if named and not repeats:
        return named, 0
    rest = [key for key in keys if key not in named and not (key.is_counter and (within or len(columns.tables) > 1))]
    for extra in _extensions(rest, time, allow_any=not named):
        unit = [*named, *extra]
        # Without a name to go by, keys that recur from file to file would make one day overwrite another.
        if not repeats_of(columns, [*unit, *within], across_files=not named):
            return unit, 0
    if named and (within or repeats < columns.rows / 10):
        return named, repeats
    return (list(time), repeats_of(columns, [*time, *within])) if within and time else ([], 0)


def _extensions(keys: Sequence[Column], time: Sequence[Column], allow_any: bool) -> Iterator[Sequence[Column]]:
    """What might make the rows distinct, likeliest first."""
    named = [key for key in keys if any(is_named(key.name, role) for role in ("unit", "site", "id"))]
    named = [key for key in named if not mentions(key.name, "group")][:6]
    places = [key for key in keys if mentions(key.name, "group")][:3]
    yield from itertools.combinations(named, 1)
    yield from itertools.combinations(named, 2)
    if allow_any and keys and keys[0].name == keys[0].owner.table.names[0] and keys[0] not in places:
        yield keys[:1]
    if time:
        yield time
        yield from ([place, *time] for place in places)
        yield from ([key, *time] for key in named)


def repeats_of(columns: Columns, keys: Sequence[Column], across_files: bool = False) -> int:
    """Rows with a blank key are rejected, so they repeat nothing."""
    keyed = np.ones(columns.rows, bool)
    for key in keys:
        keyed &= key.filled
    codes = columns.combined(keys)
    if not across_files:
        codes = codes * len(columns.tables) + columns.file_of_row
    return int(keyed.sum() - len(np.unique(codes[keyed])))


def groups_among(
    columns: Columns, names: Sequence[Column], unit: Sequence[Column], step: Column | None
) -> list[Column]:
    """Labels that several units share, and of which each unit has one."""
    keys = [*unit, *filter(None, [step])]
    units = columns.combined(keys).max(initial=0) + 1 if unit else columns.rows
    found: list[Column] = []
    for column in sorted(names, key=lambda each: not mentions(each.name, "group")):
        if not mentions(column.name, "group") and not (2 <= column.levels <= units / 5 and column.filled.mean() > 0.5):
            continue
        if mentions(column.name, "time") or (unit and columns.combined([*keys, column]).max() + 1 > units):
            continue
        is_twin = any(
            1 < len(each.labels) == len(column.labels) == columns.combined([each, column]).max() + 1 for each in found
        )
        if not is_twin and len(found) < _MOST_GROUPS:
            found.append(column)
    return found

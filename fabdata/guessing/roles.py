"""Guesses the layout, the keys, the time and the groups."""

from collections.abc import Sequence
from dataclasses import dataclass

from fabdata.guessing.clock import time_columns, with_time_of_day
from fabdata.guessing.columns import Column, Columns
from fabdata.guessing.hints import is_named, mentions
from fabdata.guessing.keys import KeySearch, coordinates_among, first_named, repeats_of
from fabdata.guessing.long_tables import long_columns
from fabdata.guessing.measures import holds_measures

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
    """With `reworked`, as in `GuessedKey`."""
    is_trace: bool = False
    phase: Column | None = None
    elapsed: Column | None = None
    reworked: int = 0
    coordinates: Sequence[Column] = ()
    """Of a die or a site, whether or not they are its keys."""

    @property
    def is_of_instants(self) -> bool:
        """See `Source.is_of_instants`."""
        return self.is_trace or any(key in self.time for key in self.unit)


def guess_roles(
    columns: Columns,
    time: Sequence[Column] | None = None,
    labels: Sequence[Column] = (),
    readings: Sequence[Column] = (),
    ignored: Sequence[Column] = (),
) -> Roles:
    """What each column but the `ignored` is for.

    `time`, `labels` and `readings` are what the user has said; `time = []` is none.

    Raises:
        RefusedFileError: A number that the guess rests on is ambiguous.
    """
    stated = readings
    dates = [column for column in time_columns(columns) if column not in stated]
    if time is None:
        time = with_time_of_day(columns, dates[0]) if dates else []
    passed = {*time, *dates, *ignored}
    others = [column for column in columns if column not in passed and column.levels]
    names = [column for column in others if column in labels or (column.is_label and column not in stated)]
    keys = [each for each in names if each.filled.mean() >= 0.9 and not holds_measures(each)]
    above, coordinates = coordinates_among(columns, [each for each in others if each not in stated], keys)
    names = [each for each in others if each in names or each in (*above, *coordinates)]
    keys = [each for each in names if each in keys or each in (*above, *coordinates)]
    numbers = [each for each in others if each not in names]
    lot = first_named(keys, "lot")
    step = _step_column(names)
    variable, value = long_columns(columns, [each for each in names if each is not lot], numbers, time)
    within = [step, *variable] if step else [*variable]  # What tells the rows of one unit apart.
    keys = [key for key in keys if key not in within and not _comes_with(columns, key, variable, lot)]
    sites = [key for key in keys if is_named(key.name, "site") and key not in coordinates]
    not_sites = [key for key in keys if key not in (*sites, *coordinates)]
    if value and sites and repeats_of(columns, [*not_sites, *time, *within]):
        variable.append(sites[0])
        within.append(sites[0])
        keys.remove(sites[0])
    free = [each for each in numbers if each not in (*stated, *variable, value)]
    key = KeySearch(columns, keys, free, time, within).run(lot, coordinates)
    unit = key.unit
    if step and not (unit and repeats_of(columns, [*unit, *variable], across_files=True)):
        step = None  # No unit goes through two of them, so it is a label like any other.
    shifting = [each for each in names if each not in (*unit, lot, step, *variable, value) and not each.is_row_number]
    # A site is a key, and shifts the values as a tool does.
    places = [each for each in unit[1:] if each in (*sites, *coordinates)]
    if places:
        shifting = [*(each for each in shifting if each not in coordinates), *places]
    taken = {*passed, *names, *unit}
    return Roles(
        unit=unit,
        lot=lot,
        time=time,
        groups=groups_among(columns, shifting, unit, step, key.reworked),
        step=step,
        variable=variable,
        value=value,
        readings=[] if value else [column for column in columns if column not in taken],
        repeats=key.repeats,
        reworked=key.reworked,
        coordinates=coordinates,
    )


def _step_column(names: Sequence[Column]) -> Column | None:
    fitting = [column for column in names if 2 <= column.levels <= _MOST_STEPS and column.filled.all()]
    return first_named(fitting, "step")


def _comes_with(columns: Columns, label: Column, variable: Sequence[Column], lot: Column | None) -> bool:
    """Whether a label is about the variable, as its description or its unit of measure is, and not about the unit."""
    if not variable or label is lot or label.levels < 2 or not variable[0].recurs:
        return False
    return columns.is_fixed_by(label, variable)


def groups_among(
    columns: Columns, names: Sequence[Column], unit: Sequence[Column], step: Column | None, reworked: int = 0
) -> list[Column]:
    """Labels that several units share, and of which each unit has one, or one for each pass."""
    keys = [*unit, *filter(None, [step])]
    units = columns.combined(keys).max(initial=0) + 1 if unit else columns.rows
    found: list[Column] = []
    for column in sorted(names, key=lambda each: not mentions(each.name, "group")):
        if not mentions(column.name, "group") and not (2 <= column.levels <= units / 5 and column.filled.mean() > 0.5):
            continue
        if mentions(column.name, "time") or (unit and columns.combined([*keys, column]).max() + 1 > units + reworked):
            continue
        is_twin = any(
            1 < len(each.labels) == len(column.labels) == columns.combined([each, column]).max() + 1 for each in found
        )
        if not is_twin and len(found) < _MOST_GROUPS:
            found.append(column)
    return found

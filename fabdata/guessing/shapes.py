"""Brings a table into the shape in which its roles can be guessed, by the keys that `run` would then apply."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from fabdata.errors import RefusedFileError
from fabdata.guessing.blank_labels import labels_to_fill_down
from fabdata.guessing.clock import counts_seconds, time_columns
from fabdata.guessing.columns import Column, Columns
from fabdata.guessing.hints import is_named
from fabdata.guessing.historians import GuessedQuality, flag_columns, guess_quality, may_hide_flags, tag_time_columns
from fabdata.guessing.levels import codes_of_verdicts
from fabdata.guessing.measures import holds_quantities
from fabdata.guessing.roles import Roles, guess_roles
from fabdata.guessing.toml import as_toml
from fabdata.guessing.traces import as_trace
from fabdata.loading.preparation import prepare
from fabdata.loading.tag_times import TagStack
from fabdata.names import matches, shared_start
from fabdata.readers.reshaping import filled_down
from fabdata.readers.table import TextTable
from fabdata.readers.times import read_times

REASONS = {
    "transpose": "the file has a column for each unit, and a row for each variable",
    "fill_down": "a label stands on its first row only, and holds for the blank cells below",
    "tag_times": 'each tag has its own times, so the file is read as rows of "time", "tag" and "value"',
    "quality": "says whether a reading is good; any other is a gap",
    "quality_codes": "192 is good in opc_da, and 0 in opc_ua",
    "good": "what `quality` says of a good reading",
    "codes": "words that stand for levels",
    "time_format": "the times seem to be seconds since 1970: check the dates",
}
_MOST_TRIED = 4
_WIDEST_LONG_TABLE = 30
_UNDO = {"transpose": "false", "fill_down": "[]", "tag_times": "[]", "quality": "[]", "codes": "{}"}


@dataclass(frozen=True)
class Shape:
    columns: Columns
    keys: Mapping[str, object] = field(default_factory=dict)
    """The config keys that were guessed, and have been applied. `REASONS` says why."""
    doubts: Mapping[str, object] = field(default_factory=dict)
    """Those that may be right, and have not been applied."""
    stack: TagStack | None = None
    """Of the last file, if its rows are no longer the file's."""

    def lines(self) -> list[str]:
        """What `impute` tells of the guesses."""
        taken = [f"  Took {key} = {as_toml(value)}: {REASONS[key]}." for key, value in self.keys.items()]
        if undone := [f"--set '{key}={_UNDO[key]}'" for key in self.keys if key in _UNDO]:
            taken.append(f"  If that is wrong: {' '.join(undone)}")
        if self.doubts:
            options = " ".join(f"--set '{key}={as_toml(value)}'" for key, value in self.doubts.items())
            taken.append(f"  If this says which readings are good, and is no verdict or state: {options}")
        return taken

    def with_keys(self, keys: Mapping[str, object], tables: Mapping[str, TextTable] | None = None) -> "Shape":
        """With these keys set as well, and these tables in place of the present ones."""
        typed = {key: tuple(value) if isinstance(value, list) else value for key, value in keys.items()}
        columns = Columns(tables or self.columns.tables, self.columns.reading.model_copy(update=typed))
        return replace(self, columns=columns, keys={**self.keys, **keys})


def guess_shape(columns: Columns, kept: Sequence[str] = ()) -> Shape:
    """Guesses only the keys that the user has not set. The `kept` columns are taken as they are.

    Raises:
        RefusedFileError: As `prepare` does, or a number that a guess rests on is ambiguous.
    """
    stated = columns.reading.model_fields_set
    shape = Shape(columns, {"transpose": True} if columns.table.guesses.get("transpose") else {})
    if "fill_down" not in stated and (names := labels_to_fill_down(columns)):
        tables = {file: filled_down(table, names) for file, table in columns.tables.items()}
        shape = shape.with_keys({"fill_down": names}, tables)
    if "time_format" not in stated and not time_columns(shape.columns) and counts_seconds(shape.columns):
        shape = shape.with_keys({"time_format": "epoch_s"})
    shape = _as_a_historians(shape, kept)
    if "codes" not in stated and (codes := codes_of_verdicts(shape.columns)):
        coded = shape.with_keys({"codes": codes})
        # A verdict beside each reading of a long table must not become a second reading, which would make it wide.
        shape = shape if _is_long(shape.columns) and not _is_long(coded.columns) else coded
    return replace(shape, columns=_by_variable(shape.columns))


def _is_long(columns: Columns) -> bool:
    return columns.table.cells.num_columns <= _WIDEST_LONG_TABLE and guess_roles(columns).value is not None


def _by_variable(columns: Columns) -> Columns:
    """In a long table of `12 nm` and `21 °C`, the readings are numbers only once it is known what names them."""
    is_narrow = columns.table.cells.num_columns <= _WIDEST_LONG_TABLE
    if not (is_narrow and (columns.reading.measured_in or any(map(holds_quantities, columns)))):
        return columns
    labels = [each for each in columns if each.is_label and each.recurs and not holds_quantities(each)]
    for label in sorted(labels, key=lambda each: not is_named(each.name, "variable"))[:_MOST_TRIED]:
        naming = [each.name for each in guess_roles(Columns(columns.tables, columns.reading, [label.name])).variable]
        if label.name in naming:
            return Columns(columns.tables, columns.reading, naming)
    return columns


def _as_a_historians(shape: Shape, kept: Sequence[str]) -> Shape:
    columns = _by_variable(shape.columns)
    reading = columns.reading
    flags = _named(columns, reading.quality) if reading.quality is not None else flag_columns(columns)
    flags = [each for each in flags if each.name not in kept]
    times = tag_time_columns(columns, flags) if reading.tag_times is None else _named(columns, reading.tag_times)
    if not (flags or times or reading.quality or reading.tag_times or may_hide_flags(columns)):
        return shape
    roles = _roles_beside(columns, flags, times)
    keys: dict[str, object] = {}
    if times and reading.tag_times is None:
        keys["tag_times"] = _as_patterns([each.name for each in times], columns)
    quality = guess_quality(columns, flags, roles) if reading.quality is None else GuessedQuality()
    if quality.names and set(kept).isdisjoint(quality.names):
        found = {"quality": _as_patterns(quality.names, columns)} | quality.settings
        keys |= found if quality.is_sure else {}
        shape = replace(shape, doubts={} if quality.is_sure else found)
    settings = reading.model_copy(update=keys)
    free = {each.name for each in (*roles.readings, *flags)}
    value = roles.value.name if roles.value else None
    tables = {}
    stack = None
    for file, table in columns.tables.items():
        own = [name for name in table.names if columns[name].name in free]
        prepared = prepare(table, settings, own, value if value in table.names else None, roles.is_of_instants, kept)
        tables[file] = replace(prepared.table, notes=(*table.notes, *prepared.notes))
        stack = prepared.stack
    is_same = all(tables[file].cells is table.cells for file, table in columns.tables.items())
    return shape if is_same else replace(shape.with_keys(keys, tables), stack=stack)


def _roles_beside(columns: Columns, flags: Sequence[Column], times: Sequence[Column]) -> Roles:
    """Of the columns that are neither."""
    if times:
        tags = [each for each in columns if each not in (*flags, *times) and each.is_numeric and not each.is_label]
        return Roles(times, None, times, [], None, [], None, tags, 0)
    roles = guess_roles(columns, ignored=flags)
    if roles.is_of_instants or not roles.time or roles.coordinates:
        return roles
    try:
        instants = read_times(columns.table, [each.name for each in roles.time], columns.reading, "UTC").instants
    except RefusedFileError:  # That is reported where the time is needed.
        return roles
    return replace(roles, is_trace=as_trace(columns, roles, instants) is not None)


def _named(columns: Columns, patterns: Sequence[str]) -> list[Column]:
    """Raises `ConfigError` for a pattern that no column has."""
    found = [[each for each in columns if matches(each.name, pattern)] or [columns[pattern]] for pattern in patterns]
    return [column for each in found for column in each]


def _as_patterns(names: Sequence[str], columns: Columns) -> list[str]:
    """One pattern if there is one for just these names, so that tomorrow's new tag is covered too."""
    start = shared_start(names)
    end = shared_start([name[::-1] for name in names])[::-1]
    for affix, pattern in ((end, "*" + re.sub(r"^[^\W_]*(?=[\W_])", "", end)), (start, start + "*")):
        matched = [name for name in columns.table.names if matches(name, pattern)]
        if len(names) > 1 and len(affix) > 1 and matched == list(names):
            return [pattern]
    return list(names)

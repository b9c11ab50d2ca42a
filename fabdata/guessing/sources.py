"""Everything that `bbgc init` guesses of one source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.errors import RefusedFileError
from fabdata.guessing.columns import Column, Columns
from fabdata.guessing.jitter import GuessedSlots, guess_slots
from fabdata.guessing.roles import Roles, guess_roles
from fabdata.guessing.sentinels import find_sentinels
from fabdata.guessing.shapes import guess_shape
from fabdata.guessing.steps import GuessedStep, guess_steps, variable_names
from fabdata.guessing.traces import as_trace, as_trace_of_runs
from fabdata.loading.raw import check_names
from fabdata.readers.stdf import PART_COLUMNS
from fabdata.readers.times import NO_TIME, Times, read_times
from fabdata.warehouse.step_rows import UNIT_SEPARATOR


class NoReadingsError(RefusedFileError):
    """A table has only keys, labels and times, or no rows."""


@dataclass(frozen=True)
class GuessedSource:
    name: str
    columns: Columns
    roles: Roles
    steps: Sequence[GuessedStep]
    sentinels: Mapping[float, int]
    settled: Mapping[str, object]
    """`Shape.keys`, and the `decimal` and `date_order` that these files show, and tomorrow's may not."""
    times: Times | None
    files: Sequence[str] = ()
    url_env: str | None = None
    query: str | None = None
    doubts: Mapping[str, object] = field(default_factory=dict)
    """See `Shape.doubts`."""
    slots: GuessedSlots | None = None

    @cached_property
    def instants(self) -> np.ndarray:
        """The times that could be read."""
        return self.times.instants[self.times.instants != NO_TIME] if self.times else np.empty(0, np.int64)

    @property
    def is_per_lot(self) -> bool:
        return list(self.roles.unit) == [self.roles.lot]

    @cached_property
    def units(self) -> pa.Array:
        rows = np.unique(self.columns.combined(self.roles.unit), return_index=True)[1]
        keys = [key.labels.take(key.codes[rows]) for key in self.roles.unit]
        return pc.binary_join_element_wise(*keys, UNIT_SEPARATOR)


def guess_source(name: str, columns: Columns) -> GuessedSource:
    """All but where its rows come from. Raises `RefusedFileError` if they are ambiguous or hold no readings."""
    check_names(columns.table)
    stated = columns.reading.model_fields_set
    shape = guess_shape(columns)
    columns = shape.columns
    roles = roles_of(columns)
    times = read_times(columns.table, names_of(roles.time), columns.reading, "UTC") if roles.time else None
    if times and not roles.coordinates:
        roles = as_trace(columns, roles, times.instants) or roles
    if not (roles.is_trace or roles.coordinates):
        roles = as_trace_of_runs(columns, roles, times.instants if times else None) or roles
    if not variable_names(columns, roles):
        raise NoReadingsError("no column of it holds readings." if columns.rows else "it has no rows to go by.")
    has_mark = columns.table.style == "either" or (not columns.reader.is_plain and columns.reader.decimal == ",")
    shown = {"decimal": columns.reader.decimal if has_mark else None, "date_order": times.order if times else None}
    return GuessedSource(
        name=name,
        columns=columns,
        roles=roles,
        steps=guess_steps(name, columns, roles, times),
        sentinels={} if "missing" in stated else sentinels_in(columns, roles),
        settled={**shape.keys, **{key: value for key, value in shown.items() if value and key not in stated}},
        times=times,
        doubts=shape.doubts,
        slots=guess_slots(columns, roles, times.instants) if times else None,
    )


def roles_of(
    columns: Columns,
    time: Sequence[Column] | None = None,
    labels: Sequence[Column] = (),
    readings: Sequence[Column] = (),
) -> Roles:
    """As `guess_roles`, which a tester's file needs only if the user has a say."""
    is_left_to_us = time is None and not (labels or readings)
    return (is_left_to_us and _of_a_tester(columns)) or guess_roles(columns, time, labels, readings)


def with_roles(source: GuessedSource, roles: Roles) -> GuessedSource:
    """With other roles, and the steps that follow from them."""
    return replace(source, roles=roles, steps=guess_steps(source.name, source.columns, roles, source.times))


def _of_a_tester(columns: Columns) -> Roles | None:
    """An STDF file's columns are known. A part is a die where the dies have places."""
    if tuple(columns.table.names[: len(PART_COLUMNS)]) != PART_COLUMNS:
        return None
    place = (
        ["x", "y"] if columns["x"].filled.all() and columns.combined([columns["x"], columns["y"]]).any() else ["part"]
    )
    unit = [columns[name] for name in ("lot", "wafer", *place) if columns[name].filled.all()]
    lot = columns["lot"] if columns["lot"].levels else None
    time = [columns["time"]] if columns["time"].levels else []
    groups = [columns["site"]] if columns["site"].levels > 1 else []
    tests = list(columns)[len(PART_COLUMNS) :]
    return Roles(unit if unit[-1:] == [columns[place[-1]]] else [], lot, time, groups, None, [], None, tests, 0)


def sentinels_in(columns: Columns, roles: Roles) -> dict[float, int]:
    """{value: how many cells hold it} for the numbers that seem to stand for a gap, in a wide table or a long one."""
    if roles.value is None:
        return find_sentinels(columns.readings(column) for column in roles.readings)
    variable = columns.combined(roles.variable)
    in_order = columns.readings(roles.value)[np.argsort(variable, kind="stable")]
    return find_sentinels(np.split(in_order, np.cumsum(np.bincount(variable))))


def names_of(columns: Sequence[Column]) -> list[str]:
    return [column.name for column in columns]

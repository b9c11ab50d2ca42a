"""Everything that `bbgc init` guesses of one source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.sources import FileSettings
from fabdata.errors import RefusedFileError
from fabdata.guessing.columns import Column, Columns, naming
from fabdata.guessing.families import family_name, file_patterns
from fabdata.guessing.roles import Roles, guess_roles
from fabdata.guessing.sentinels import find_sentinels
from fabdata.guessing.steps import GuessedStep, guess_steps, variable_names
from fabdata.loading.raw import check_names
from fabdata.readers.table import TextTable
from fabdata.readers.times import NO_TIME, read_times
from fabdata.warehouse.step_rows import UNIT_SEPARATOR


@dataclass(frozen=True)
class GuessedSource:
    name: str
    files: Sequence[str]
    columns: Columns
    roles: Roles
    steps: Sequence[GuessedStep]
    sentinels: Mapping[float, int]
    settled: Mapping[str, str]
    """The `decimal` and `date_order` that these files show, and tomorrow's may not."""
    instants: np.ndarray
    """The times that could be read."""

    @cached_property
    def units(self) -> pa.Array:
        rows = np.unique(self.columns.combined(self.roles.unit), return_index=True)[1]
        keys = [key.labels.take(key.codes[rows]) for key in self.roles.unit]
        return pc.binary_join_element_wise(*keys, UNIT_SEPARATOR)


def guess_source(tables: Mapping[Path, TextTable], reading: FileSettings, folder: Path) -> GuessedSource:
    family = list(tables)
    columns = Columns({str(path): table for path, table in tables.items()}, reading)
    with naming(str(family[0]) if len(family) == 1 else f"{family[0]}, or one of the files like it"):
        check_names(columns.table)
        roles = guess_roles(columns)
        if not variable_names(columns, roles):
            raise RefusedFileError("no column of it holds readings." if columns.rows else "it has no rows to go by.")
        name = family_name(family)
        times = read_times(columns.table, names_of(roles.time), reading, "UTC") if roles.time else None
        sentinels = {} if "missing" in reading.model_fields_set else sentinels_in(columns, roles)
        steps = guess_steps(name, columns, roles, times)
    decimal = columns.reader.decimal if columns.table.style == "either" or columns.reader.decimal == "," else None
    shown = {"decimal": decimal, "date_order": times and times.order}
    return GuessedSource(
        name=name,
        files=file_patterns(family, folder),
        columns=columns,
        roles=roles,
        steps=steps,
        sentinels=sentinels,
        settled={key: value for key, value in shown.items() if value and key not in reading.model_fields_set},
        instants=times.instants[times.instants != NO_TIME] if times else np.empty(0, np.int64),
    )


def sentinels_in(columns: Columns, roles: Roles) -> dict[float, int]:
    """{value: how many cells hold it} for the numbers that seem to stand for a gap, in a wide table or a long one."""
    if roles.value is None:
        return find_sentinels(columns.readings(column) for column in roles.readings)
    variable = columns.combined(roles.variable)
    in_order = columns.readings(roles.value)[np.argsort(variable, kind="stable")]
    return find_sentinels(np.split(in_order, np.cumsum(np.bincount(variable))))


def names_of(columns: Sequence[Column]) -> list[str]:
    return [column.name for column in columns]

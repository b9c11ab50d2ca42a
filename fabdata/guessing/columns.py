"""Files of one kind as one table, and what each of its columns holds."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.parsing import parse_file_settings
from fabdata.config.sources import FileSettings
from fabdata.errors import ConfigError, RefusedFileError
from fabdata.guessing.across import runs_across
from fabdata.guessing.hints import is_named, is_plainly_named, mentions, other_words
from fabdata.loading.preparation import is_row_index
from fabdata.names import fold, suggest
from fabdata.readers.files import read_table
from fabdata.readers.numbers import NumberReader
from fabdata.readers.table import TextTable, as_mask, distinct_labels
from fabdata.readings import Numbers, State

_LABEL_ROLES = ("lot", "unit", "site", "step", "group")


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    owner: "Columns"

    @cached_property
    def _coded(self) -> tuple[np.ndarray, pa.Array]:
        return distinct_labels(self.owner.table.cells[self.name])

    @property
    def codes(self) -> np.ndarray:
        """Each row's position in `labels`."""
        return self._coded[0]

    @property
    def labels(self) -> pa.Array:
        """The distinct texts."""
        return self._coded[1]

    @cached_property
    def filled(self) -> np.ndarray:
        """Which rows are not blank."""
        return as_mask(pc.not_equal(self.labels, ""))[self.codes]

    @property
    def levels(self) -> int:
        """How many distinct texts there are, the blank aside."""
        return len(self.labels) - int(not self.filled.all())

    @property
    def is_numeric(self) -> bool:
        """An empty column is, too."""
        return self.owner.reader.tally(self.name).numeric

    @cached_property
    def numbers(self) -> Numbers:
        return self.owner.reader.read(self.name)

    @cached_property
    def is_label(self) -> bool:
        """Text, or numbers that name something instead of measuring it."""
        if not self.is_numeric or self.is_row_number or self._is_axis:
            return True
        name = self.name
        if any(is_plainly_named(name, role) for role in ("lot", "unit")):
            return self.levels > 0 and (not self.has_fractions or (self._is_full and is_named(name, "lot")))
        is_coded = is_named(name, "id") and not re.search(r"(?i)index$|particle|defect|count|acid", name)
        if is_coded or is_named(name, "lot") or any(is_plainly_named(name, role) for role in _LABEL_ROLES):
            # `position` or `line` may be a reading, and `no` nitric oxide. Then they have fractions or gaps.
            return self.filled.mean() >= 0.9 and self._all_match(r"^([0-9]+(\.0*)?)?$") and not mentions(name, "value")
        return self.is_counter or (self._is_full and self._all_match(r"^[0-9]+$") and self._is_padded)

    @cached_property
    def is_row_number(self) -> bool:
        """What a logger, a database or pandas counts its rows by. That is neither a reading nor a key."""
        if is_row_index(self.owner.table, self.name):
            return self.levels > 0
        is_named_so = mentions(self.name, "row number") and not other_words(self.name, "row number", "id")
        return is_named_so and self.is_whole

    @cached_property
    def is_whole(self) -> bool:
        """Whether every row has a whole number."""
        return self.levels > 0 and self._all_match(r"^[-+]?[0-9]{1,15}(\.0*)?$")

    def is_among(self, labels: Sequence[str]) -> np.ndarray:
        """Which rows have one of these labels."""
        return as_mask(pc.is_in(self.labels, pa.array(labels, pa.string())))[self.codes]

    @property
    def recurs(self) -> bool:
        """Whether a label has two rows or more, on average."""
        return self.levels <= self.owner.rows / 2

    @cached_property
    def is_counter(self) -> bool:
        """1, 2, 3, ... down the rows."""
        fewest = 3 if self.name == self.owner.table.names[0] else 20
        if self.levels < fewest or not self._all_match(r"^[0-9]{1,15}\.?$"):
            return False
        return bool((np.diff(self.labels.cast(pa.float64()).to_numpy()[self.codes]) == 1).mean() > 0.95)

    @property
    def _is_axis(self) -> bool:
        """Whether it is the `X_Value` in front of a rig's channels, which only rises."""
        is_named_so = self.name == self.owner.table.names[0] and fold(self.name) == "x_value"
        return is_named_so and self.levels > 2 and bool((np.diff(self.owner.readings(self)) > 0).mean() > 0.95)

    @property
    def _is_full(self) -> bool:
        return bool(self.filled.all())

    @property
    def has_fractions(self) -> bool:
        """Lots may be numbered 1234.1, but then `Sn` is tin and `charge` is in coulombs."""
        return bool(pc.any(pc.match_substring_regex(self.labels, "[.,][0-9]*[1-9]")).as_py())

    @property
    def _is_padded(self) -> bool:
        return bool(pc.any(pc.match_substring_regex(self.labels, "^0[0-9]")).as_py())

    def _all_match(self, pattern: str) -> bool:
        return bool(pc.all(pc.match_substring_regex(self.labels, pattern)).as_py())


class Columns:
    def __init__(self, tables: Mapping[str, TextTable], reading: FileSettings, variable: Sequence[str] = ()) -> None:
        """`tables` are by file name. With `variable`, each variable that those columns name has its unit of measure."""
        self.tables = tables
        self.reading = reading
        self.table = _stacked(list(tables.values()))
        self.rows = len(self.table)
        self.file_of_row = np.repeat(np.arange(len(tables)), [len(table) for table in tables.values()])
        self.reader = NumberReader(self.table, self.table.names, reading, variable)
        self._by_name = {fold(name): Column(name, self) for name in self.table.names}

    def __iter__(self) -> Iterator[Column]:
        return iter(self._by_name.values())

    def __getitem__(self, name: str) -> Column:
        if fold(name) not in self._by_name:
            raise ConfigError(f'{next(iter(self.tables))} has no column "{name}". {suggest(name, self.table.names)}')
        return self._by_name[fold(name)]

    def combined(self, columns: Sequence[Column]) -> np.ndarray:
        """A code for each row, from 0 in order of appearance, equal where all of these columns are."""
        codes = np.zeros(self.rows, np.int64)
        for column in columns:
            codes = pd.factorize(codes * len(column.labels) + column.codes)[0]
        return codes

    def names_at(self, naming: Sequence[Column], rows: np.ndarray) -> list[str]:
        """The variables that these columns name in these rows of a long table."""
        parts = (column.labels.take(column.codes[rows]).to_pylist() for column in naming)
        return ["_".join(filter(None, each)) for each in zip(*parts, strict=True)]

    def is_fixed_by(self, column: Column, others: Sequence[Column]) -> bool:
        """Whether rows that agree in `others` agree in the column too, where it is filled."""
        filled = column.filled
        return len(pd.unique(self.combined([*others, column])[filled])) == len(pd.unique(self.combined(others)[filled]))

    @property
    def is_transposed(self) -> bool:
        return self.reading.transpose or bool(self.table.guesses.get("transpose"))

    def readings(self, column: Column) -> np.ndarray:
        """Its numbers, with NaN at every kind of gap."""
        return column.numbers.only(State.READ)


def reading_of(assignments: Sequence[str] | None, sheet: str | None) -> FileSettings:
    """The settings that --set and --sheet give. Raises `ConfigError` for a wrong key or value."""
    reading = parse_file_settings(assignments or ())
    return reading.model_copy(update={"sheet": int(sheet) if sheet.isdecimal() else sheet}) if sheet else reading


def read_file(path: Path, reading: FileSettings) -> TextTable:
    """A file that was named on the command line. If its units run across the page, `guesses` has `transpose`.

    Raises:
        ConfigError: There is no such file.
        RefusedFileError: As `read_table` does, with the file's name in front.
    """
    if not path.is_file():
        raise ConfigError(
            f"{path} is a folder. Name the files in it." if path.is_dir() else f"There is no file {path}."
        )
    with naming(str(path)):
        table = read_table(path, reading)
        if "transpose" in reading.model_fields_set or not runs_across(table, reading):
            return table
        turned = read_table(path, reading.model_copy(update={"transpose": True}))
        return replace(turned, guesses={**turned.guesses, "transpose": True})


def with_advice(error: RefusedFileError) -> str:
    """A refusal names a config key, and here there is no config to put it in."""
    names_key = any(re.search(rf"`{key}`|\b{key} = ", str(error)) for key in FileSettings.model_fields)
    return f"{error} On the command line, give a key as --set KEY=VALUE." if names_key else str(error)


@contextmanager
def naming(file: str) -> Iterator[None]:
    """Puts the file's name, and advice for the command line, on a `RefusedFileError` raised in the block."""
    try:
        yield
    except RefusedFileError as error:
        raise RefusedFileError(f"{file}: {with_advice(error)}") from None


def _stacked(tables: list[TextTable]) -> TextTable:
    if len(tables) == 1:
        return tables[0]
    spelled: dict[str, str] = {}
    parts = [
        each.cells.rename_columns([spelled.setdefault(fold(name), name) for name in each.names]) for each in tables
    ]
    lines = np.concatenate([table.lines for table in tables])
    limits = {spelled[fold(name)]: ends for table in tables for name, ends in table.row_limits.items()}
    cells = pa.concat_tables(parts, promote_options="default")
    return replace(tables[0], cells=cells, lines=lines, stored=None, row_limits=limits)

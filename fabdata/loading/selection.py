"""Which lines and columns of one file each step takes, and which lines no step can use."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config import Config
from fabdata.errors import RefusedFileError
from fabdata.loading.lines import FileLines
from fabdata.loading.preparation import is_row_index
from fabdata.names import fold, matches
from fabdata.readers.numbers import NumberReader
from fabdata.readers.table import TextTable, distinct_labels, pick
from fabdata.readers.times import NO_TIME


class FileSelection:
    """`file` is what `_file` holds. A key column that is lacking raises `RefusedFileError`."""

    def __init__(self, table: TextTable, file: str, config: Config, source: str) -> None:
        self.config = config
        self._settings = config.sources[source]
        self._steps = config.steps_of(source)
        named = [column for _, column in config.named_columns(source)]
        self.lines = FileLines(table, file, self._settings, config.partitions, named, self._stated_variables)
        self.lines.read_ahead()
        for name in self._settings.unit:  # A lacking key is the first thing to report.
            self.lines.label(name, "unit")
        self.columns = {step: self._columns_of(step) for step in self._steps}
        """By step: the columns that hold its readings."""
        wanted = dict.fromkeys(name for names in self.columns.values() for name in names)
        self.numbers = NumberReader(self.lines.table, wanted, self._settings)

    def taken(self, step: str) -> np.ndarray:
        """Marks the lines that the step selects and can place."""
        return self.lines.selected_by(self._steps[step]) & self._usable(step)

    def rejects(self) -> pa.Table:
        """`line`, `reason`, `detail` and `_unit` of the lines that a step selects and cannot place.

        Raises:
            RefusedFileError: None of the file's times can be read.
        """
        table = self.lines.table
        rejected = np.zeros(len(table), bool)
        for name, step in self._steps.items():
            rejected |= self.lines.selected_by(step) & ~self._usable(name)
        if self._settings.clock and table.shown is None and rejected.any() and not self._timed.any():
            _refuse_unknown_times(self.lines)
        return pa.concat_tables(_rejects(self.lines, rejected, self._named))

    @cached_property
    def _stated_variables(self) -> list[str]:
        """What the steps name in full is a variable, whatever it looks like."""
        return [name for step in self._steps.values() for name in (*(step.columns or ()), *step.variables)]

    def _usable(self, step: str) -> np.ndarray:
        settings = self._settings
        usable = self.lines.keyed & self._named
        has_own_time = bool(settings.time) and not self._steps[step].units_from
        return usable & self._timed if has_own_time or settings.every or settings.layout == "trace" else usable

    @cached_property
    def _timed(self) -> np.ndarray:
        return self.lines.times.instants != NO_TIME

    @cached_property
    def _named(self) -> np.ndarray:
        lines = self.lines
        if not self._settings.value:
            return np.ones(len(lines.table), bool)
        return ~lines.variables.where(pc.equal(lines.variables.texts, ""))

    def _columns_of(self, name: str) -> list[str]:
        if self._settings.value:
            return [self.lines.column(self._settings.value, "value")]
        step = self._steps[name]
        named = (column for key, column in self.config.named_columns(step.source) if key.startswith("sources."))
        taken = {*map(fold, (*named, *step.where, *self.config.columns_of(name).labels))}
        table = self.lines.table
        stated = set(map(fold, self._stated_variables))
        free = [column for column in table.names if fold(column) not in taken]
        free = [column for column in free if fold(column) in stated or not is_row_index(table, column)]
        if self._settings.layout == "trace":  # A step may name a sensor's statistics in place of the sensor.
            return [column for column in free if not any(matches(column, pattern) for pattern in step.exclude)]
        return [column for column in free if step.selects(column)]


def _time_texts(lines: FileLines, rows: np.ndarray) -> pa.Array:
    parts = [pick(lines.table.cells[lines.column(name, "time")], rows) for name in lines.source.clock]
    codes, texts = distinct_labels(pc.binary_join_element_wise(*parts, " ", null_handling="replace"))
    return texts.take(codes)


def _refuse_unknown_times(lines: FileLines) -> None:
    """If several times are there and none can be read, the spelling is at fault and not the rows."""
    texts = _time_texts(lines, np.arange(min(len(lines.table), 1000))).to_pylist()
    if len(set(texts) - {""}) > 1:
        row = next(at for at, text in enumerate(texts) if text)
        of_traces = " Seconds from the start of a run go in `elapsed`." if lines.source.layout == "trace" else ""
        raise RefusedFileError(
            f'line {lines.table.lines[row]}, column "{lines.source.clock[0]}": neither "{texts[row]}" nor any other '
            f'time in the file can be read. Give their spelling, such as time_format = "%d/%m/%Y %H:%M".{of_traces}'
        )


def _rejects(lines: FileLines, rejected: np.ndarray, named: np.ndarray) -> Iterator[pa.Table]:
    def table(rows: np.ndarray, reason: str | pa.Array, detail: str | pa.Array) -> pa.Table:
        texts = [pa.repeat(text, len(rows)) if isinstance(text, str) else text for text in (reason, detail)]
        units = lines.units.texts.take(lines.units.codes[rows])
        return pa.table([lines.table.lines[rows], *texts, units], ["line", "reason", "detail", "_unit"])

    rows = np.flatnonzero(rejected)
    keyed = lines.keyed[rows]
    has_name = named[rows]
    yield table(rows[~keyed], "no_key", f"Each of {', '.join(lines.source.unit)} needs a value.")
    if len(nameless := rows[keyed & ~has_name]):
        yield table(nameless, "no_variable", f"{lines.source.variable[0]} is empty.")
    if len(untimed := rows[keyed & has_name]):
        texts = _time_texts(lines, untimed)
        yield table(untimed, pc.if_else(pc.equal(texts, ""), "no_time", "unreadable_time"), texts)

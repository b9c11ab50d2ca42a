"""Gathers the lines that a step takes from one file into a row for each unit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.errors import RefusedFileError
from fabdata.loading.repeats import ConflictError, settle
from fabdata.loading.rework import earlier_passes, turns_by_line
from fabdata.loading.selection import FileSelection
from fabdata.loading.unit_readings import UnitReadings, lists_of
from fabdata.names import counted, fold
from fabdata.precision import single_precision_twins
from fabdata.readers import limits
from fabdata.readers.table import as_mask, distinct_labels, pick
from fabdata.readers.times import NO_TIME
from fabdata.readings import VARIETY_SAMPLE, Numbers, State, Tally
from fabdata.warehouse.step_rows import UNIT_SEPARATOR

_REPEAT_ADVICE = (
    'If they are repeats, set aggregate = "mean", "median", "last" or "sum". If they are not, add the column that '
    "tells them apart to {keys}, or choose between them with the step's `where`. Rework is told by `time`, or in a "
    "file without one by other units' lines in between, and only in a minority of the units."
)


class _DisputeError(RefusedFileError):
    """Two lines give one unit different readings or labels."""


class UnitGatherer:
    def __init__(self, selection: FileSelection, step: str) -> None:
        self.notes: list[str] = []
        self._lines = selection.lines
        self._numbers = selection.numbers
        self._columns = selection.columns[step]
        self._config = selection.config
        self._name = step
        self._step = selection.config.steps[step]
        self._aggregate = selection.lines.source.aggregate
        self._passes: np.ndarray | None = None
        self._take(np.flatnonzero(selection.taken(step)).astype(np.int32))
        self._every_line = self._unit_lines() if self._step.units_from else None

    def gather(self, is_whole_file: bool = True) -> tuple[UnitReadings, list[Tally]]:
        """The units' rows, and a tally for each variable. Of a reworked unit, the last pass counts.

        Raises:
            RefusedFileError: A number is ambiguous, or lines disagree and no rework explains it. Nothing explains it
                if most units of a whole file are at odds.
        """
        source = self._lines.source
        goes_by_line = not (source.time or source.url_env)  # A server returns its rows in any order.
        is_excerpt = self._lines.as_read.shown is not None  # Such as the new rows of a rolling file.
        gather = self._long if source.value else self._wide
        try:
            return gather()
        except _DisputeError:
            is_disputed = self._disputed_units()
            are_most = is_disputed.mean() >= 0.5 if goes_by_line else is_disputed.mean() > 0.5
            if source.every or (is_whole_file and are_most and not is_excerpt):
                raise
        lines = self._lines.table.lines[self._taken] if is_excerpt else None
        times = turns_by_line(self._unit_of_row, lines) if goes_by_line else self._times
        replaced, self._passes = earlier_passes(self._unit_of_row, self._variable_of_row(), times, is_disputed)
        self._take(self._rows[~replaced])
        if goes_by_line:
            again = counted(int((self._passes > 1).sum()), "unit")
            self.notes.append(f"took the lines furthest down for the last pass of {again}, as there is no `time`")
        return gather()

    def _take(self, rows: np.ndarray) -> None:
        """Starts afresh with these lines."""
        self.notes.clear()
        self._rows = rows
        self._taken = slice(None) if len(rows) == len(self._lines.table) else rows  # A slice copies nothing.
        self._unit_of_row, self._units = self._lines.units.among(self._taken)
        self._times = self._lines.times.instants[self._taken]
        self._words: list[tuple[np.ndarray, pa.Array]] = []
        """The flagged cells, as positions among all cells row by row, with their texts."""

    def _variable_of_row(self) -> np.ndarray:
        return self._lines.variables.codes[self._taken] if self._lines.source.value else np.zeros_like(self._rows)

    def _disputed_units(self) -> np.ndarray:
        """Marks the units whose lines give one cell two readings, or in a wide file two labels."""
        lines = self._lines
        said = {}
        for name in self._columns:
            if lines.source.value or not self._is_remark(name):
                read = self._numbers.read(name)[self._taken]
                said[name] = np.where(read.states > State.INVALID, np.nan_to_num(read.values, nan=np.inf), np.nan)
        for name in filter(lines.has, () if lines.source.value else self._config.own_labels(self._name)):
            label = lines.label(name, "groups")
            said[name] = np.where(label.where(pc.equal(label.texts, "")), np.nan, label.codes)[self._taken]
        by_cell = pd.DataFrame(said).groupby([self._unit_of_row, self._variable_of_row()])
        return (by_cell.min() < by_cell.max()).any(axis=1).groupby(level=0).any().to_numpy()

    def _is_remark(self, column: str) -> bool:
        return not self._numbers.tally(column).numeric and not self._step.spelling_of(column)

    def _wide(self) -> tuple[UnitReadings, list[Tally]]:
        columns = self._columns
        cells = Numbers.blank((len(self._units), len(columns)))
        for at, name in enumerate(columns):
            is_remark = self._is_remark(name)
            try:
                read = self._numbers.read(name)[self._taken]
                self._mark_invalid(read, [name], 0)
                aggregate = "last" if is_remark and self._aggregate != "sum" else self._aggregate
                self._fill(cells, at, read, name, columns, aggregate)
            except RefusedFileError:
                # What is ambiguous or repeated in a column of remarks is no reason to refuse the readings beside it.
                if not is_remark:
                    raise
        return self._readings(columns, cells), [self._numbers.tally(name) for name in columns]

    def _long(self) -> tuple[UnitReadings, list[Tally]]:
        [column] = self._columns
        variable_of_row, variables = self._lines.variables.among(self._taken)
        names = variables.to_pylist()
        self._check_variables(names, variable_of_row)
        cells = Numbers.blank((len(self._units), len(names)))
        read = self._numbers.read(column)[self._taken]
        self._mark_invalid(read, names, variable_of_row)
        self._fill(cells, variable_of_row, read, column, names, self._aggregate)
        readings = self._readings(names, cells)
        return readings, _tallies(readings)

    def _check_variables(self, names: Sequence[str], variable_of_row: np.ndarray) -> None:
        if len(names) > limits.MAX_COLUMNS or len(names) * len(self._units) > limits.MAX_CELLS:
            raise RefusedFileError(
                f"it names {len(names):,} variables for {len(self._units):,} units, and the limits are "
                f"{limits.MAX_COLUMNS:,} variables and {limits.MAX_CELLS:,} cells. Check `variable` and `unit`."
            )
        taken = set(map(fold, self._config.columns_of(self._name).labels))
        for at, name in enumerate(names):
            if fold(name) in taken:
                line = self._lines.table.lines[self._rows[np.argmax(variable_of_row == at)]]
                raise RefusedFileError(
                    f'line {line} has a variable "{name}", and measured.{self._name} has another column of that name. '
                    "Rename it, or list it in the step's `exclude`."
                )

    def _mark_invalid(self, read: Numbers, names: Sequence[str], variable_of_row: np.ndarray | int) -> None:
        ranges = [self._step.variable(name).valid for name in names]
        if not any(ranges):
            return
        lowest, highest = np.array([valid or (-np.inf, np.inf) for valid in ranges]).T
        is_read = read.states == State.READ
        for ends, beyond in ((lowest, np.less), (highest, np.greater)):
            end = ends[variable_of_row]
            is_beyond = beyond(read.values, end)
            if self._lines.table.style == "typed":
                # Single precision cannot hold the end any closer, so this reading is the end.
                is_end = is_read & is_beyond & single_precision_twins(read.values, end)
                np.copyto(read.values, end, where=is_end)
                is_beyond &= ~is_end
            read.states[is_read & is_beyond] = State.INVALID

    def _fill(
        self,
        cells: Numbers,
        variable_of_row: np.ndarray | int,
        read: Numbers,
        column: str,
        names: Sequence[str],
        aggregate: str | None,
    ) -> None:
        """Puts one column of the file into `cells`. In a wide file, all its rows are of one variable."""
        cell_of_row = self._unit_of_row * np.int64(len(names)) + variable_of_row
        try:
            same_cell = self._unit_of_row if isinstance(variable_of_row, int) else cell_of_row
            chosen, settled = settle(same_cell, read, self._times, aggregate)
        except ConflictError as conflict:
            texts = self._lines.texts(column, self._rows[conflict.rows])
            variable = names[cell_of_row[conflict.rows[0]] % len(names)]
            raise self._conflict(conflict.rows, variable, texts) from None
        cell_of_row = cell_of_row[chosen]
        flat_view = Numbers(cells.values.reshape(-1), cells.states.reshape(-1))
        flat_view[cell_of_row] = settled
        if (flagged := settled.flagged).any():
            rows = self._rows[chosen][flagged]
            order = np.argsort(rows)
            codes, texts = distinct_labels(pick(self._lines.table.cells[column], rows[order]))
            self._words.append((cell_of_row[flagged][order], texts.take(codes)))
        passed = int((read.states == State.INVALID).sum() - (settled.states == State.INVALID).sum())
        if passed and aggregate != "sum":
            self.notes.append(f'left {counted(passed, "invalid reading")} in "{column}" out of repeated cells')

    def _conflict(self, rows: Sequence[int], what: str, texts: Sequence[str]) -> RefusedFileError:
        first, second = self._lines.table.lines[self._rows[list(rows)]]
        unit = self._units[self._unit_of_row[rows[0]]].as_py().replace(UNIT_SEPARATOR, ", ")
        keys = "`unit` or `variable`" if self._lines.source.value else "`unit`"
        return _DisputeError(
            f'lines {first} and {second} give unit "{unit}" different values of "{what}": "{texts[0]}" and '
            f'"{texts[1]}". {_REPEAT_ADVICE.format(keys=keys)}'
        )

    def _readings(self, variables: Sequence[str], cells: Numbers) -> UnitReadings:
        positions = np.concatenate([np.empty(0, np.int64), *(where for where, _ in self._words)])
        words = pa.concat_arrays([pa.array([], pa.string()), *(texts for _, texts in self._words)])
        return UnitReadings(
            units=self._units,
            times=self._unit_times(),
            labels=[self._label(name) for name in self._config.own_labels(self._name)],
            variables=variables,
            cells=cells,
            words=words.take(np.argsort(positions)),
            lines=self._every_line,
            passes=self._passes,
        )

    def _unit_lines(self) -> pa.ListArray:
        by_unit = self._rows[np.argsort(self._unit_of_row, kind="stable")]
        counts = np.bincount(self._unit_of_row, minlength=len(self._units))
        return lists_of(pa.array(self._lines.table.lines[by_unit]), counts)

    def _unit_times(self) -> np.ndarray:
        """A unit's time is that of its first line, or with aggregate = "last" that of its last."""
        times = np.full(len(self._units), NO_TIME)
        if self._lines.source.time:
            of_lines = self._lines.slots[self._taken]
            times[self._unit_of_row] = of_lines
            keep = np.maximum if self._aggregate == "last" else np.minimum
            keep.at(times, self._unit_of_row, of_lines)
        return times

    def _label(self, name: str) -> pa.Array:
        """Each unit's last label that is not blank. A file may lack the column."""
        if not self._lines.has(name):
            self.notes.append(f'has no column "{name}"')
            return pa.nulls(len(self._units), pa.string())
        column = self._lines.label(name, "groups")
        codes = column.codes[self._taken]
        rows = np.flatnonzero(as_mask(pc.not_equal(column.texts, ""))[codes])
        units = self._unit_of_row[rows]
        chosen = np.full(len(self._units), -1)
        chosen[units] = codes[rows]
        if (differs := chosen[units] != codes[rows]).any():
            rows = rows[np.argsort(self._times[rows], kind="stable")]
            source = self._lines.source
            # The readings of one unit in a long file may well come from several tools, but hardly from two lots.
            if not self._aggregate and (source.layout == "wide" or fold(name) == fold(source.lot or "")):
                own = rows[self._unit_of_row[rows] == units[np.argmax(differs)]]
                pair = sorted([own[0], own[np.argmax(codes[own] != codes[own[0]])]])
                raise self._conflict(pair, name, [column.at(row) for row in self._rows[pair]])
            chosen[self._unit_of_row[rows]] = codes[rows]
            self.notes.append(
                f'took the last "{name}" for {counted(len(np.unique(units[differs])), "unit")} with several'
            )
        return column.texts.take(pa.array(chosen, mask=chosen < 0))


def _tallies(readings: UnitReadings) -> list[Tally]:
    """In a long file one parameter's results may be words, such as a recipe's name, while the rest are numbers."""
    cells = readings.cells
    rows, columns = np.nonzero(cells.flagged)
    is_text = cells.states[rows, columns] == State.TEXT
    is_number = cells.states >= State.INVALID
    tallies = []
    for at, numbers in enumerate(is_number.sum(axis=0).tolist()):
        words = readings.words.filter(is_text & (columns == at)) if is_text.any() else readings.words[:0]
        sample = cells.values[np.flatnonzero(is_number[:, at])[:VARIETY_SAMPLE], at]
        tallies.append(Tally(numbers, len(np.unique(sample)), len(words), len(words.unique())))
    return tallies

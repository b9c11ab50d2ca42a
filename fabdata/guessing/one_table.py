"""One file as a window to fit, and the same file again with its gaps filled."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from fabdata.config.own_names import BESIDE_KEYS, set_apart
from fabdata.config.sources import FileSettings
from fabdata.errors import ConfigError, RefusedFileError
from fabdata.estimates import GapEstimates
from fabdata.guessing.columns import Column, Columns, naming, read_file, with_advice
from fabdata.guessing.completion import FilledColumn, completed_table, passed_through
from fabdata.guessing.jitter import guess_slots
from fabdata.guessing.shapes import guess_shape
from fabdata.guessing.sources import names_of, roles_of, sentinels_in
from fabdata.names import counted, fold, listed, sentence
from fabdata.planning.plan import WHOLE_STEP
from fabdata.planning.windows import Window
from fabdata.readers.times import NO_TIME, read_times
from fabdata.readings import REASONS, Numbers, State
from fabdata.warehouse.step_rows import StepRows
from fabdata.writers import Output, Punctuation


@dataclass(frozen=True)
class ColumnChoices:
    """What the user says of the columns. None leaves it to a guess."""

    time: Sequence[str] | None = None
    groups: Sequence[str] | None = None
    keep: Sequence[str] = ()
    fill: Sequence[str] = ()


class OneTable:
    """A file whose gaps are to be filled. A long file is turned wide for the fit, and back again afterwards.

    Attributes:
        variables: The names of what is filled.
        cells: Units by variables.
        notes: Lines that tell the user how the file was read, and what was guessed.
    """

    def __init__(self, path: Path, reading: FileSettings, choices: ColumnChoices) -> None:
        """Raises RefusedFileError if the file cannot be read or has no readings, and ConfigError for a bad choice."""
        self._file = Columns({str(path): read_file(path, reading)}, reading)
        with naming(str(path)):
            shape = guess_shape(self._file, kept=[self._file[name].name for name in _chosen(choices, self._file)])
        columns = shape.columns
        self._columns = columns
        self._stack = shape.stack
        self.notes = [f"Read {path}: {counted(self._file.rows, 'row')}."]
        self.notes += [f"  {sentence(note)}" for note in columns.table.notes]
        self.notes += shape.lines()
        time = None if choices.time is None else [columns[name] for name in choices.time]
        groups = [columns[name] for name in choices.groups or ()]
        keep = [columns[name] for name in choices.keep]
        fill = [columns[name] for name in choices.fill]
        with naming(str(path)):
            roles = roles_of(columns, time, labels=[*groups, *keep], readings=fill)
            self._roles = roles
            self._filled = [roles.value] if roles.value else [each for each in roles.readings if not _is_remarks(each)]
            if not any(columns.reader.tally(column.name).numbers for column in self._filled):
                raise RefusedFileError("no column of it holds readings. If one does, name it with --fill.")
            times = self._read_times(insist=time is not None)
            self._lay_out()
            self._blank_sentinels()
        self.notes += [f"  {sentence(note)}" for note in columns.reader.notes]
        self._time = None if times is None else times.iloc[self._first_rows].reset_index(drop=True)
        self._groups = self._guess_groups(keep) if choices.groups is None else groups
        filled = self._stack.tags if self._stack else names_of(self._filled)
        passed = [name for name in self._file.table.names if name not in filled]
        self.notes += [
            f"  Groups: {listed(names_of(self._groups)) or 'none'}.",
            f"  {counted(len(self.variables), 'variable')}. Passed through: {listed(passed) or 'nothing'}.",
        ]

    @cached_property
    def window(self) -> Window:
        """The table as a step's only window, in the file's order.

        Its units and variables are named by position, since a file need not have distinct names for either.
        """
        index = pd.RangeIndex(len(self._first_rows))
        names = pd.RangeIndex(len(self.variables)).astype(str)
        labels = {each.name: each.labels.take(each.codes[self._first_rows]).to_pandas() for each in self._groups}
        groups = pd.DataFrame(labels, index=index).replace("", None)
        lot = self._roles.lot
        rows = StepRows(
            unit=pd.Series(index.astype(str)),
            keys=pd.DataFrame(index=index),
            time=self._time,
            lot=groups[lot.name] if lot and lot in self._groups else None,
            groups=groups,
            values=pd.DataFrame(self.cells.only(State.READ), columns=names),
            flags=self._flags(names),
            first_reading=dict.fromkeys(names),
        )
        return Window(None, rows, today=np.ones(len(index), bool), partitions=np.full(len(index), WHOLE_STEP, object))

    @property
    def punctuation(self) -> Punctuation:
        """A CSV is written as it came, so that the spreadsheet that saved it opens the result."""
        columns = self._columns
        is_text = columns.table.style != "typed"
        if columns.reading.decimal == "," or (is_text and columns.reader.decimal == ","):
            return Punctuation(";", ",")
        delimiter = str(columns.table.guesses.get("delimiter", ","))
        return Punctuation(delimiter if delimiter in ";|" else ",", ".")

    @property
    def gaps(self) -> np.ndarray:
        """Marks the `cells` that the file has, and that hold no reading."""
        in_file = np.zeros(self.cells.states.shape, bool)
        in_file[self._place] = ~self._is_word[:, None]
        return in_file & (self.cells.states != State.READ)

    def row_of(self, unit: int, variable: int) -> int:
        """The row of the file that holds one of the `cells`, counted from 1 as `_row` is."""
        units, variables = self._place
        holds_it = ((units == unit) & (variables == variable) & self._is_written).any(axis=1)
        return int(self._file_rows[np.argmax(holds_it)]) + 1

    def outputs(self, estimates: GapEstimates, mark: bool = False) -> tuple[Output, Output]:
        """The completed table, in the file's own shape, and its uncertainty.

        Args:
            estimates: Those of `window`.
            mark: Adds a last column, `_imputed`, which lists each row's columns that hold an estimate.
        """
        cells = self.cells[self._place]
        is_read = cells.states == State.READ
        values = np.where(is_read, cells.values, estimates.value[self._place])
        is_gap = ~is_read & ~self._is_word[:, None]
        # A word stays if no estimate takes its place. A sentinel goes, since it looks like a reading.
        stays = np.isnan(values) & cells.flagged & np.isnan(cells.only(State.STATUS))
        texts = self._columns.table.cells
        filled = {
            column.name: FilledColumn(values[:, at], is_gap[:, at], stays[:, at], texts[column.name].combine_chunks())
            for at, column in enumerate(self._filled)
        }
        if self._stack:
            [stacked] = filled.values()
            filled = stacked.by_tag(self._stack, self._file.rows)
        completed = completed_table(self._file, filled, self._columns.reading.codes, mark)
        return completed, Output(self._uncertainty(estimates, is_gap))

    def _uncertainty(self, estimates: GapEstimates, is_gap: np.ndarray) -> pa.Table:
        rows, columns = np.nonzero(is_gap)
        cells = self._cells_at(rows, columns)
        _, variable = cells
        reason, as_read = self.window.rows.why_missing(*cells)
        unfilled = np.isnan(estimates.value[cells])
        not_compared = np.isnan(estimates.error_vs_simple[variable])
        about = {
            "variable": pa.array(self.variables, pa.string()).take(variable),
            "value": pa.array(estimates.value[cells], from_pandas=True),
            "sd": pa.array(estimates.sd[cells], from_pandas=True),
            "lower": pa.array(estimates.lower[cells], from_pandas=True),
            "upper": pa.array(estimates.upper[cells], from_pandas=True),
            "status": pa.array(np.where(unfilled, "too_little_data", "imputed"), pa.string()),
            "reason": pa.array(reason, pa.string()),
            "as_read": pa.array(as_read, pa.string()),
            "beats_mean": pa.array(estimates.beats_mean[variable], mask=unfilled),
            "beats_simple": pa.array(estimates.beats_simple[variable], mask=unfilled | not_compared),
            "novelty": pa.array(estimates.novelty[cells], from_pandas=True),
        }
        ours = BESIDE_KEYS | {"_row"}
        keys = {set_apart(key.name, ours): self._as_key(key).take(rows) for key in self._roles.unit}
        return pa.table(keys | {"_row": self._file_rows[rows] + 1} | about)

    def _as_key(self, key: Column) -> pa.ChunkedArray:
        """As the completed table has it, unless that has it on its first row only, or not at all."""
        is_as_in_file = not self._stack and key.filled.sum() == self._file[key.name].filled.sum()
        return passed_through(self._file[key.name]) if is_as_in_file else self._columns.table.cells[key.name]

    @property
    def _file_rows(self) -> np.ndarray:
        """For each row that was interpreted, the file's."""
        return self._stack.rows if self._stack else np.arange(self._file.rows)

    def _flags(self, names: pd.Index) -> pd.DataFrame:
        """See `StepRows.flags`."""
        rows, columns = np.nonzero(self.cells[self._place].flagged & self._is_written)
        unit, variable = self._cells_at(rows, columns)
        flagged = self.cells[unit, variable]
        as_read = np.full(len(rows), None, object)
        for position in np.unique(columns):
            column = self._filled[position]
            own = columns == position
            as_read[own] = column.labels.take(column.codes[rows[own]]).to_pylist()
        return pd.DataFrame(
            {
                "row": unit,
                "variable": names[variable],
                "reason": REASONS[flagged.states],
                "as_read": as_read,
                "lower": flagged.only(State.ABOVE),
                "upper": flagged.only(State.BELOW),
            }
        )

    def _cells_at(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unit and the variable at each of these rows and filled columns of the file."""
        units, variables = np.broadcast_arrays(*self._place)
        return units[rows, columns], variables[rows, columns]

    def _guess_groups(self, keep: Sequence[Column]) -> list[Column]:
        roles = self._roles
        shared_lot = roles.lot if roles.lot and 1 < roles.lot.levels < len(self._first_rows) else None
        return [each for each in (*roles.groups, roles.step, shared_lot) if each and each not in keep]

    def _lay_out(self) -> None:
        """Sets `cells`, and `_place`, which indexes them with the file's rows by its filled columns."""
        if self._roles.value:
            unit, variable = self._lay_out_long(self._roles.value)
        else:
            unit = np.arange(self._columns.rows) if self._slots is None else self._units()
            variable = np.arange(len(self._filled))[None, :]
            self.variables = names_of(self._filled)
            self._is_word = np.zeros(self._columns.rows, bool)
        self._place = (unit[:, None], variable)
        self._first_rows = np.unique(unit, return_index=True)[1]
        values = np.column_stack([column.numbers.values for column in self._filled])
        states = np.column_stack([column.numbers.states for column in self._filled])
        self.cells = Numbers.blank((len(self._first_rows), len(self.variables)))
        self._is_written = states != State.BLANK
        if self._slots is None:
            self.cells[self._place] = Numbers(values, states)
            self._is_written[:] = True
        else:  # The rows of a slot have a reading each, and their blanks erase nothing.
            rows, filled = np.nonzero(self._is_written)
            self.cells[self._cells_at(rows, filled)] = Numbers(values, states)[rows, filled]

    def _units(self) -> np.ndarray:
        """Each row's unit, from 0."""
        roles = self._roles
        if self._slots is None:
            return self._columns.combined(roles.unit)
        places = self._columns.combined([key for key in roles.unit if key not in roles.time])
        return pd.Series(places).groupby([places, self._slots], sort=False).ngroup().to_numpy()

    def _lay_out_long(self, value: Column) -> tuple[np.ndarray, np.ndarray]:
        """Names the variables, and returns the unit and the variable of each of the file's rows."""
        columns = self._columns
        roles = self._roles
        naming_columns = [*filter(None, [roles.step]), *roles.variable]
        variable = columns.combined(naming_columns)
        first = np.unique(variable, return_index=True)[1]
        self.variables = columns.names_at(naming_columns, first)

        unit = np.arange(columns.rows)
        if roles.unit:
            keys = self._units()
            # A repeated reading counts as one of another unit, so that each row keeps a cell of its own.
            repeat = pd.Series(variable).groupby([keys, variable]).cumcount().to_numpy()
            unit = pd.factorize(keys * (repeat.max() + 1) + repeat)[0]

        words = np.bincount(variable, value.numbers.states == State.TEXT)
        readings = np.bincount(variable, value.numbers.states >= State.INVALID)
        self._is_word = ((words > 0) & (readings == 0))[variable]  # Such as a recipe's name among the parameters.
        self.notes.append(f'  One row per reading: "{value.name}", named by {listed(names_of(naming_columns))}.')
        return unit, variable[:, None]

    def _blank_sentinels(self) -> None:
        if "missing" not in self._columns.reading.model_fields_set:
            for value, count in sentinels_in(self._columns, self._roles).items():
                self.cells.states[self.cells.only(State.READ) == value] = State.STATUS
                self.notes.append(
                    f"  Took {value:g} for a gap in {counted(count, 'cell')}. If it is a reading: --set 'missing=[]'"
                )

    def _read_times(self, insist: bool) -> pd.Series | None:
        """Each row's time. Sets `_slots`, which has each row's slot if the tags are stamped a moment apart."""
        self._slots: np.ndarray | None = None
        columns = self._columns
        time = self._roles.time
        found = pd.Series([np.nan])
        try:
            if time:
                instants = read_times(columns.table, names_of(time), columns.reading, "UTC").instants
                instants = self._in_slots(instants)
                found = pd.Series(np.where(instants == NO_TIME, np.nan, instants / 1e6))
        except RefusedFileError as error:
            if insist:
                raise
            self.notes.append(f"  Time: not used, see {with_advice(error)}")
            return None
        if insist and len(time) == 1 and time[0].is_numeric and found.isna().mean() > 0.5:
            found = pd.Series(columns.readings(time[0]))
        if found.isna().all():
            if insist and time:
                raise ConfigError(f"--time: {listed(names_of(time))} holds neither times nor numbers.")
            self.notes.append("  Time: none.")
            return None
        unread = int(found.isna().sum())
        carried = f", taken from the row above in {counted(unread, 'row')}" if unread else ""
        self.notes.append(f"  Time: {listed(names_of(time))}{carried}.")
        return found.ffill().bfill()

    def _in_slots(self, instants: np.ndarray) -> np.ndarray:
        slots = guess_slots(self._columns, self._roles, instants)
        if slots is None or (instants == NO_TIME).any():
            return instants
        self.notes.append(f"  Tags are stamped a moment apart, so the rows of each {slots.every} count as one.")
        self._slots = slots.starts(instants)
        return self._slots


def _chosen(choices: ColumnChoices, file: Columns) -> list[str]:
    """The file's columns that the user has a use for."""
    in_file = set(map(fold, file.table.names))
    return [name for name in (*(choices.groups or ()), *choices.keep, *choices.fill) if fold(name) in in_file]


def _is_remarks(column: Column) -> bool:
    """Words such as "failed" and "skipped", with no reading among them."""
    return bool(column.numbers.flagged.any() and (column.numbers.states < State.INVALID).all())

"""One file as a window to fit, and the same file again with its gaps filled."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.sources import FileSettings
from fabdata.errors import ConfigError, RefusedFileError
from fabdata.estimates import GapEstimates
from fabdata.guessing.columns import Column, Columns, naming, read_file, with_advice
from fabdata.guessing.roles import guess_roles
from fabdata.guessing.sources import names_of, sentinels_in
from fabdata.names import counted, fold, listed, sentence
from fabdata.planning.plan import WHOLE_STEP
from fabdata.planning.windows import Window
from fabdata.readers.table import POINTED_NUMBER
from fabdata.readers.times import NO_TIME, read_times
from fabdata.readings import REASONS, Numbers, State
from fabdata.warehouse.step_rows import StepRows
from fabdata.writers import Output, Punctuation

_WHOLE = r"^(0|-?[1-9][0-9]{0,14})$"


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
        columns = Columns({str(path): read_file(path, reading)}, reading)
        self._columns = columns
        self.notes = [f"Read {path}: {counted(columns.rows, 'row')}."]
        self.notes += [f"  {sentence(note)}" for note in columns.table.notes]
        time = None if choices.time is None else [columns[name] for name in choices.time]
        groups = [columns[name] for name in choices.groups or ()]
        keep = [columns[name] for name in choices.keep]
        fill = [columns[name] for name in choices.fill]
        with naming(str(path)):
            roles = guess_roles(columns, time, labels=[*groups, *keep], readings=fill)
            self._roles = roles
            self._filled = [roles.value] if roles.value else [each for each in roles.readings if not _is_remarks(each)]
            if not any(columns.reader.tally(column.name).numbers for column in self._filled):
                raise RefusedFileError("no column of it holds readings. If one does, name it with --fill.")
            self._lay_out()
            self._blank_sentinels()
            self._time = self._read_time(insist=time is not None)
        self._groups = self._guess_groups(keep) if choices.groups is None else groups
        passed = [column.name for column in columns if column not in self._filled]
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
        return int(np.argmax(((units == unit) & (variables == variable)).any(axis=1))) + 1

    def outputs(self, estimates: GapEstimates, mark: bool = False) -> tuple[Output, Output]:
        """The completed table, in the file's own shape, and its uncertainty.

        Args:
            estimates: Those of `window`.
            mark: Adds a last column, `_imputed`, which lists each row's columns that hold an estimate.
        """
        table = self._columns.table
        cells = self.cells[self._place]
        is_read = cells.states == State.READ
        values = np.where(is_read, cells.values, estimates.value[self._place])
        columns = {column.name: _passed_through(column) for column in self._columns if column not in self._filled}
        as_read = {column.name: table.cells[column.name].combine_chunks() for column in self._filled}
        # A word stays if no estimate takes its place. A sentinel goes, since it looks like a reading.
        stays = np.isnan(values) & cells.flagged & np.isnan(cells.only(State.STATUS))
        words = {}
        for at, name in enumerate(as_read):
            columns[name] = pa.array(values[:, at], from_pandas=True)
            if stays[:, at].any():
                words[name] = pc.if_else(stays[:, at], as_read[name], None)
        completed = pa.table({name: columns[name] for name in table.names})
        is_gap = ~is_read & ~self._is_word[:, None]
        uncertainty = self._uncertainty(estimates, is_gap, completed)
        if mark:
            completed = completed.append_column("_imputed", _names_by_row(list(as_read), is_gap & ~np.isnan(values)))
        shaded = dict(zip(as_read, is_gap.T, strict=True))
        return Output(completed, shaded, as_read, words), Output(uncertainty)

    def _uncertainty(self, estimates: GapEstimates, is_gap: np.ndarray, completed: pa.Table) -> pa.Table:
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
        keys = {key.name: completed[key.name].take(rows) for key in self._roles.unit if fold(key.name) not in about}
        return pa.table(keys | {"_row": rows + 1} | about)

    def _flags(self, names: pd.Index) -> pd.DataFrame:
        """See `StepRows.flags`."""
        rows, columns = np.nonzero(self.cells[self._place].flagged)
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
            unit = np.arange(self._columns.rows)
            variable = np.arange(len(self._filled))[None, :]
            self.variables = names_of(self._filled)
            self._is_word = np.zeros(self._columns.rows, bool)
        self._place = (unit[:, None], variable)
        self._first_rows = np.unique(unit, return_index=True)[1]
        values = np.column_stack([column.numbers.values for column in self._filled])
        states = np.column_stack([column.numbers.states for column in self._filled])
        self.cells = Numbers.blank((len(self._first_rows), len(self.variables)))
        self.cells[self._place] = Numbers(values, states)

    def _lay_out_long(self, value: Column) -> tuple[np.ndarray, np.ndarray]:
        """Names the variables, and returns the unit and the variable of each of the file's rows."""
        columns = self._columns
        roles = self._roles
        naming_columns = [*filter(None, [roles.step]), *roles.variable]
        variable = columns.combined(naming_columns)
        first = np.unique(variable, return_index=True)[1]
        parts = (column.labels.take(column.codes[first]).to_pylist() for column in naming_columns)
        self.variables = ["_".join(filter(None, each)) for each in zip(*parts, strict=True)]

        unit = np.arange(columns.rows)
        if roles.unit:
            keys = columns.combined(roles.unit)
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

    def _read_time(self, insist: bool) -> pd.Series | None:
        columns = self._columns
        time = self._roles.time
        found = pd.Series([np.nan])
        try:
            if time:
                instants = read_times(columns.table, names_of(time), columns.reading, "UTC").instants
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
        return found.ffill().bfill().iloc[self._first_rows].reset_index(drop=True)


def _names_by_row(names: Sequence[str], marked: np.ndarray) -> pa.ListArray:
    """For each row of `marked`, a list of the names of its marked columns."""
    offsets = np.concatenate([[0], np.cumsum(marked.sum(axis=1))])
    _, columns = np.nonzero(marked)
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), pa.array(names, pa.string()).take(columns))


def _is_remarks(column: Column) -> bool:
    """Words such as "failed" and "skipped", with no reading among them."""
    return bool(column.numbers.flagged.any() and (column.numbers.states < State.INVALID).all())


def _passed_through(column: Column) -> pa.ChunkedArray:
    """In its own type, where the file had one. A text that would not read back the same stays text."""
    table = column.owner.table
    if table.stored is not None:
        return table.stored[column.name]
    texts = table.cells[column.name]
    if table.style != "typed":
        return texts
    first = next((text for text in column.labels.to_pylist() if text), "")
    try:
        if pc.all(pc.match_substring_regex(texts, _WHOLE)).as_py():
            return texts.cast(pa.int64())
        if pc.all(pc.match_substring_regex(texts, f"{_WHOLE}|{POINTED_NUMBER}")).as_py():
            return texts.cast(pa.float64())
        if re.fullmatch(r"\d{4}-\d\d-\d\d( [\d:.]+)?", first):
            is_days = pc.max(pc.binary_length(texts)).as_py() == len("2026-01-05")
            return texts.cast(pa.date32() if is_days else pa.timestamp("us"))
    except pa.ArrowInvalid:
        pass
    return pc.replace_substring_regex(texts, POINTED_NUMBER[:-1] + " $", r"\1")

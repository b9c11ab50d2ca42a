"""One file as a matrix to fit, and the same file again with its gaps filled."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.sources import Reading
from fabdata.errors import ConfigError, RefusedFileError
from fabdata.guessing.columns import Column, Columns, naming, read_file, with_advice
from fabdata.guessing.roles import guess_roles
from fabdata.guessing.sources import names_of, sentinels_in
from fabdata.names import counted, fold, listed, sentence
from fabdata.readers.table import POINTED_NUMBER
from fabdata.readers.times import NO_TIME, read_times
from fabdata.readings import REASONS, Numbers, State
from fabdata.writers import Output, Punctuation

_WHOLE = r"^(0|-?[1-9][0-9]{0,14})$"


@dataclass(frozen=True)
class Choices:
    """What the user says of the columns. None leaves it to a guess."""

    time: Sequence[str] | None = None
    groups: Sequence[str] | None = None
    keep: Sequence[str] = ()
    fill: Sequence[str] = ()


@dataclass(frozen=True)
class Estimates:
    figures: Mapping[str, np.ndarray]
    """`value`, `sd`, `lower` and `upper`, units by variables. NaN where there is too little data."""
    beats_mean: np.ndarray
    """By variable."""


class OneTable:
    """`cells` are units by variables. A long file is turned wide for the fit, and back again afterwards."""

    def __init__(self, path: Path, reading: Reading, choices: Choices) -> None:
        self._columns = columns = Columns({str(path): read_file(path, reading)}, reading)
        self.notes = [f"Read {path}: {counted(columns.rows, 'row')}."]
        self.notes += [f"  {sentence(note)}" for note in columns.table.notes]
        time, groups, keep, fill = ([columns[name] for name in names or ()] for names in vars(choices).values())
        with naming(str(path)):
            given_time = None if choices.time is None else time
            self._roles = roles = guess_roles(columns, given_time, labels=[*groups, *keep], readings=fill)
            self._filled = [roles.value] if roles.value else [each for each in roles.readings if not _is_remarks(each)]
            if not any(columns.reader.tally(column.name).numbers for column in self._filled):
                raise RefusedFileError("no column of it holds readings. If one does, name it with --fill.")
            self._lay_out()
            self._blank_sentinels()
            self.time = self._read_time(insist=given_time is not None)
        if choices.groups is None:
            shared_lot = roles.lot if roles.lot and 1 < roles.lot.levels < len(self._first_rows) else None
            groups = [each for each in (*roles.groups, roles.step, shared_lot) if each and each not in keep]
        labels = {each.name: each.labels.take(each.codes[self._first_rows]).to_pandas() for each in groups}
        self.groups = pd.DataFrame(labels).replace("", None) if labels else None
        self.notes.append(f"  Groups: {listed(names_of(groups)) or 'none'}.")
        passed = [column.name for column in columns if column not in self._filled]
        self.notes.append(
            f"  {counted(len(self.variables), 'variable')}. Passed through: {listed(passed) or 'nothing'}."
        )

    @property
    def punctuation(self) -> Punctuation:
        """A CSV is written as it came, so that the spreadsheet that saved it opens the result."""
        columns = self._columns
        delimiter = str(columns.table.guesses.get("delimiter", ","))
        has_comma = columns.reading.decimal == "," or (columns.table.style != "typed" and columns.reader.decimal == ",")
        return Punctuation(";" if has_comma else delimiter if delimiter in ";|" else ",", "," if has_comma else ".")

    @property
    def gaps(self) -> np.ndarray:
        """The cells that the file has, and that hold no reading."""
        in_file = np.zeros(self.cells.states.shape, bool)
        in_file[self._place] = ~self._is_word[:, None]
        return in_file & (self.cells.states != State.READ)

    def outputs(self, estimates: Estimates) -> tuple[Output, Output]:
        """The completed table and its uncertainty."""
        table, cells = self._columns.table, self.cells[self._place]
        is_gap = cells.states != State.READ
        values = np.where(is_gap, estimates.figures["value"][self._place], cells.values)
        columns = {column.name: _passed_through(column) for column in self._columns if column not in self._filled}
        as_read = {column.name: table.cells[column.name].combine_chunks() for column in self._filled}
        # A word stays if no estimate takes its place. A sentinel goes, since it looks like a reading.
        stays = np.isnan(values) & cells.flagged & np.isnan(cells.only(State.STATUS))
        words = {}
        for at, name in enumerate(as_read):
            columns[name] = pa.array(values[:, at], from_pandas=True)
            if stays[:, at].any():
                words[name] = pc.if_else(stays[:, at], as_read[name], None)
        is_gap &= ~self._is_word[:, None]
        completed = pa.table({name: columns[name] for name in table.names})
        shaded = dict(zip(as_read, is_gap.T, strict=True))
        return Output(completed, shaded, as_read, words), Output(self._uncertainty(estimates, is_gap, completed))

    def _uncertainty(self, estimates: Estimates, is_gap: np.ndarray, completed: pa.Table) -> pa.Table:
        rows, at = np.nonzero(is_gap)
        unit, variable = (np.broadcast_to(index, is_gap.shape)[rows, at] for index in self._place)
        cells, unfilled = self.cells[unit, variable], np.isnan(estimates.figures["value"][unit, variable])
        as_read = np.full(len(rows), None, object)
        for position, column in enumerate(self._filled):
            if (flagged := cells.flagged & (at == position)).any():
                as_read[flagged] = column.labels.take(column.codes[rows[flagged]]).to_pylist()
        about = {
            "variable": pa.array(self.variables, pa.string()).take(variable),
            **{name: pa.array(figure[unit, variable], from_pandas=True) for name, figure in estimates.figures.items()},
            "status": pa.array(np.where(unfilled, "too_little_data", "imputed"), pa.string()),
            "reason": pa.array(REASONS[cells.states], pa.string()),
            "as_read": pa.array(as_read, pa.string()),
            "beats_mean": pa.array(estimates.beats_mean[variable], mask=unfilled),
        }
        keys = {key.name: completed[key.name].take(rows) for key in self._roles.unit if fold(key.name) not in about}
        return pa.table(keys | {"_row": rows + 1} | about)

    def _lay_out(self) -> None:
        """`_place` indexes `cells` with the file's rows by its filled columns."""
        columns, roles = self._columns, self._roles
        unit, variable = np.arange(columns.rows), np.arange(len(self._filled))[None, :]
        self.variables = names_of(self._filled)
        self._is_word = np.zeros(columns.rows, bool)
        if roles.value:
            naming_columns = [*filter(None, [roles.step]), *roles.variable]
            codes = columns.combined(naming_columns)
            first = np.unique(codes, return_index=True)[1]
            parts = (column.labels.take(column.codes[first]).to_pylist() for column in naming_columns)
            self.variables = ["_".join(filter(None, each)) for each in zip(*parts, strict=True)]
            keys = columns.combined(roles.unit)
            # A repeated reading counts as one of another unit, so that each row keeps a cell of its own.
            repeat = pd.Series(codes).groupby([keys, codes]).cumcount().to_numpy()
            unit = pd.factorize(keys * (repeat.max() + 1) + repeat)[0] if roles.unit else unit
            variable, states = codes[:, None], roles.value.numbers.states
            words, readings = np.bincount(codes, states == State.TEXT), np.bincount(codes, states >= State.INVALID)
            self._is_word = ((words > 0) & (readings == 0))[codes]  # Such as a recipe's name among the parameters.
            self.notes.append(
                f'  One row per reading: "{roles.value.name}", named by {listed(names_of(naming_columns))}.'
            )
        self._place, self._first_rows = (unit[:, None], variable), np.unique(unit, return_index=True)[1]
        self.cells = Numbers.blank((len(self._first_rows), len(self.variables)))
        read = [column.numbers for column in self._filled]
        self.cells[self._place] = Numbers(
            np.column_stack([each.values for each in read]), np.column_stack([each.states for each in read])
        )

    def _blank_sentinels(self) -> None:
        if "missing" not in self._columns.reading.model_fields_set:
            for value, count in sentinels_in(self._columns, self._roles).items():
                self.cells.states[self.cells.only(State.READ) == value] = State.STATUS
                self.notes.append(
                    f"  Took {value:g} for a gap in {counted(count, 'cell')}. If it is a reading: --set 'missing=[]'"
                )

    def _read_time(self, insist: bool) -> pd.Series | None:
        columns, time = self._columns, self._roles.time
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
        unread = f", taken from the row above in {counted(int(found.isna().sum()), 'row')}" * bool(found.isna().any())
        self.notes.append(f"  Time: {listed(names_of(time))}{unread}.")
        return found.ffill().bfill().iloc[self._first_rows].reset_index(drop=True)


def _is_remarks(column: Column) -> bool:
    """Words such as "failed" and "skipped", with no reading among them."""
    return bool(column.numbers.flagged.any() and (column.numbers.states < State.INVALID).all())


def _passed_through(column: Column) -> pa.ChunkedArray:
    """In its own type, where the file had one. A text that would not read back the same stays text."""
    table = column.sheet.table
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

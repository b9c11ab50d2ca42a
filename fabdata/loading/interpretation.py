"""Applies the config to one file's text: the readings of each step, and the lines that no step can use."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config import Config
from fabdata.errors import RefusedFileError
from fabdata.loading.gathering import RESERVED_NAMES, UnitGatherer
from fabdata.loading.lines import FileLines
from fabdata.loading.unit_readings import UnitReadings
from fabdata.names import fold
from fabdata.readers.numbers import NumberReader
from fabdata.readers.table import TextTable, distinct_labels, pick
from fabdata.readers.times import NO_TIME
from fabdata.readings import Tally


@dataclass(frozen=True)
class Interpretation:
    readings: Mapping[str, UnitReadings]
    """By step."""
    tallies: Mapping[str, Sequence[Tally]]
    """By step, one for each variable."""
    rejects: pa.Table
    """`line`, `reason`, `detail` and `_unit`."""
    notes: tuple[str, ...]
    lines: FileLines
    numbers: NumberReader

    @property
    def shown(self) -> dict[str, str]:
        """See `TextTable.shown`."""
        found = {"decimal": self.numbers.decimal, "date_order": self.lines.times.order}
        return {key: value for key, value in found.items() if value}


def interpret(table: TextTable, file: str, config: Config, source: str) -> Interpretation:
    """Raises `RefusedFileError` if the file lacks a key column, is ambiguous or contradicts itself."""
    settings = config.sources[source]
    steps = config.steps_of(source)
    lines = FileLines(table, file, settings, config.partitions.timezone)
    lines.read_ahead()
    for name in settings.unit:  # A lacking key is the first thing to report.
        lines.label(name, "unit")
    if settings.value:
        columns = {step: [lines.column(settings.value, "value")] for step in steps}
    else:
        columns = {step: _wide_columns(table, config, step) for step in steps}
    numbers = NumberReader(table, dict.fromkeys(name for names in columns.values() for name in names), settings)

    named = ~lines.variables.where(pc.equal(lines.variables.texts, "")) if settings.value else np.ones(len(table), bool)
    timed = lines.times.instants != NO_TIME
    rejected = np.zeros(len(table), bool)
    notes = list(lines.times.notes)
    readings = {}
    tallies = {}
    for name, step in steps.items():
        selected = lines.selected_by(step)
        usable = lines.keyed & named
        if settings.time and not step.units_from:  # Otherwise the unit's time comes from the other step.
            usable &= timed
        rejected |= selected & ~usable
        gatherer = UnitGatherer(lines, selected & usable, config, name)
        if settings.value:
            readings[name], tallies[name] = gatherer.long(numbers, columns[name][0])
        else:
            readings[name], tallies[name] = gatherer.wide(numbers, columns[name])
        notes += gatherer.notes
    if settings.time and table.shown is None and rejected.any() and not timed.any():
        _refuse_unknown_times(lines)
    rejects = pa.concat_tables(_rejects(lines, rejected, named))
    return Interpretation(readings, tallies, rejects, tuple(dict.fromkeys(notes)), lines, numbers)


def _wide_columns(table: TextTable, config: Config, step: str) -> list[str]:
    named = (column for key, column in config.named_columns(config.steps[step].source) if key.startswith("sources."))
    taken = {*map(fold, (*named, *config.steps[step].where, *config.columns_of(step).labels)), *RESERVED_NAMES}
    return [name for name in table.names if fold(name) not in taken and config.steps[step].selects(name)]


def _time_texts(lines: FileLines, rows: np.ndarray) -> pa.Array:
    parts = [pick(lines.table.cells[lines.column(name, "time")], rows) for name in lines.source.time]
    codes, texts = distinct_labels(pc.binary_join_element_wise(*parts, " ", null_handling="replace"))
    return texts.take(codes)


def _refuse_unknown_times(lines: FileLines) -> None:
    """If several times are there and none can be read, the spelling is at fault and not the rows."""
    texts = _time_texts(lines, np.arange(min(len(lines.table), 1000))).to_pylist()
    if len(set(texts) - {""}) > 1:
        row = next(at for at, text in enumerate(texts) if text)
        raise RefusedFileError(
            f'line {lines.table.lines[row]}, column "{lines.source.time[0]}": neither "{texts[row]}" nor any other '
            'time in the file can be read. Give their spelling, such as time_format = "%d/%m/%Y %H:%M".'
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

"""Applies the config to one file's text: the readings of each step, and the lines that no step can use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from fabdata.config import Config
from fabdata.loading.gathering import UnitGatherer
from fabdata.loading.lines import FileLines
from fabdata.loading.selection import FileSelection
from fabdata.loading.traces.gathering import TraceGatherer
from fabdata.loading.traces.visits import visits_in
from fabdata.loading.unit_readings import UnitReadings
from fabdata.readers.numbers import NumberReader
from fabdata.readers.table import TextTable
from fabdata.readings import Tally


@dataclass(frozen=True)
class Interpretation:
    readings: Mapping[str, UnitReadings]
    """By step."""
    tallies: Mapping[str, Sequence[Tally]]
    """By step, one for each variable."""
    visits: Mapping[str, pa.Table]
    """By step of another source that has `during`: what `visits_in` gives."""
    rejects: pa.Table
    """`line`, `reason`, `detail` and `_unit`."""
    notes: tuple[str, ...]
    lines: FileLines
    numbers: NumberReader

    @property
    def shown(self) -> dict[str, str]:
        """See `TextTable.shown`."""
        found = {"decimal": self.numbers.decimal, "date_order": self.lines.times.order}
        found |= self.lines.times.repeats.shown if self.lines.times.repeats else {}
        return {key: value for key, value in found.items() if value} | dict(self.lines.prepared.shown)


def interpret(table: TextTable, file: str, config: Config, source: str) -> Interpretation:
    """Raises `RefusedFileError` if the file lacks a key column, is ambiguous or contradicts itself."""
    selection = FileSelection(table, file, config, source)
    lines = selection.lines
    notes = [*lines.prepared.notes, *lines.times.notes]
    readings = {}
    tallies = {}
    for step in config.steps_of(source):
        gatherer = TraceGatherer(selection, step) if lines.source.layout == "trace" else UnitGatherer(selection, step)
        readings[step], tallies[step] = gatherer.gather()
        notes += gatherer.notes
    visits = {}
    for step, during in config.steps_during(source).items():
        visits[step], more_notes = visits_in(lines, during, config.partitions.timezone)
        notes += more_notes
    notes += selection.numbers.notes
    rejects = selection.rejects()
    return Interpretation(readings, tallies, visits, rejects, tuple(dict.fromkeys(notes)), lines, selection.numbers)

"""The samples that a step takes from one file or from several, in no particular order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.sources import PATH_COLUMN
from fabdata.errors import RefusedFileError
from fabdata.loading.lines import CodedTexts
from fabdata.loading.selection import FileSelection
from fabdata.names import fold
from fabdata.readers.table import distinct_labels, distinct_texts, pick
from fabdata.readings import Numbers

_LONG = ""  # The one column of a file with a row per reading.


@dataclass(frozen=True)
class SampleCells:
    numbers: Numbers
    words: np.ndarray | None = None
    """The text of each flagged cell, as objects. None if no cell is flagged."""

    def __getitem__(self, rows: np.ndarray | slice) -> "SampleCells":
        return SampleCells(self.numbers[rows], None if self.words is None else self.words[rows])


@dataclass(frozen=True)
class Samples:
    """Every array has an entry for each row."""

    units: CodedTexts
    """Under `during` there is no unit yet, and these are the texts of `same`."""
    times: np.ndarray
    ranks: np.ndarray
    """The precedence of the row's file."""
    phases: CodedTexts
    labels: Mapping[str, CodedTexts]
    """By their names in the source."""
    columns: Mapping[str, SampleCells]
    sensors: CodedTexts | None
    """With a row per reading: the sensor that the row's one cell is of."""

    def sensor_names(self) -> list[str]:
        return list(self.columns) if self.sensors is None else self.sensors.texts.to_pylist()

    def by_sensor(self, rows: np.ndarray | slice) -> list[tuple[SampleCells, np.ndarray | None]]:
        """For each of `sensor_names`: its column, and its positions among `rows`, or None for all of them."""
        if self.sensors is None:
            return [(cells, None) for cells in self.columns.values()]
        codes = self.sensors.codes[rows]
        ends = np.cumsum(np.bincount(codes, minlength=len(self.sensors.texts)))
        small = codes.astype(np.uint16) if len(ends) < 2**16 else codes  # NumPy sorts these by radix.
        return [(self.columns[_LONG], own) for own in np.split(np.argsort(small, kind="stable"), ends)[:-1]]


def samples_of(selection: FileSelection, step: str, taken: np.ndarray, rank: int = 0) -> Samples:
    """The lines that `taken` marks. Raises `RefusedFileError` for an ambiguous number or a lacking column."""
    lines = selection.lines
    source = lines.source
    rows = slice(None) if taken.all() else np.flatnonzero(taken)
    count = int(taken.sum())
    labels = {
        name: CodedTexts(*lines.label(name, "groups").among(rows))
        for name in selection.config.own_labels(step)
        if name != PATH_COLUMN and lines.has(name)
    }
    phases = CodedTexts.blank(count)
    if source.phase:
        phases = _as_phases(CodedTexts(*lines.label(source.phase, "phase").among(rows)))
    units = lines.joined(source.during.same, "during.same") if source.during else lines.units
    return Samples(
        units=CodedTexts(*units.among(rows)),
        times=lines.times.instants[rows],
        ranks=np.full(count, rank, np.int32),
        phases=phases,
        labels=labels,
        columns={_LONG if source.value else name: _cells(selection, name)[rows] for name in selection.columns[step]},
        sensors=CodedTexts(*lines.variables.among(rows)) if source.value else None,
    )


def samples_of_units(selection: FileSelection, step: str, units: pa.Array | None, rank: int = 0) -> Samples:
    """As `samples_of`, of the lines that the step takes: those of `units` alone, if they are given."""
    taken = selection.taken(step)
    return samples_of(selection, step, taken if units is None else taken & selection.lines.of_units(units), rank)


def joined_samples(parts: Sequence[Samples]) -> Samples:
    """One after the other. A column that a part lacks is blank there."""
    if len(parts) == 1:
        return parts[0]
    sizes = [len(part.times) for part in parts]
    labels = {
        name: _joined_texts([part.labels.get(name) or CodedTexts.blank(len(part.times)) for part in parts])
        for name in dict.fromkeys(name for part in parts for name in part.labels)
    }
    folded = [{fold(name): cells for name, cells in part.columns.items()} for part in parts]
    spelled = {fold(name): name for part in parts for name in part.columns}
    sensors = [part.sensors for part in parts if part.sensors is not None]
    return Samples(
        units=_joined_texts([part.units for part in parts]),
        times=np.concatenate([part.times for part in parts]),
        ranks=np.concatenate([part.ranks for part in parts]),
        phases=_joined_texts([part.phases for part in parts]),
        labels=labels,
        columns={name: _joined_cells([each.get(key) for each in folded], sizes) for key, name in spelled.items()},
        sensors=_joined_texts(sensors).folded() if sensors else None,
    )


def _cells(selection: FileSelection, column: str) -> SampleCells:
    table = selection.lines.table
    try:
        numbers = selection.numbers.read(column)
    except RefusedFileError:
        if selection.lines.source.value or selection.numbers.tally(column).numeric:
            raise
        return SampleCells(Numbers.blank(len(table)))  # A column of remarks is no reason to refuse the file.
    flagged = np.flatnonzero(numbers.flagged)
    if not len(flagged):
        return SampleCells(numbers)
    codes, texts = distinct_labels(pick(table.cells[column], flagged))
    words = np.empty(len(table), object)
    words[flagged] = texts.to_numpy(zero_copy_only=False)[codes]
    return SampleCells(numbers, words)


def _as_phases(labels: CodedTexts) -> CodedTexts:
    """A logger writes its step as 4 in one file and as 4.0 in the next."""
    codes, texts = distinct_texts(pc.replace_substring_regex(labels.texts, r"^(-?[0-9]+)[.,]0+$", r"\1"))
    return CodedTexts(codes[labels.codes], texts)


def _joined_texts(parts: Sequence[CodedTexts]) -> CodedTexts:
    merged, texts = distinct_texts(pa.concat_arrays([part.texts for part in parts]))
    offsets = np.cumsum([0, *(len(part.texts) for part in parts)])
    codes = [merged[offset:][part.codes] for part, offset in zip(parts, offsets, strict=False)]
    return CodedTexts(np.concatenate(codes), texts)


def _joined_cells(parts: Sequence[SampleCells | None], sizes: Sequence[int]) -> SampleCells:
    whole = [part or SampleCells(Numbers.blank(size)) for part, size in zip(parts, sizes, strict=True)]
    values = np.concatenate([part.numbers.values for part in whole])
    states = np.concatenate([part.numbers.states for part in whole])
    if all(part.words is None for part in whole):
        return SampleCells(Numbers(values, states))
    words = [np.empty(len(part.numbers.values), object) if part.words is None else part.words for part in whole]
    return SampleCells(Numbers(values, states), np.concatenate(words))

"""Reads the samples of some units back from `raw`, where no one file has them all."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import pyarrow as pa

from fabdata.config import Config
from fabdata.errors import RefusedFileError
from fabdata.loading.packing import BLOCK_LINES, EVERY_LINE, LineRanges, by_section, within
from fabdata.loading.quality import ROLES as QUALITY_ROLES
from fabdata.loading.raw import RawTable
from fabdata.loading.selection import FileSelection
from fabdata.loading.traces.samples import Samples, joined_samples, samples_of_units
from fabdata.loading.traces.sections import is_in_sections
from fabdata.readers.companions import says
from fabdata.readers.table import TextTable
from fabdata.sql import Connection
from fabdata.warehouse.catalog import StoredFile

LineRange = tuple[int, int, int]
"""A file's id, and a first and a last line."""

_BATCH_BLOCKS = 32


class RawReader:
    """`files` are the step's, in order of precedence."""

    def __init__(self, con: Connection, config: Config, step: str, files: Sequence[StoredFile]) -> None:
        self._config = config
        self._step = step
        self._source = config.source_of(step)
        self._raw = RawTable(con, config.steps[step].source)
        self._files = {file.id: file for file in files}
        self._rank = {file.id: rank for rank, file in enumerate(files)}

    def samples(self, ranges: Collection[LineRange], units: pa.Array | None) -> Samples:
        """The step's samples in these lines, of `units` alone if they are given. There must be a range."""
        by_file: dict[int, list[tuple[int, int]]] = {}
        for file_id, first, last in ranges:
            by_file.setdefault(file_id, []).append((first, last))
        parts = []
        for file_id in sorted(by_file, key=self._rank.__getitem__):
            try:
                parts.append(self.samples_in(file_id, units, () if self._must_be_whole(file_id) else by_file[file_id]))
            except RefusedFileError:  # Only the rest of the file settles how these lines are to be read.
                parts.append(self.samples_in(file_id, units))
        return joined_samples(parts)

    def _must_be_whole(self, file_id: int) -> bool:
        """Lines that are all bad, with the code 0, do not show that their column says which readings are good."""
        file = self._files[file_id]
        source = self._source
        if file.shown is not None or source.quality is not None:
            return False
        return any(says(name, *QUALITY_ROLES) for name in source.names or file.columns)

    def samples_in(self, file_id: int, units: pa.Array | None, lines: LineRanges = ()) -> Samples:
        """As `samples`, of one file: from these ranges of its lines, or from all."""
        file = self._files[file_id]
        parts = [lines]
        if is_in_sections(self._source, file.rows, len(file.columns)):
            parts = by_section(file.rows, len(file.columns), lines or EVERY_LINE)
        selections = (self.selection(file_id, self.text(file_id, own)) for own in parts)
        return joined_samples([samples_of_units(each, self._step, units, self._rank[file_id]) for each in selections])

    def text(self, file_id: int, lines: LineRanges = ()) -> TextTable:
        file = self._files[file_id]
        names = self._source.names if len(self._source.names) == len(file.columns) else file.columns
        if not lines:
            return self._raw.read(file, names)
        blocks = {block for first, last in lines for block in _blocks(first, last)}
        return within(self._raw.read(file, names, blocks), lines)

    def selection(self, file_id: int, table: TextTable) -> FileSelection:
        file = self._files[file_id]
        name = file.place if self._source.rolling else file.name
        return FileSelection(table, name, self._config, self._config.steps[self._step].source)


def in_batches(ranges: Mapping[str, Collection[LineRange]]) -> Iterator[tuple[list[str], set[LineRange]]]:
    """Cuts the units, in their order, into batches whose lines fit in memory. Each comes with its ranges."""
    units: list[str] = []
    together: set[LineRange] = set()
    blocks: set[tuple[int, int]] = set()
    for unit, own in ranges.items():
        needed = {(file_id, block) for file_id, first, last in own for block in _blocks(first, last)}
        if len(blocks) >= _BATCH_BLOCKS and not needed <= blocks:
            yield units, together
            units = []
            together = set()
            blocks = set()
        units.append(unit)
        together.update(own)
        blocks |= needed
    if units:
        yield units, together


def _blocks(first: int, last: int) -> range:
    return range(first // BLOCK_LINES, last // BLOCK_LINES + 1)

"""What a file's lines are about: their unit, time, labels and, in a long file, their variable."""

from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config import Source, Step
from fabdata.config.operations import Partitions
from fabdata.config.own_names import column_name
from fabdata.config.sources import FILE_COLUMN, LINE_COLUMN
from fabdata.errors import RefusedFileError
from fabdata.loading.elapsed import after_seconds, read_seconds
from fabdata.loading.preparation import places_in_use, prepare_for
from fabdata.loading.slots import slot_names, slot_starts
from fabdata.names import fold, suggest, tidy
from fabdata.readers.table import THREADS, TextTable, as_mask, distinct_labels
from fabdata.readers.times import NO_TIME, Times, read_times
from fabdata.warehouse.step_rows import UNIT_SEPARATOR

_NO_KEY = r"(?i)^(#(n/a|nv|ref!|value!|name\?))?$"
_WORTH_THREADS = 100_000


@dataclass(frozen=True)
class CodedTexts:
    """A text for each line, as a position among the distinct texts."""

    codes: np.ndarray
    texts: pa.Array

    @classmethod
    def blank(cls, count: int) -> "CodedTexts":
        return cls(np.zeros(count, np.int32), pa.array([""] if count else [], pa.string()))

    def folded(self) -> "CodedTexts":
        """With texts that differ in case or spacing alone as one, under its first spelling."""
        merged, distinct = pd.factorize(np.array([fold(text) for text in self.texts.to_pylist()], object))
        if len(distinct) == len(merged):
            return self
        return CodedTexts(merged.astype(np.int32)[self.codes], self.texts.take(np.unique(merged, return_index=True)[1]))

    def where(self, holds: pa.Array | Sequence[bool]) -> np.ndarray:
        """Which lines have one of the texts for which `holds` is true."""
        truths = as_mask(holds) if isinstance(holds, pa.Array) else np.array(holds, bool)
        return np.full(len(self.codes), truths.any()) if truths.all() or not truths.any() else truths[self.codes]

    def among(self, rows: np.ndarray | slice) -> tuple[np.ndarray, pa.Array]:
        """The codes of some lines, renumbered without holes, and the texts that they stand for."""
        codes = self.codes[rows]
        is_used = np.zeros(len(self.texts), bool)
        is_used[codes] = True
        if is_used.all():
            return codes, self.texts
        return (np.cumsum(is_used, dtype=np.int32) - 1)[codes], self.texts.filter(is_used)

    def at(self, row: int) -> str:
        return str(self.texts[self.codes[row]].as_py())


class FileLines:
    """`file` is what `_file` holds. A column that is lacking raises `RefusedFileError`.

    `named` and `variables` are as `prepare_for` takes them.
    """

    def __init__(
        self,
        table: TextTable,
        file: str,
        source: Source,
        calendar: Partitions,
        named: Collection[str] = (),
        variables: Collection[str] = (),
    ) -> None:
        self.as_read = table
        self.prepared = prepare_for(source, table, named, variables)
        self.table = self.prepared.table
        self.source = source
        self._file = file
        self._calendar = calendar
        self._spelled = {fold(name): name for name in self.table.names}
        self._places = places_in_use(source, table)
        self._places |= {FILE_COLUMN, LINE_COLUMN} - self._spelled.keys()
        self._labels: dict[str, CodedTexts] = {}

    @cached_property
    def rows_as_read(self) -> np.ndarray:
        """For each row of `table`, the row of `as_read` that it comes from."""
        return np.arange(len(self.table)) if self.prepared.stack is None else self.prepared.stack.rows

    def read_ahead(self) -> None:
        """Works through the columns side by side, which Arrow lets threads do. Any fault shows when they are used."""
        if len(self.table) >= _WORTH_THREADS:
            with ThreadPoolExecutor(THREADS) as pool:
                pool.submit(lambda: self.times)
                for name in dict.fromkeys((*self.source.unit, *self.source.variable, *self.source.groups)):
                    pool.submit(self.label, name, "")

    def has(self, name: str) -> bool:
        return fold(name) in self._spelled or name in self._places

    def column(self, name: str, key: str) -> str:
        """The file's spelling of the column that the config's `key` names."""
        if fold(name) not in self._spelled:
            raise RefusedFileError(f'it has no column "{name}", which `{key}` names. {suggest(name, self.table.names)}')
        return self._spelled[fold(name)]

    def label(self, name: str, key: str) -> CodedTexts:
        """The column that the config's `key` names, as tidied text."""
        if name not in self._labels:
            if name not in self._places:
                coded = CodedTexts(*distinct_labels(self.table.cells[self.column(name, key)]))
            elif name == FILE_COLUMN:
                coded = CodedTexts(np.zeros(len(self.table), np.int32), pa.array([tidy(self._file)]))
            else:
                numbers = pa.array(self.as_read.lines).cast(pa.string())
                coded = CodedTexts(*CodedTexts(self.rows_as_read.astype(np.int32), numbers).among(slice(None)))
            self._labels[name] = coded
        return self._labels[name]

    @cached_property
    def units(self) -> CodedTexts:
        keys = [self._key(name) for name in self.source.unit]
        if self.source.every:
            codes, starts = pd.factorize(self.slots)
            keys.append(CodedTexts(codes.astype(np.int32), slot_names(starts, self.source.every)))
        return _side_by_side(keys or [CodedTexts.blank(len(self.table))])

    def _key(self, name: str) -> CodedTexts:
        """A time that is a key must tell apart the two passes through an hour that the clocks repeat."""
        key = self.label(name, "unit")
        if fold(name) not in map(fold, self.source.time[-1:]) or self.times.repeats is None:
            return key
        texts = pa.concat_arrays([key.texts, pc.binary_join_element_wise(key.texts, "(again)", " ")])
        codes = key.codes + (self.times.repeats.shifts > 0) * np.int32(len(key.texts))
        return CodedTexts(*CodedTexts(codes, texts).among(slice(None)))

    @cached_property
    def slots(self) -> np.ndarray:
        """When each line's slot began. Without `every`, the line's own time."""
        instants = self.times.instants
        if not self.source.every:
            return instants
        return slot_starts(instants, self.source.every, self._calendar, self.source.early)

    def of_units(self, units: pa.Array) -> np.ndarray:
        """Marks the lines of these units."""
        return self.units.where(pc.is_in(self.units.texts, units))

    @cached_property
    def keyed(self) -> np.ndarray:
        """A failed lookup in a spreadsheet is no key. NA and - are keys, as written."""
        keys = (self.label(name, "unit") for name in self.source.unit)
        lacking = (key.where(pc.match_substring_regex(key.texts, _NO_KEY)) for key in keys)
        return ~reduce(np.logical_or, lacking, np.zeros(len(self.table), bool))

    @cached_property
    def variables(self) -> CodedTexts:
        """Spellings that differ in case or spacing alone are one variable, named by the commonest."""
        joined = self.joined(self.source.variable, "variable")
        parts = (text.split(UNIT_SEPARATOR) for text in joined.texts.to_pylist())
        names = [" ".join("_".join(filter(None, each)).split()) if each[0] else "" for each in parts]
        names = [column_name(name, self.source) for name in names]
        merged, folded = pd.factorize(np.array([fold(name) for name in names], object))
        if len(folded) == len(names):
            return CodedTexts(joined.codes, pa.array(names, pa.string()))
        by_use = np.argsort(-np.bincount(joined.codes), kind="stable")
        commonest = by_use[np.unique(merged[by_use], return_index=True)[1]]
        return CodedTexts(merged.astype(np.int32)[joined.codes], pa.array(names, pa.string()).take(commonest))

    @cached_property
    def times(self) -> Times:
        source = self.source
        if source.time:
            columns = [self.column(name, "time") for name in source.time]
            times = read_times(self.table, columns, source, self._calendar.timezone)
        else:
            times = Times(np.broadcast_to(np.int64(0 if source.elapsed else NO_TIME), len(self.table)))
        if not source.elapsed:
            return times
        seconds = read_seconds(self.table, self.column(source.elapsed, "elapsed"), source)
        return replace(times, instants=after_seconds(times.instants, seconds))

    def selected_by(self, step: Step) -> np.ndarray:
        """The lines that a step's `where` and, in a long file, its `columns` take. A nameless reading is anyone's."""
        selected = np.ones(len(self.table), bool)
        for name, labels in step.where.items():
            column = self.label(name, "where")
            selected &= column.where(pc.is_in(column.texts, pa.array(map(tidy, labels), pa.string())))
        if self.source.layout == "long":
            selected &= self.variables.where(
                [not name or step.selects(name) for name in self.variables.texts.to_pylist()]
            )
        return selected

    def texts(self, column: str, rows: np.ndarray) -> list[str]:
        """Some cells as they were read, for a message."""
        return [tidy(self.table.cells[column][int(row)].as_py() or "") for row in rows]

    def joined(self, names: Sequence[str], key: str) -> CodedTexts:
        """The columns that the config's `key` names, joined as a unit's keys are. Blank if there are none."""
        return _side_by_side([self.label(name, key) for name in names] or [CodedTexts.blank(len(self.table))])


def _side_by_side(columns: Sequence[CodedTexts]) -> CodedTexts:
    joined, *others = columns
    for other in others:
        size = max(len(other.texts), 1)
        paired = joined.codes * np.int64(size) + other.codes
        # A unit's lines are mostly together, so only the first of each run is looked up.
        starts = np.flatnonzero(np.concatenate([[True], paired[1:] != paired[:-1]])[: len(paired)])
        codes, pairs = pd.factorize(paired[starts])
        codes = np.repeat(codes.astype(np.int32), np.diff(starts, append=len(paired)))
        halves = joined.texts.take(pairs // size), other.texts.take(pairs % size)
        joined = CodedTexts(codes, pc.binary_join_element_wise(*halves, UNIT_SEPARATOR))
    return joined

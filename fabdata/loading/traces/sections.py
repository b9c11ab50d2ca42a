"""Interprets a trace that is too large to be held unpacked, a section of its blocks at a time.

A unit that lies in one section has its row from there. The samples of the others are read once more, together.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config import Config, Source
from fabdata.errors import RefusedFileError
from fabdata.loading.incoming import IncomingFile
from fabdata.loading.interpretation import Interpretation, interpret
from fabdata.loading.packing import LineRanges, PackedTable, by_section, pack, section_count
from fabdata.loading.selection import FileSelection
from fabdata.loading.traces.samples import joined_samples, samples_of_units
from fabdata.loading.traces.summary import summarise
from fabdata.loading.unit_readings import UnitReadings, lists_of
from fabdata.names import fold
from fabdata.readers import sections
from fabdata.readers.files import refusing_on_failure
from fabdata.readers.numbers import NumberReader
from fabdata.readers.table import TextTable
from fabdata.readings import Numbers, Tally
from fabdata.warehouse.step_rows import UNIT_SEPARATOR

_SECTIONS_A_BATCH = 3
"""Samples take less room than their text, so those of this many sections can be summarised at once."""
_MOST_BATCHES_A_UNIT = 3


@dataclass(frozen=True)
class _Section:
    """An `Interpretation` without its text."""

    readings: Mapping[str, UnitReadings]
    tallies: Mapping[str, Sequence[Tally]]
    visits: Mapping[str, pa.Table]
    rejects: pa.Table
    notes: tuple[str, ...]
    shown: Mapping[str, str]
    rows_of_units: Counter[str]


def is_in_sections(source: Source, rows: int, columns: int) -> bool:
    """Whether a file of this size is interpreted in sections. A rolling file's rows are compared all at once."""
    return source.layout == "trace" and not source.rolling and section_count(rows, columns) > 1


def read_trace(file: IncomingFile, source: Source, expected: Sequence[str]) -> TextTable | PackedTable:
    """As `file.read`, but packed if it `is_in_sections`. Raises `RefusedFileError` if it could not be held."""
    if source.rolling and not source.url_env:
        sections.check_fits_whole(file.path, "rolling")
    if source.rolling or source.url_env:
        tables = iter([file.read(source, expected)])
    else:
        tables = _unchanged_sections(file, source, expected)
    first, *second = itertools.islice(tables, 2)
    if not (second or is_in_sections(source, len(first), len(first.names))):
        return first
    with refusing_on_failure():
        packed = pack(itertools.chain([first], second, tables))
        return packed if is_in_sections(source, len(packed), len(packed.names)) else packed.text()


def _unchanged_sections(file: IncomingFile, source: Source, expected: Sequence[str]) -> Iterator[TextTable]:
    yield from sections.read_sections(file.path, source, expected)
    file.check_unchanged()


def interpret_sections(packed: PackedTable, file: str, config: Config, source: str) -> Interpretation:
    """As `interpret` would the whole text, though its `lines` and `numbers` are of a table with no rows.

    That table's `shown` is what the sections showed, without which some of their lines could not be read again.

    Raises:
        RefusedFileError: As `interpret` does; or the sections differ in notation, or one unit would fill the memory.
    """

    def section(ranges: LineRanges, shown: Mapping[str, str] | None) -> _Section:
        return _without_text(interpret(replace(packed.text(ranges), shown=shown), file, config, source))

    def selection(ranges: LineRanges) -> FileSelection:
        return FileSelection(replace(packed.text(ranges), shown=shown), file, config, source)

    found, shown = _in_one_notation(section, by_section(len(packed), len(packed.names)), config.sources[source])
    rows_of_units: Counter[str] = Counter()
    for each in found:
        rows_of_units.update(each.rows_of_units)
    readings = {}
    tallies = {}
    for step in config.steps_of(source):
        parts = [each.readings[step] for each in found]
        ranges = _ranges_of_units(parts)
        spread = [unit for unit, own in ranges.items() if len(own) > 1]
        whole = []
        # Under `during` the rows stand for hours, and hold nothing but their lines.
        for batch in () if config.sources[source].during else _batches(spread, rows_of_units, len(packed.names)):
            lines = by_section(len(packed), len(packed.names), [own for unit in batch for own in ranges[unit]])
            units = pa.array(batch, pa.string())
            samples = joined_samples([samples_of_units(selection(own), step, units) for own in lines])
            whole.append(summarise(config, step, samples))
        variables, tallies[step] = _variables(parts, [each.tallies[step] for each in found])
        readings[step] = _joined([*parts, *whole], variables, ranges)
    empty = interpret(replace(packed.head, shown=shown), file, config, source)
    return replace(
        empty,
        readings=readings,
        tallies=tallies,
        visits={step: pa.concat_tables(each.visits[step] for each in found) for step in empty.visits},
        rejects=pa.concat_tables(each.rejects for each in found),
        notes=tuple(dict.fromkeys(note for each in found for note in each.notes)),
    )


def _without_text(found: Interpretation) -> _Section:
    lines = found.lines
    if found.numbers.is_plain:  # No number needs the decimal mark, and to look for it takes longer than all the rest.
        found = replace(found, numbers=NumberReader(lines.table, (), lines.source))
    shown = dict(found.shown)
    if len(lines.source.time) == 2:
        clock = lines.table.cells[lines.column(lines.source.time[1], "time")]
        if pc.all(pc.utf8_is_digit(clock)).as_py():  # Only beside 101500 is 1500 a quarter past midnight.
            shown["time"] = "seconds" if pc.max(pc.binary_length(clock)).as_py() > 4 else "minutes"
    rows = Counter(dict(zip(lines.units.texts.to_pylist(), np.bincount(lines.units.codes).tolist(), strict=True)))
    return _Section(found.readings, found.tallies, found.visits, found.rejects, found.notes, shown, rows)


def _in_one_notation(
    section: Callable[[LineRanges, Mapping[str, str] | None], _Section], every: Sequence[LineRanges], source: Source
) -> tuple[list[_Section], dict[str, str]]:
    """Each section on its own, and then once more those that need what the others showed."""
    alone: dict[int, _Section] = {}
    refusals = []
    shown: dict[str, str] = {}
    for at, ranges in enumerate(every):
        try:
            alone[at] = section(ranges, None)
        except RefusedFileError as error:
            refusals.append(str(error))
            continue
        for key, value in alone[at].shown.items():
            is_stated = key == "decimal" and source.decimal
            if shown.setdefault(key, value) != value and not is_stated:
                raise RefusedFileError(
                    f'its lines from {ranges[0][0]} on show "{value}" for `{key}`, and earlier ones "{shown[key]}". '
                    "Set `decimal`, `date_order` or `time_format` as they apply, or split the file."
                )
    if not alone:
        raise RefusedFileError(refusals[0])
    is_settled = [at in alone and alone[at].shown.keys() == shown.keys() for at in range(len(every))]
    return [alone[at] if is_settled[at] else section(ranges, shown) for at, ranges in enumerate(every)], shown


def _ranges_of_units(parts: Sequence[UnitReadings]) -> dict[str, list[tuple[int, int]]]:
    """Each unit's first and last line, in every section that has it."""
    ranges = defaultdict(list)
    for part in parts:
        assert part.lines is not None
        for unit, (first, last) in zip(part.units.to_pylist(), part.lines.to_pylist(), strict=True):
            ranges[unit].append((first, last))
    return ranges


def _batches(units: Sequence[str], rows_of_units: Mapping[str, int], width: int) -> Iterator[list[str]]:
    most_rows = _SECTIONS_A_BATCH * sections.SECTION_CELLS // width
    batch: list[str] = []
    rows = 0
    for unit in units:
        if rows_of_units[unit] > _MOST_BATCHES_A_UNIT * most_rows:
            raise RefusedFileError(
                f'the unit "{unit.replace(UNIT_SEPARATOR, "/")}" has {rows_of_units[unit]:,} lines, which are too many '
                "to summarise at once. Check `unit`, or cut it into slots of time with `every`."
            )
        if batch and rows + rows_of_units[unit] > most_rows:
            yield batch
            batch = []
            rows = 0
        batch.append(unit)
        rows += rows_of_units[unit]
    if batch:
        yield batch


def _variables(parts: Sequence[UnitReadings], tallies: Sequence[Sequence[Tally]]) -> tuple[list[str], list[Tally]]:
    """Those of all the sections, and each one's tallies added up."""
    spelled: dict[str, str] = {}
    counts: dict[str, np.ndarray] = {}
    for part, own in zip(parts, tallies, strict=True):
        for name, tally in zip(part.variables, own, strict=True):
            spelled.setdefault(fold(name), name)
            counts[fold(name)] = counts.get(fold(name), 0) + np.array(astuple(tally))
    return list(spelled.values()), [Tally(*each.tolist()) for each in counts.values()]


def _joined(parts: Sequence[UnitReadings], variables: Sequence[str], ranges: Mapping[str, LineRanges]) -> UnitReadings:
    """A row for each unit of `ranges`, from the last part that has it."""
    column_of = {fold(name): at for at, name in enumerate(variables)}
    row_of = {unit: row for row, unit in enumerate(ranges)}
    cells = Numbers.blank((len(ranges), len(variables)))
    word_of_cell = np.zeros(cells.states.shape, np.int32)  # A position among the words of all the parts.
    origins = np.zeros(len(ranges), np.int64)  # Likewise, among their rows.
    rows_before = 0
    words_before = 0
    for part in parts:
        rows = np.array([row_of[unit] for unit in part.units.to_pylist()], np.int64)
        columns = np.array([column_of.get(fold(name), -1) for name in part.variables], np.int64)
        target = np.ix_(rows, columns[columns >= 0])
        cells[rows] = Numbers.blank(1)
        cells[target] = part.cells[:, columns >= 0]
        flagged = part.cells.flagged
        word_of_cell[target] = (words_before + np.cumsum(flagged).reshape(flagged.shape) - 1)[:, columns >= 0]
        origins[rows] = rows_before + np.arange(len(rows))
        rows_before += len(rows)
        words_before += len(part.words)
    lines = pa.array([line for own in ranges.values() for line in (own[0][0], own[-1][1])], pa.int32())
    labels = zip(*(part.labels for part in parts), strict=True)
    return UnitReadings(
        units=pa.array(list(ranges), pa.string()),
        times=np.concatenate([part.times for part in parts])[origins],
        labels=[pa.concat_arrays(columns).take(origins) for columns in labels],
        variables=variables,
        cells=cells,
        words=pa.concat_arrays([part.words for part in parts]).take(word_of_cell[cells.flagged]),
        lines=lists_of(lines, np.full(len(ranges), 2)),
        passes=np.concatenate([part.pass_counts for part in parts])[origins],
    )

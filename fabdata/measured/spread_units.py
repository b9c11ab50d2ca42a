"""Units whose lines lie in several files, where the files' rows cannot just be laid over each other.

The mean of a trace is not that of its last file, and neither is a sum. Such a unit is worked out again from `raw`.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config import Config
from fabdata.errors import RefusedFileError
from fabdata.loading.gathering import UnitGatherer
from fabdata.loading.repeats import settle
from fabdata.loading.traces.samples import Samples, joined_samples
from fabdata.loading.traces.summary import summarise
from fabdata.loading.unit_readings import UnitReadings
from fabdata.measured.rereading import LineRange, RawReader, in_batches
from fabdata.readers.database_rows import as_text_table
from fabdata.readers.table import as_mask
from fabdata.readers.times import NO_TIME
from fabdata.readings import Numbers, State
from fabdata.sql import Connection
from fabdata.warehouse.catalog import StoredFile


def with_units_whole(
    con: Connection, config: Config, step: str, files: Sequence[StoredFile], by_file: Mapping[int, UnitReadings]
) -> list[UnitReadings]:
    """What to merge in place of `by_file`, which is by file id and in order of precedence, as `files` is."""
    source = config.source_of(step)
    as_stored = list(by_file.values())
    is_one_table = bool(source.changed) and not source.rolling
    is_reread = source.layout == "trace" or source.aggregate == "sum" or is_one_table
    may_lack_times = bool(source.time and config.steps[step].units_from)
    if not (is_reread or (may_lack_times and any((file.times == NO_TIME).any() for file in as_stored))):
        return as_stored
    counts = pa.chunked_array([file.units for file in as_stored], pa.string()).value_counts()
    spread = counts.field("values").filter(pc.greater(counts.field("counts"), 1))
    if not len(spread):
        return as_stored
    is_spread = {file_id: as_mask(pc.is_in(file.units, spread)) for file_id, file in by_file.items()}
    parts = {file_id: file.only(is_spread[file_id]) for file_id, file in by_file.items() if is_spread[file_id].any()}
    alone = [file.only(~is_spread[file_id]) for file_id, file in by_file.items()]
    reader = RawReader(con, config, step, files)
    if not is_reread:
        return [*alone, *(_with_times(reader, step, file_id, part) for file_id, part in parts.items())]
    if source.layout == "trace":
        return [*alone, *_summaries(reader, config, step, parts)]
    if is_one_table:
        return [*alone, *_as_one_table(reader, step, parts, spread)]
    samples = joined_samples([reader.samples_in(file_id, spread) for file_id in parts])
    labels_only = [part.without_readings() for part in parts.values()]
    return [*alone, *labels_only, _sums(config, step, files, samples)]


def _with_times(reader: RawReader, step: str, file_id: int, part: UnitReadings) -> UnitReadings:
    """Older warehouses kept no time for a step with `units_from`, and it tells rework from a correction."""
    if (part.times != NO_TIME).any():
        return part
    try:
        again, _ = UnitGatherer(reader.selection(file_id, reader.text(file_id)), step).gather()
    except RefusedFileError:
        return part
    rows = pc.index_in(part.units, again.units).fill_null(-1).to_numpy()
    return replace(part, times=np.append(again.times, NO_TIME)[rows])


def _summaries(
    reader: RawReader, config: Config, step: str, parts: Mapping[int, UnitReadings]
) -> Iterator[UnitReadings]:
    ranges: dict[str, list[LineRange]] = defaultdict(list)
    times = {}
    for file_id, part in parts.items():
        assert part.lines is not None
        for unit, time, (first, last) in zip(part.units.to_pylist(), part.times, part.lines.to_pylist(), strict=True):
            ranges[unit].append((file_id, first, last))
            times[unit] = time
    for units, lines in in_batches({unit: ranges[unit] for unit in sorted(ranges, key=times.__getitem__)}):
        yield summarise(config, step, reader.samples(lines, pa.array(units, pa.string())))


def _as_one_table(
    reader: RawReader, step: str, parts: Mapping[int, UnitReadings], units: pa.Array
) -> list[UnitReadings]:
    """Where a query's rows were cut into pages is no part of their meaning."""
    tables = {file_id: reader.text(file_id) for file_id in parts}
    pages = [reader.selection(at, table).lines for at, table in tables.items()]
    own = [page.as_read.cells.filter(page.of_units(units)) for page in pages]
    # Rows that are all bad, with the code 0, do not show that their column says which readings are good.
    shown = {key: value for page in pages for key, value in page.prepared.shown.items()} or None
    whole = as_text_table(pa.concat_tables(own, promote_options="default"))
    lines = reader.selection(min(parts), whole).lines

    def gathered(some: pa.Array) -> list[UnitReadings]:
        rows = as_text_table(whole.cells.filter(lines.of_units(some)))
        selection = reader.selection(min(parts), replace(rows, shown=shown))
        try:
            return [UnitGatherer(selection, step).gather(is_whole_file=False)[0]]
        except RefusedFileError:
            if len(some) > 1:
                return gathered(some[: len(some) // 2]) + gathered(some[len(some) // 2 :])
        # The unit's rows disagree: the one that changed last wins, and the conflict is counted.
        return [part.only(as_mask(pc.is_in(part.units, some))) for part in parts.values()]

    return gathered(units)


def _sums(config: Config, step: str, files: Sequence[StoredFile], samples: Samples) -> UnitReadings:
    """The files add up. A later one replaces the entries of the same time, as a rolling file's later version does."""
    units = samples.units
    names = samples.sensor_names()
    place_of_rank = pd.factorize(np.array([file.place for file in files], object))[0]
    origins = np.where(samples.times == NO_TIME, place_of_rank[samples.ranks], -1)
    entries = pd.DataFrame({"unit": units.codes, "time": samples.times, "origin": origins, "rank": samples.ranks})
    cells = Numbers.blank((len(units.texts), len(names)))
    words = np.empty(cells.states.shape, object)
    for at, (column, positions) in enumerate(samples.by_sensor(slice(None))):
        rows = np.arange(len(entries)) if positions is None else positions
        own = entries.iloc[rows].assign(is_reading=column.numbers.states[rows] >= State.INVALID)
        own["read_in"] = own["rank"].where(own["is_reading"], -1)
        rows = rows[(own["rank"] >= own.groupby(["unit", "time", "origin"])["read_in"].transform("max")).to_numpy()]
        read = column.numbers[rows]
        if valid := config.steps[step].variable(names[at]).valid:
            is_beyond = (read.values < valid[0]) | (read.values > valid[1])
            read.states[is_beyond & (read.states == State.READ)] = State.INVALID
        chosen, settled = settle(units.codes[rows], read, samples.times[rows], "sum")
        owners = units.codes[rows[chosen]]
        cells[owners, at] = settled
        words[owners, at] = read.values[chosen].astype(str)
        if column.words is not None:
            has_word = settled.states != State.INVALID
            words[owners[has_word], at] = column.words[rows[chosen][has_word]]
    times = pd.Series(samples.times).groupby(units.codes).min().to_numpy()
    labels = [pa.nulls(len(times), pa.string()) for _ in config.own_labels(step)]
    return UnitReadings(units.texts, times, labels, names, cells, pa.array(words[cells.flagged], pa.string()))

"""A visit is a unit's stay in a tool, from which `during` tells whose samples are whose."""

import numpy as np
import pandas as pd
import pyarrow as pa

from fabdata.config.durations import HOUR
from fabdata.config.sources import During
from fabdata.errors import RefusedFileError
from fabdata.loading.lines import CodedTexts, FileLines
from fabdata.names import counted
from fabdata.readers.times import NO_TIME, read_times

HOUR_MARK = "\x1e"
"""Starts the name of an hour that stands in for a unit. No key has a control character."""


def visits_in(lines: FileLines, during: During, zone: str) -> tuple[pa.Table, list[str]]:
    """A file's `unit`, `lot`, `place` (the texts of `same`), `start` and `stop`, and notes on what was left out.

    Raises:
        RefusedFileError: A column is lacking, or its times are ambiguous or all unreadable.
    """
    start, stop = (
        read_times(lines.table, [lines.column(name, f"during.{key}") for name in names], lines.source, zone).instants
        for key, names in (("start", during.start), ("end", during.end))
    )
    has_start = start != NO_TIME
    if lines.table.shown is None and lines.keyed.sum() > 1 and not has_start.any():
        raise RefusedFileError(f'no time in "{during.start[0]}" can be read. Check `during.start` and `time_format`.')
    lot = lines.source.lot
    texts = {
        "unit": lines.units,
        "lot": lines.label(lot, "lot") if lot and lines.has(lot) else CodedTexts.blank(len(start)),
        "place": lines.joined(during.same, "during.same"),
    }
    visits = pa.table({name: each.texts.take(each.codes) for name, each in texts.items()})
    visits = visits.append_column("start", pa.array(start)).append_column("stop", pa.array(np.maximum(start, stop)))
    unbounded = int((lines.keyed & ~(has_start & (stop > start))).sum())
    note = f'{counted(unbounded, "row")} with no time from "{during.start[0]}" to "{during.end[0]}", and so no samples'
    distinct = visits.filter(lines.keyed & has_start).group_by(visits.column_names, use_threads=False).aggregate([])
    return distinct, [note] if unbounded else []


def hours_of(times: np.ndarray) -> CodedTexts:
    """Each time's hour since 1970, after `HOUR_MARK`."""
    codes, hours = pd.factorize(times // HOUR)
    return CodedTexts(codes.astype(np.int32), pa.array([f"{HOUR_MARK}{hour}" for hour in hours], pa.string()))

"""Finds the column, or the two, that say when."""

from dataclasses import replace

import numpy as np

from fabdata.errors import RefusedFileError
from fabdata.guessing.columns import Column, Columns
from fabdata.guessing.hints import is_named, mentions
from fabdata.names import fold, words_of
from fabdata.readers.calendar_text import parse_time, read_clock
from fabdata.readers.durations import names_a_duration
from fabdata.readers.times import NO_TIME, read_times

_SAMPLE = 200
_SURELY_TIME = {"timestamp", "stamp", "tstamp", "date", "datetime", "epoch", "datum", "zeitstempel"}


def time_columns(columns: Columns) -> list[Column]:
    """Every column that holds dates, with or without a time of day. The likeliest for `time` comes first."""
    found = [column for column in columns if column.levels and _holds_dates(column)]

    def doubts(column: Column) -> tuple[bool, ...]:
        is_patchy = bool(column.filled.mean() < 0.95)
        return is_patchy, mentions(column.name, "changed"), not mentions(column.name, "time"), column.levels == 1

    return sorted(found, key=doubts)


def counts_seconds(columns: Columns) -> bool:
    """Whether a timestamp is a number too low to be taken for seconds since 1970 unasked, as in anonymised data."""
    stamps = [each for each in columns if _SURELY_TIME & set(words_of(each.name)) and each.levels and each.is_numeric]
    ranges = [
        np.nanpercentile(numbers, [0, 100]) for each in stamps if np.isfinite(numbers := columns.readings(each)).any()
    ]
    return any(lowest >= 1e8 and highest < 6.3e8 for lowest, highest in ranges)


def with_time_of_day(columns: Columns, date: Column) -> list[Column]:
    """The date's column and, if it has no time of day and another does, that one."""
    stamps = [stamp for text in _sample(date) if (stamp := parse_time(text))]
    is_whole_serial = all(text.isdecimal() and len(text) == 5 for text in _sample(date))
    if any(stamp.clock for stamp in stamps) or not (stamps or is_whole_serial):
        return [date]
    names = columns.table.names
    for column in sorted(columns, key=lambda each: abs(names.index(each.name) - names.index(date.name) - 0.1)):
        texts = _sample(column)
        clocks = sum(_is_time_of_day(text, column.name) for text in texts)
        if column is not date and not names_a_duration(column.name) and texts and clocks >= 0.8 * len(texts):
            return [date, column]
    return [date]


def _is_time_of_day(text: str, name: str) -> bool:
    text = fold(text).removeprefix("1899-12-30 ").removeprefix("1899-12-31 ").removeprefix("1900-01-01 ")
    is_plainly_time = words_of(name) in (("time",), ("zeit",), ("uhrzeit",))
    return (":" in text or (is_plainly_time and text.count(".") == 2)) and read_clock(text) is not None


def _sample(column: Column) -> list[str]:
    return [text for text in column.labels[:_SAMPLE].to_pylist() if text]


def _holds_dates(column: Column) -> bool:
    texts = _sample(column)
    owner = column.owner
    if is_named(column.name, "lot") or is_named(column.name, "unit"):
        return False
    if owner.reading.time_format is None and not column.is_numeric:
        stamps = [stamp for text in texts if (stamp := parse_time(text))]
        return sum(any(day.year > 1904 for day in stamp.days.values()) for stamp in stamps) >= 0.7 * len(texts)
    # A number is a time only by its name. 45,000 under `cycle_time` is no Excel serial.
    words = words_of(column.name)
    if column.is_numeric and not (
        _SURELY_TIME & set(words) or words[-1:] == ("at",) or (len(words) == 1 and mentions(column.name, "time"))
    ):
        return False
    head = replace(
        owner.table, cells=owner.table.cells.select([column.name])[:_SAMPLE], lines=owner.table.lines[:_SAMPLE]
    )
    try:
        read = read_times(head, [column.name], owner.reading, "UTC").instants != NO_TIME
    except RefusedFileError:
        return True
    return bool(np.sum(read) >= max(0.7 * column.filled[:_SAMPLE].sum(), 1))

"""Reads one or more columns of text as instants. One order of day and month holds for a whole file."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.sources import NUMERIC_TIME_FORMATS, Notation
from fabdata.errors import RefusedFileError
from fabdata.names import counted, tidy
from fabdata.readers.calendar_text import ANY_ORDER, ParsedTime, parse_time
from fabdata.readers.repeated_hour import SecondPasses, second_passes
from fabdata.readers.spellings import read_cell
from fabdata.readers.table import TextTable, distinct_texts
from fabdata.readings import State

NO_TIME = np.iinfo(np.int64).min  # NaT's own bits.
_EPOCH = dt.datetime(1970, 1, 1)
_MICROSECOND = dt.timedelta(microseconds=1)
_DAY = 86_400_000_000
_EXCEL_EPOCH = 25_569
# Databases and spreadsheets write 1899, 1900, 1753 or 9999 for "no date".
_EARLIEST, _LATEST = ((dt.datetime(year, 1, 1) - _EPOCH) // _MICROSECOND for year in (1905, 2200))
_PER_SECOND = {"epoch_s": 1, "epoch_ms": 10**3, "epoch_us": 10**6, "epoch_ns": 10**9}
# 1990 to 2039: narrow enough to keep out yymmddhhmm and the like.
_LIKELY = {"excel": (20_000, 80_000)} | {name: (6.3e8 * per, 2.2e9 * per) for name, per in _PER_SECOND.items()}
_MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?$")
_DAY_ZERO = re.compile(r"^(1899-12-3[01]|1900-01-01|1970-01-01)[ T]")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Times:
    instants: np.ndarray
    """Microseconds since 1970 in UTC; NO_TIME where the text is blank or unreadable."""
    order: str | None = None
    """The `date_order` that was detected, if the spelling needed one."""
    notes: tuple[str, ...] = ()
    repeats: SecondPasses | None = None
    """Set if the order of the rows told apart the two passes through an hour that the clocks repeat."""


class _AmbiguousTimeError(Exception):
    def __init__(self, text: str, problem: str) -> None:
        self.text = text
        self.problem = problem


def read_times(table: TextTable, names: Sequence[str], notation: Notation, zone: str) -> Times:
    """Each row's instant, from the columns `names` taken together. A time without an offset is in the notation's
    `timezone`, or else in `zone`. In an hour that the clocks repeat, the order of the rows tells the offset if it can.

    Raises:
        RefusedFileError: The order of day and month is ambiguous, or is not the same throughout.
    """
    codes: np.ndarray | slice = slice(None)
    if len(names) == 1 and (at_once := _read_at_once(table.cells[names[0]], notation)):
        micros, in_utc = at_once
        order = None
    else:
        codes, texts = _joined([table.cells[name] for name in names])
        try:
            micros, in_utc, order = _read_texts(texts, notation, (table.shown or {}).get("date_order"))
        except _AmbiguousTimeError as doubt:
            spelled = [tidy(text) for text in texts.to_pylist()]
            line = table.lines[np.argmax(codes == spelled.index(doubt.text))]
            raise RefusedFileError(f'line {line}, column "{names[0]}": "{doubt.text}" {doubt.problem}') from None
    micros = np.where((micros >= _EARLIEST) & (micros < _LATEST), micros, NO_TIME)
    zone = notation.timezone or zone
    local, doubtful = from_local(micros, zone)
    instants = np.where(in_utc, micros, local)[codes]
    doubtful = (doubtful & ~in_utc)[codes]
    notes = []
    passes = second_passes(table, names[0], instants, doubtful, zone) if doubtful.any() else None
    if passes and passes.is_settled.any():
        instants = instants + passes.shifts
        doubtful = doubtful & ~passes.is_settled
        settled = counted(int(passes.is_settled.sum()), "row")
        notes.append(f"{settled} in an hour that the clocks repeat, told apart by their order in the file")
    if count := int(doubtful.sum()):
        notes.append(
            f"{counted(count, 'row')} in an hour that the clocks skip or repeat, read with the offset before the change"
        )
    return Times(instants, order, tuple(notes), passes if passes and passes.is_settled.any() else None)


def _joined(columns: list[pa.ChunkedArray]) -> tuple[np.ndarray, pa.Array]:
    if len(columns) == 1:
        return distinct_texts(columns[0])
    if len(columns) == 2 and pc.all(pc.match_substring_regex(columns[1], "^[0-9]{1,6}$")).as_py():
        # A time of day stored as a number loses its leading zeros: beside 101500, 1500 is a quarter past midnight.
        digits = pc.max(pc.binary_length(columns[1])).as_py()
        columns[1] = pc.utf8_lpad(columns[1], digits + digits % 2, "0") if digits > 2 else columns[1]
    codes, texts = distinct_texts(pc.binary_join_element_wise(*columns, "\0\0", null_handling="replace"))
    return codes, pa.array(
        [_join([tidy(part) for part in text.split("\0\0")]) for text in texts.to_pylist()], pa.string()
    )


def _join(parts: list[str]) -> str:
    """One text from a date's and a time's. A spreadsheet gives the date a midnight, and may give the time a day."""
    if any(read_cell(part).state is State.BLANK for part in parts):
        return ""
    date, *clock = parts
    if len(parts) in (5, 6) and all(part.isdecimal() for part in parts):
        return "-".join(parts[:3]) + " " + ":".join(parts[3:])
    if len(clock) == 1 and ":" in date and parse_time(date) is None:
        date, *clock = reversed(parts)  # The time of day came first.
    if len(clock) == 1 and re.fullmatch(r"0([.,]\d+)?|\d[.,]\d+[eE]-\d+", clock[0]):
        clock = [str(dt.timedelta(seconds=min(round(float(clock[0].replace(",", ".")) * 86_400), 86_399)))]
    if re.fullmatch(r"[2-7]\d{4}([.,]0+)?", date):
        date = (_EPOCH + dt.timedelta(days=int(date[:5]) - _EXCEL_EPOCH)).date().isoformat()
    return " ".join([_MIDNIGHT.sub("", date), *(_DAY_ZERO.sub("", part) for part in clock)])


def _read_at_once(texts: pa.Array | pa.ChunkedArray, notation: Notation) -> tuple[np.ndarray, np.ndarray] | None:
    """As `_read_texts`, for a column that is all ISO 8601 or all counted from 1970. None for any other."""
    for zone in (None, "UTC") if notation.time_format is None else ():
        if (stamps := _cast(texts, pa.timestamp("us", zone))) is not None:
            return stamps.cast(pa.int64()).fill_null(NO_TIME).to_numpy(), np.full(len(texts), bool(zone))
    if notation.time_format not in (None, *_PER_SECOND) or (floats := _cast(texts, pa.float64())) is None:
        return None
    numbers = floats.to_numpy(zero_copy_only=False)
    known = np.asarray(floats.is_valid())
    kind = notation.time_format or next((name for name in _PER_SECOND if _all_likely(numbers[known], name)), None)
    if kind is None or not ((numbers[known] > 0) & (numbers[known] < 1e10 * _PER_SECOND[kind])).all():
        return None
    per_second = _PER_SECOND[kind]
    if (whole := _cast(texts, pa.int64())) is not None:
        counts = whole.fill_null(0).to_numpy()
        if notation.time_format is None and parse_time(f"{counts[known][0]}00"):  # It may be a date and hour.
            return None
        micros = counts * (10**6 // per_second) if per_second <= 10**6 else counts // (per_second // 10**6)
    elif per_second <= 1000:
        micros = np.round(np.nan_to_num(numbers) * 10**6 / per_second).astype(np.int64)
        is_whole = numbers == np.floor(numbers)
        micros[is_whole] = numbers[is_whole].astype(np.int64) * (10**6 // per_second)
    else:
        return None
    return np.where(known, micros, NO_TIME), known


def _all_likely(numbers: np.ndarray, kind: str) -> bool:
    """From 2014 to 2030 or so, where no such number is also a date's digits."""
    low, high = 1.4e9 * _PER_SECOND[kind], 1.9e9 * _PER_SECOND[kind]
    return bool(len(numbers) and low <= numbers.min() and numbers.max() < high)


def _cast(texts: pa.Array | pa.ChunkedArray, kind: pa.DataType) -> pa.Array | pa.ChunkedArray | None:
    try:
        pc.cast(texts[:64], kind)  # A failing cast is slow, so most are made to fail early.
        return pc.cast(texts, kind)
    except pa.ArrowInvalid:
        return None


def _read_texts(texts: pa.Array, notation: Notation, shown: str | None) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Microseconds on the text's own clock, whether that clock is UTC, and the order of day and month."""
    if at_once := _read_at_once(pc.if_else(pc.equal(texts, ""), None, texts), notation):
        return *at_once, None
    spelled = [tidy(text) for text in texts.to_pylist()]
    order = None
    if notation.time_format in NUMERIC_TIME_FORMATS:
        read = [_from_number(text, notation.time_format) for text in spelled]
    elif notation.time_format:
        read = [_from_pattern(text, notation.time_format) for text in spelled]
    else:
        _refuse_packed_hours(spelled)
        parts = [parse_time(text) for text in spelled]
        undecided = {
            text: part for text, part in zip(spelled, parts, strict=True) if part and ANY_ORDER not in part.days
        }
        order = _choose_order(undecided, notation.date_order or shown) if undecided else None
        read = [
            _from_stamp(part, order) if part else _from_number(text, None)
            for text, part in zip(spelled, parts, strict=True)
        ]
    micros = np.array([micros for micros, _ in read], np.int64)
    in_utc = np.array([in_utc for _, in_utc in read], bool)
    return micros, in_utc, order


def _from_stamp(stamp: ParsedTime, order: str | None) -> tuple[int, bool]:
    day = stamp.days.get(ANY_ORDER) or stamp.days.get(order or "")
    if day is None:
        return NO_TIME, False
    since_midnight = (stamp.clock - (stamp.offset or dt.timedelta())) // _MICROSECOND
    return (day - _EPOCH.date()).days * _DAY + since_midnight, stamp.offset is not None


def _from_pattern(text: str, pattern: str) -> tuple[int, bool]:
    try:
        moment = dt.datetime.strptime(text, pattern)
    except (ValueError, re.error):
        return NO_TIME, False
    since_epoch = moment.replace(tzinfo=None) - _EPOCH - (moment.utcoffset() or dt.timedelta())
    return since_epoch // _MICROSECOND, moment.tzinfo is not None


def _from_number(text: str, kind: str | None) -> tuple[int, bool]:
    cell = read_cell(text)
    if cell.state is not State.READ or cell.number is None:
        return NO_TIME, False
    number = float(cell.number.replace(",", "."))
    kind = kind or next((name for name, (low, high) in _LIKELY.items() if low <= number < high), None)
    if kind is None or not 0 < number < (1e6 if kind == "excel" else 1e10 * _PER_SECOND[kind]):
        return NO_TIME, False
    if kind == "excel":  # A serial is rounded, and 05:59:59.9997 would belong to the shift day before.
        return round((number - _EXCEL_EPOCH) * 86_400) * 10**6, False
    exact = int(cell.number) * 10**6 // _PER_SECOND[kind] if cell.number.isdecimal() else None
    return exact or round(number * 10**6 / _PER_SECOND[kind]), True


def _refuse_packed_hours(texts: list[str]) -> None:
    filled = [text for text in texts if text]
    if filled and all(len(text) == 10 and text.isdecimal() and parse_time(text + "00") for text in filled):
        raise _AmbiguousTimeError(
            filled[0],
            'may be a date and hour, or seconds since 1970. Set time_format = "%Y%m%d%H" or time_format = "epoch_s".',
        )


def _choose_order(stamps: dict[str, ParsedTime], configured: str | None) -> str:
    readable = {order: {text for text, stamp in stamps.items() if order in stamp.days} for order in _ORDER_NAMES}
    if configured:
        better = next((order for order in ("dmy", "mdy") if readable[order] > readable[configured]), None)
        if better:
            raise _AmbiguousTimeError(
                min(readable[better] - readable[configured]),
                f'is {_ORDER_NAMES[better]}, but the config has date_order = "{configured}". '
                "Correct the file, or give it a source of its own.",
            )
        return configured
    orders = [order for order in _ORDER_NAMES if len(readable[order]) == len(stamps)]
    if not orders:
        commonest = max(readable, key=lambda order: len(readable[order]))
        raise _AmbiguousTimeError(
            next(text for text in stamps if text not in readable[commonest]),
            f"is not {_ORDER_NAMES[commonest]}, as other dates in the file are. "
            "Correct it, or give the file's rows of each order a source of their own.",
        )
    if "dmy" in orders and all(stamp.dotted for stamp in stamps.values()):  # Nobody puts the month first with dots.
        orders = [
            order for order in orders if order == "dmy" or (order == "ymd" and _spans_fewer_years(stamps, "ymd", "dmy"))
        ]
    if "ymd" in orders:
        orders = [order for order in orders if not any(_spans_fewer_years(stamps, other, order) for other in orders)]
    for text, stamp in stamps.items():
        if len({stamp.days[order] for order in orders}) > 1:
            readings = " or ".join(f"{stamp.days[order]:%d %B %Y}".lstrip("0") for order in orders)
            choices = " or ".join(f'date_order = "{order}" ({_ORDER_NAMES[order]})' for order in orders)
            raise _AmbiguousTimeError(
                text, f"is ambiguous: {readings}. No other date in the file shows which. Set {choices}."
            )
    return orders[0]


def _spans_fewer_years(stamps: dict[str, ParsedTime], order: str, rival: str) -> bool:
    """14/02/26 and 15/02/26 are two days, not one day of two years."""
    years = [len({stamp.days[each].year for stamp in stamps.values()}) for each in (order, rival)]
    return years[0] < years[1]


def from_local(micros: np.ndarray, zone: str) -> tuple[np.ndarray, np.ndarray]:
    """UTC for times on the plant's clock, and which of them fall in an hour that is skipped or repeated."""
    if zone == "UTC":
        return micros, np.zeros(len(micros), dtype=bool)
    clock = pd.DatetimeIndex(micros.view("datetime64[us]"))
    strict = clock.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    lenient = clock.tz_localize(zone, ambiguous=np.ones(len(clock), dtype=bool), nonexistent=pd.Timedelta(hours=1))
    return lenient.as_unit("us").asi8, np.asarray(strict.isna() & clock.notna())

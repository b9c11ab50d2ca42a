"""Tells rows of limits and statistics by their numbers, where their labels are in no language that we know.

They are looked for at the two ends of a table whose other rows are numbered, as `P1` and `1001` are.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import partial
from itertools import permutations, takewhile

import numpy as np
import pandas as pd
import pyarrow as pa

from fabdata.errors import RefusedFileError
from fabdata.names import fold, matches, tidy
from fabdata.readers.row_labels import RowLabel
from fabdata.readers.rows import Row, are_numbered, rows_of

_MOST_AT_AN_END = 12
_FEWEST_UNITS = 4
_MOST_UNITS = 200_000
_MOST_COLUMNS = 12
_SAMPLE = 50
_DIGITS = re.compile(r"\d+")
_FRACTION = re.compile(r" *[-+]?\d*[.,]\d+(?:[eE][-+]?\d+)? *")
_PERCENTILE = re.compile(r"q([1-3])|p(\d\d?(?:\.\d+)?)|(\d\d?) ?%")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d*)[.,]?(\d*)(?:[eE]([-+]?\d\d?))?")


def summaries_at_ends(
    cells: pa.Table, lines: np.ndarray, header: Row | None, expected: Collection[str], skipped: Sequence[str]
) -> list[tuple[Row, RowLabel]]:
    """In order, the first and last rows that are labelled unlike the others, and hold their limits or statistics.

    Raises:
        RefusedFileError: Two such rows enclose all the others but look measured, `skipped` names neither, and nothing
            is `expected`. Under a config they are units, since a blank and a spiked sample look just so.
    """
    wanted = set(map(fold, expected))
    named = [at for at, name in enumerate(header.texts[: cells.num_columns] if header else ()) if fold(name) in wanted]
    for key in named[:_MOST_COLUMNS] or range(min(_MOST_COLUMNS, cells.num_columns)):
        above, below = _odd_ends(cells.column(key))
        count = len(cells) - above - below
        if not (above or below) or count < _FEWEST_UNITS:
            continue
        ends = []
        for rows in (rows_of(cells, lines, 0, above), rows_of(cells, lines, above + count, len(cells))[::-1]):
            rows = [row for row in rows if not any(matches(row.label, pattern) for pattern in skipped)]
            ends.append(list(takewhile(partial(_has_no_keys, key=key), rows)))
        if not any(ends):
            continue
        units = _Units(cells.slice(above, min(count, _MOST_UNITS)), key)
        found = [each for rows in ends for each in _judged(rows, units)]
        if found:
            return sorted(found, key=lambda each: each[0].line)
        if not expected and units.readings:
            for rows in ends:
                _refuse_if_enclosing(rows, units)
    return []


def _has_no_keys(row: Row, key: int) -> bool:
    """Whether it has no time and no numbered name, such as a lot's, beside its label."""
    others = (text for at, text in enumerate(row.texts) if at != key and not _PLAIN_NUMBER.fullmatch(text))
    return not any(_DIGITS.search(text) for text in others)


def _odd_ends(keys: pa.ChunkedArray) -> tuple[int, int]:
    """How many of the first keys, and of the last, are unlike the others. Each of them is there but once."""
    if len(keys) < _FEWEST_UNITS or _FRACTION.fullmatch(keys[len(keys) // 2].as_py() or ""):
        return 0, 0  # Readings, among which a word is a gap.
    parts = [keys] if len(keys) <= 2 * _SAMPLE else [keys[:_SAMPLE], keys[len(keys) - _SAMPLE :]]
    texts = [tidy(text or "") for part in parts for text in part.to_pylist()]
    stems = Counter(_DIGITS.sub("", text) for text in texts if _DIGITS.search(text))
    usual, count = stems.most_common(1)[0] if stems else ("", 0)

    def is_odd(text: str) -> bool:
        stem = _DIGITS.sub("", text)
        if stem == text:
            return any(map(str.isalpha, text))
        is_worded = sum(map(str.isalpha, stem)) > 2 and count > stems.total() / 2
        return stem != usual and (is_worded or _percentile(text) is not None)

    ends = [list(takewhile(is_odd, each)) for each in (texts, reversed(texts))]
    inner = texts[len(ends[0]) : len(texts) - len(ends[1])]
    if not any(ends) or not are_numbered(inner):
        return 0, 0
    above, below = (len(end) if len(set(end) - set(inner)) == len(end) <= _MOST_AT_AN_END else 0 for end in ends)
    return above, below


def _percentile(label: str) -> float | None:
    found = _PERCENTILE.fullmatch(fold(label))
    return None if found is None else 25 * float(found[1]) if found[1] else float(found[2] or found[3])


def _numbers(texts: Sequence[str | None]) -> np.ndarray:
    pointed = [(text or "").strip().replace(",", ".") for text in texts]
    numbers = np.asarray(pd.to_numeric(pointed, errors="coerce"), float)
    return np.where(np.abs(numbers) < 1e30, numbers, np.nan)


def _digits(numbers: np.ndarray) -> float:
    """How many significant digits they have, on average."""
    return float(np.mean([len(f"{abs(each):.9e}"[:11].replace(".", "").rstrip("0")) for each in numbers]))


def _last_place(text: str) -> float:
    found = _PLAIN_NUMBER.fullmatch(text)
    return 10.0 ** (int(found[3] or 0) - len(found[2])) if found else 0.0


class _Units:
    """The readings of the numbered rows, in some of the columns where they vary."""

    def __init__(self, cells: pa.Table, key: int) -> None:
        self.key = key
        self.readings: dict[int, np.ndarray] = {}
        for at in range(min(cells.num_columns, 4 * _MOST_COLUMNS)):
            if at != key and len(self.readings) < _MOST_COLUMNS:
                numbers = _numbers(cells.column(at).to_pylist())
                numbers = numbers[~np.isnan(numbers)]
                if len(numbers) >= _FEWEST_UNITS and np.ptp(numbers):
                    self.readings[at] = numbers
        self.spread = np.array([np.percentile(each, [0, 25, 50, 75, 100]) for each in self.readings.values()]).T
        """The least, the three quartiles and the greatest, each by column."""

    def numbers_in(self, row: Row) -> np.ndarray:
        return _numbers([row.texts[at] for at in self.readings])

    def are_rounder(self, *rows: np.ndarray) -> bool:
        """Whether these numbers have fewer digits than the readings, as those that someone chose do."""
        saved = [
            _digits(readings[:_SAMPLE]) - _digits(own[~np.isnan(own)])
            for readings, own in zip(self.readings.values(), np.array(rows).T, strict=True)
            if not np.isnan(own).all()
        ]
        return bool(saved) and float(np.mean(saved)) >= 0.5

    def lie_between(self, low: np.ndarray, high: np.ndarray, all_of_them: bool = False) -> bool:
        """Whether the middle half of each column does. A side may be open, but not in every column."""
        least, most = self.spread[[0, 4] if all_of_them else [1, 3]]
        return bool((low < high).any() and not ((low >= least) | (high <= most)).any())


def _judged(rows: Sequence[Row], units: _Units) -> list[tuple[Row, RowLabel]]:
    """`rows` go from the table's end inwards. Those outside a limit or a statistic are no units either."""
    if not rows or not units.readings:
        return []
    strengths = {row: _strength_as_statistic(row, units) for row in rows}
    is_sure = sum(strengths.values()) >= 1
    labels = {row: RowLabel("statistic", None, is_sure=True) for row in rows if is_sure and strengths[row]}
    labels |= _limits_among({row: units.numbers_in(row) for row in rows if row not in labels}, units)
    if not labels:
        return []
    count = max(at for at, row in enumerate(rows) if row in labels) + 1
    count += len(list(takewhile(lambda row: units.are_rounder(units.numbers_in(row)), rows[count:])))
    return [(row, labels.get(row, RowLabel("detail", None, is_sure=False))) for row in rows[:count]]


def _strength_as_statistic(row: Row, units: _Units) -> float:
    """1 if it fits a statistic as no unit would by chance, a half if a unit rarely would, and else 0."""
    percentile = _percentile(row.texts[units.key])
    fits = []
    is_telling = []
    for (at, readings), number in zip(units.readings.items(), units.numbers_in(row), strict=True):
        if np.isnan(number):
            continue
        rounding = 0.51 * _last_place(row.texts[at]) + 1e-9 * abs(number)
        least, most, sd = readings.min(), readings.max(), readings.std(ddof=1)
        own = [least, np.median(readings), most]  # A unit that repeats another may have these.
        sizes = [sd, readings.std(), most - least, readings.sum(), len(readings)]
        fit = np.abs(np.array([*own, *(readings.mean() + sd * np.array([0, -3, 3])), *sizes]) - number) <= min(
            rounding, sd / 2
        )
        is_near = False
        if percentile is not None:  # Programs differ in how they go between two readings.
            reach = 100 / len(readings)
            low, high = np.percentile(readings, np.clip([percentile - reach, percentile + reach], 0, 100))
            is_near = low - rounding <= number <= high + rounding
        fits.append([*fit, is_near])
        is_telling.append(rounding < sd / 20 or not least - 3 * sd <= number <= most + 3 * sd)
    if not fits or not (fitting := np.all(fits, axis=0)).any():
        return 0
    if sum(is_telling) > 1 and fitting[3:-1].any():
        return 1
    return 0.5 if any(is_telling) or fitting[-1] else 0


def _limits_among(numbers: dict[Row, np.ndarray], units: _Units) -> dict[Row, RowLabel]:
    """Two rows of round numbers with the readings between them, or a nominal and two tolerances that give such."""
    pairs = [(low, high) for low, high in permutations(numbers, 2) if units.lie_between(numbers[low], numbers[high])]
    middles = {
        row: RowLabel("nominal", None, is_sure=True)
        for low, high in pairs
        for row in numbers
        if np.allclose(2 * numbers[row], numbers[low] + numbers[high], rtol=1e-12, atol=0, equal_nan=True)
    }
    chosen = [pair for pair in pairs if middles or units.are_rounder(*(numbers[row] for row in pair))]
    if len(chosen) == 1:
        low, high = chosen[0]
        return middles | {low: RowLabel("limit", "lower", is_sure=True), high: RowLabel("limit", "upper", is_sure=True)}
    if chosen:  # Some may be control limits, so none is offered as the spec.
        return {row: RowLabel("control", None, is_sure=True) for pair in chosen for row in pair}
    small = [row for row, own in numbers.items() if not (np.abs(own) >= np.abs(units.spread[2]) / 4).any()]
    for nominal in (row for row in numbers if row not in small):
        for low, high in permutations(small, 2):
            ends = (numbers[nominal] - np.abs(numbers[low]), numbers[nominal] + np.abs(numbers[high]))
            if units.lie_between(*ends) and units.are_rounder(numbers[nominal], numbers[low], numbers[high]):
                return dict.fromkeys((nominal, low, high), RowLabel("detail", None, is_sure=True))
    return {}


def _refuse_if_enclosing(rows: Sequence[Row], units: _Units) -> None:
    numbers = {row: units.numbers_in(row) for row in rows}
    for low, high in permutations(rows, 2):
        are_words = not _DIGITS.search(low.texts[units.key] + high.texts[units.key])
        is_telling = are_words and (numbers[low] < numbers[high]).sum() > 1
        if is_telling and units.lie_between(numbers[low], numbers[high], all_of_them=True):
            raise RefusedFileError(
                f"line {low.line}, {low.quoted()}, and line {high.line}, {high.quoted()}, may be limits: all the "
                "numbered rows lie between them. If they are, name them in `skip_rows`. If they are units, set "
                "footer = 0."
            )

"""Reads columns of text as numbers.

`0,25` and `1.234,5` can be read in one way only, and are. `1.500` is settled by the config, else by the rest of its
column, else by the rest of the file; failing those, the file is refused.
"""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.sources import Notation, Source
from fabdata.errors import RefusedFileError
from fabdata.names import fold, tidy
from fabdata.precision import single_precision_twins
from fabdata.readers.spellings import Cell, read_cell
from fabdata.readers.table import THREADS, TextTable, as_mask, distinct_texts, pick
from fabdata.readings import VARIETY_SAMPLE, Numbers, State, Tally

_PLAIN = r"^[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?$"
_AMBIGUOUS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_NO_ROWS = np.empty(0, np.int64)
_NOTHING = r"^[\s\x{a0}]*[-–—−]*[\s\x{a0}]*$"
_WORTH_THREADS = 100_000


class _Scan:
    """A column in which every `.` or `,` was taken for the decimal mark.

    Arrow parses the *plain* numbers at once. The *odd* rows hold anything else, and each distinct text among them is
    read on its own: `cells[codes]` is what they say.
    """

    def __init__(self, column: pa.ChunkedArray, missing: frozenset[str]) -> None:
        self.as_read = column
        self.values = np.empty(len(column))
        plain = []
        odd = [_NO_ROWS]
        start = 0
        for chunk in column.chunks:
            chunk_plain, values = _plain_numbers(chunk)
            self.values[start : start + len(chunk)] = values
            odd.append(start + np.flatnonzero(~np.isfinite(values) & as_mask(chunk.is_valid())))
            plain.append(chunk_plain)
            start += len(chunk)
        self.plain = pa.chunked_array(plain, pa.string())
        self.odd_rows = np.concatenate(odd)
        self.codes, texts = distinct_texts(pick(column, self.odd_rows))
        self.cells = [_finite_cell(text, missing) for text in texts.to_pylist()]
        self.odd_plain = pa.array([cell.number for cell in self.cells], pa.string()).take(self.codes)
        self.values[self.odd_rows] = _to_floats(self.odd_plain)

    def where(self, pattern: str) -> np.ndarray:
        """Which rows hold a number whose plain spelling matches."""
        found = np.array(as_mask(pc.match_substring_regex(self.plain, pattern)))
        found[self.odd_rows] = as_mask(pc.match_substring_regex(self.odd_plain, pattern))
        return found

    @cached_property
    def has_comma(self) -> bool:
        buffers = (chunk.buffers()[2] for chunk in (*self.plain.chunks, self.odd_plain))
        return any(buffer is not None and (np.frombuffer(buffer, np.uint8) == ord(",")).any() for buffer in buffers)

    @cached_property
    def tally(self) -> Tally:
        numbers = self.values[~np.isnan(self.values)]
        is_word = np.array([cell.state is State.TEXT for cell in self.cells], bool)
        return Tally(
            numbers=len(numbers),
            distinct_numbers=len(np.unique(numbers[:VARIETY_SAMPLE])),
            words=int(is_word[self.codes].sum()),
            distinct_words=int(is_word.sum()),
        )


@dataclass(frozen=True)
class _Marks:
    shown: frozenset[str]
    """The decimal marks of the numbers that can be read in one way only."""
    ambiguous: dict[str, np.ndarray]
    """The other rows, by the mark that they hold."""


class NumberReader:
    """Reads the given columns of one file, each of which is evidence on the decimal mark of the others."""

    def __init__(self, table: TextTable, columns: Iterable[str], notation: Notation) -> None:
        self._table = table
        self._decimal = notation.decimal
        words = frozenset(fold(gap) for gap in notation.missing if isinstance(gap, str))
        self._sentinels = _sentinels(notation.missing)
        self._blanks_count = isinstance(notation, Source) and notation.blank_means is not None
        names = list(columns)
        with ThreadPoolExecutor(THREADS) as pool:
            each = pool.map if len(table) >= _WORTH_THREADS else map
            self._scans = dict(zip(names, each(lambda name: _Scan(table.cells[name], words), names), strict=True))
        self._marks: dict[str, _Marks] = {}

    def tally(self, name: str) -> Tally:
        """How many numbers and words a column holds. Unlike `read`, it never refuses."""
        return self._scans[name].tally

    def read(self, name: str) -> Numbers:
        """A column's cells, in new arrays. What `missing` lists is blank.

        Under `blank_means` only an empty cell or a dash is blank. Other gaps are status words, as they are not known.

        Raises:
            RefusedFileError: A number such as `1.500` could mean two things, and nothing settles which.
        """
        scan = self._scans[name]
        values = scan.values.copy()
        thousands = self._rows_in_thousands(name)
        values[thousands] = np.round(values[thousands] * 1000)
        states = np.isfinite(values) * np.int8(State.READ)
        states[scan.odd_rows] = np.array([cell.state for cell in scan.cells], np.int8)[scan.codes]
        numbers = Numbers(values, states)
        if self._sentinels:
            numbers[self._is_sentinel(values) & (states == State.READ)] = Numbers.blank(1)
        if self._blanks_count:
            is_spelled = as_mask(pc.invert(pc.match_substring_regex(scan.as_read, _NOTHING)))
            states[is_spelled & (states == State.BLANK)] = State.STATUS
        return numbers

    @property
    def is_plain(self) -> bool:
        """Whether each number is read as it would be with no other beside it."""
        has_points = self._table.style == "point" or (self._table.style == "typed" and self.decimal is None)
        return self._decimal is not None or (has_points and not any(scan.has_comma for scan in self._scans.values()))

    def _is_sentinel(self, values: np.ndarray) -> np.ndarray:
        found = np.isin(values, self._sentinels)
        if self._table.style == "typed":
            for sentinel in self._sentinels:
                found |= single_precision_twins(values, sentinel)
        return found

    @property
    def decimal(self) -> str | None:
        """The decimal mark, if the file shows one and one only."""
        return min(self._shown_in_file) if len(self._shown_in_file) == 1 else None

    @cached_property
    def _any_comma(self) -> bool:
        return any(scan.has_comma and scan.tally.numeric for scan in self._scans.values())

    @cached_property
    def _shown_in_file(self) -> frozenset[str]:
        numeric = (name for name, scan in self._scans.items() if scan.tally.numeric)
        shown = frozenset(mark for name in numeric for mark in self._marks_of(name).shown)
        return shown or frozenset((self._table.shown or {}).get("decimal", ""))

    def _marks_of(self, name: str) -> _Marks:
        if name not in self._marks:
            scan = self._scans[name]
            marked = {
                ".": scan.where(r"\."),
                ",": scan.where(",") if scan.has_comma else np.zeros(len(scan.values), bool),
            }
            if self._table.style == "typed":
                is_text = as_mask(pc.ends_with(scan.as_read, " ")).copy()
                is_text[scan.odd_rows] = True
                marked["."] &= is_text
            ambiguous = scan.where(_AMBIGUOUS)
            self._marks[name] = _Marks(
                shown=frozenset(mark for mark, rows in marked.items() if (rows & ~ambiguous).any()),
                ambiguous={mark: np.flatnonzero(rows & ambiguous) for mark, rows in marked.items()},
            )
        return self._marks[name]

    def _rows_in_thousands(self, name: str) -> np.ndarray:
        plainly_points = self._table.style == "point" or self._decimal == "."
        if plainly_points and self._decimal != "," and not (self._any_comma or self._scans[name].has_comma):
            return _NO_ROWS
        marks = self._marks_of(name)
        doubtful = np.concatenate(list(marks.ambiguous.values()))
        if not len(doubtful):
            return _NO_ROWS
        shown = marks.shown or self._shown_in_file
        if self._decimal and shown and self._decimal not in shown:
            raise self._refusal(
                name,
                doubtful,
                f'The config has decimal = "{self._decimal}", but other numbers in this file use "{min(shown)}". '
                "Change `decimal`, or give this file a source of its own.",
            )
        mark = self._decimal or (min(shown) if len(shown) == 1 else None)
        if mark is None and plainly_points and not shown and not len(marks.ambiguous[","]):
            mark = "."
        if mark is None:
            cause = "The file uses both marks" if shown else "No other number in the file shows which"
            raise self._refusal(name, doubtful, f'{cause}. Set decimal = "." or decimal = ",".')
        return marks.ambiguous["," if mark == "." else "."]

    def _refusal(self, name: str, rows: np.ndarray, advice: str) -> RefusedFileError:
        row = int(rows.min())
        text = tidy(self._scans[name].as_read[row].as_py())
        return RefusedFileError(
            f'line {self._table.lines[row]}, column "{name}": "{text}" is ambiguous, since its mark may be a decimal '
            f"mark or a thousands mark. {advice}"
        )


def _plain_numbers(chunk: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The cells that are plain numbers (else null), and their values."""
    try:
        pc.cast(chunk[:64], pa.float64())  # A failing cast is slow, so most are made to fail early.
        return chunk, pc.cast(chunk, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        trimmed = pc.ascii_trim_whitespace(chunk)
        plain = pc.if_else(pc.match_substring_regex(trimmed, _PLAIN), trimmed, None)
        return plain, _to_floats(plain)


def _to_floats(plain: pa.Array) -> np.ndarray:
    return np.asarray(pc.cast(pc.replace_substring(plain, ",", "."), pa.float64()).to_numpy(zero_copy_only=False))


def _finite_cell(text: str, missing: frozenset[str]) -> Cell:
    if missing and fold(text) in missing:
        return Cell(State.BLANK)
    cell = read_cell(text)
    return Cell(State.STATUS) if cell.number and np.isinf(float(cell.number.replace(",", "."))) else cell


def _sentinels(missing: Iterable[float | str]) -> list[float]:
    found = []
    for gap in missing:
        cell = read_cell(str(gap))
        if cell.state is State.READ and cell.number:
            found.append(float(cell.number.replace(",", ".")))
    return found

"""Reads columns of text as numbers.

`0,25` and `1.234,5` can be read in one way only, and are. `1.500` is settled by the config, else by the rest of its
column, else by the rest of the file; failing those, the file is refused.
"""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow.compute as pc

from fabdata.config.sources import Notation, Source
from fabdata.errors import RefusedFileError
from fabdata.names import fold, tidy
from fabdata.precision import single_precision_twins
from fabdata.readers.calendar_text import parse_time
from fabdata.readers.overloads import are_overloads
from fabdata.readers.scanning import NO_ROWS, ColumnContext, ColumnScan, sentinels_of
from fabdata.readers.table import THREADS, TextTable, as_mask, distinct_labels
from fabdata.readings import Numbers, State, Tally

_AMBIGUOUS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_NOTHING = r"^[\s\x{a0}]*[-–—−]*[\s\x{a0}]*$"
_WORTH_THREADS = 100_000


@dataclass(frozen=True)
class _Marks:
    shown: frozenset[str]
    """The decimal marks of the numbers that can be read in one way only."""
    ambiguous: dict[str, np.ndarray]
    """The other rows, by the mark that they hold."""


class NumberReader:
    """Reads the given columns of one file, each of which is evidence on the decimal mark of the others."""

    def __init__(
        self, table: TextTable, columns: Iterable[str], notation: Notation, variable: Sequence[str] = ()
    ) -> None:
        """`variable` are the columns that name a long file's readings, if `notation` is not a source that says so."""
        self._table = table
        self._decimal = notation.decimal
        self._sentinels = sentinels_of(notation)
        self._naming = variable or (notation.variable if isinstance(notation, Source) else ())
        self._blanks_count = isinstance(notation, Source) and notation.blank_means is not None
        names = list(columns)

        def scan(name: str) -> ColumnScan:
            context = ColumnContext(partial(self._variables, name), partial(self._is_beside_dates, name))
            return ColumnScan(table.cells[name], notation, context)

        with ThreadPoolExecutor(THREADS) as pool:
            each = pool.map if len(table) >= _WORTH_THREADS else map
            self._scans = dict(zip(names, each(scan, names), strict=True))
        self._marks: dict[str, _Marks] = {}

    def _variables(self, column: str) -> tuple[np.ndarray, list[str]]:
        spelled = {fold(name): name for name in self._table.names} if self._naming else {}
        naming = [self._table.cells[spelled[fold(name)]] for name in self._naming if fold(name) in spelled]
        if not naming:
            return np.zeros(len(self._table), np.int32), [column]
        codes, labels = distinct_labels(pc.binary_join_element_wise(*naming, "\t", null_handling="replace"))
        names = ["_".join(filter(None, map(tidy, label.split("\t")))) for label in labels.to_pylist()]
        _, firsts, merged = np.unique([fold(name) for name in names], return_index=True, return_inverse=True)
        return merged[codes], [names[at] for at in firsts]

    def _is_beside_dates(self, column: str) -> bool:
        """Whether the column before it holds days with no time of day."""
        at = self._table.cells.schema.get_field_index(column)
        stamps = [parse_time(text) for text in self._table.cells[at - 1][:20].to_pylist() if text] if at else []
        return bool(stamps) and all(stamp and not stamp.clock for stamp in stamps)

    @property
    def notes(self) -> list[str]:
        """What was made of cells that are more than bare numbers."""
        return [each.note for scan in self._scans.values() for each in scan.resolutions.values() if each.note]

    def tally(self, name: str) -> Tally:
        """How many numbers and words a column holds. Unlike `read`, it never refuses."""
        return self._scans[name].tally

    def read(self, name: str) -> Numbers:
        """A column's cells, in new arrays. What `missing` lists is blank, and a code for an overload is invalid.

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
            is_sentinel = self._is_sentinel(values) & (states == State.READ)
            is_sentinel[scan.odd_rows] &= np.array([cell.value is None for cell in scan.cells], bool)[scan.codes]
            numbers[is_sentinel] = Numbers.blank(1)
        if (is_overload := are_overloads(values)).any():
            states[is_overload & (states == State.READ)] = State.INVALID
        if scan.resolutions:
            numbers[scan.unitless_rows] = Numbers(np.full(1, np.nan), np.full(1, State.STATUS, np.int8))
            _convert(values, scan, is_overload)
        if self._blanks_count:
            is_spelled = as_mask(pc.invert(pc.match_substring_regex(scan.as_read, _NOTHING)))
            states[is_spelled & (states == State.BLANK)] = State.STATUS
        return numbers

    @property
    def is_plain(self) -> bool:
        """Whether each number is read as it would be with no other beside it."""
        if any(scan.resolutions for scan in self._scans.values()):
            return False
        has_points = self._table.style == "point" or (self._table.style == "typed" and self.decimal is None)
        return self._decimal is not None or (has_points and not any(scan.has_comma for scan in self._scans.values()))

    def _is_sentinel(self, values: np.ndarray) -> np.ndarray:
        found = np.isin(values, [form for each in self._sentinels for form in (each, *_rounded_singles(each))])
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
            return NO_ROWS
        marks = self._marks_of(name)
        doubtful = np.concatenate(list(marks.ambiguous.values()))
        if not len(doubtful):
            return NO_ROWS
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


def _rounded_singles(sentinel: float) -> list[float]:
    """What becomes of -999.9 when it is stored in single precision, and then written with more digits than it had."""
    if sentinel.is_integer() or abs(sentinel) > 1e38:
        return []
    return [float(f"{float(np.float32(sentinel)):.{digits}g}") for digits in range(7, 18)]


def _convert(values: np.ndarray, scan: ColumnScan, is_overload: np.ndarray) -> None:
    """Takes each value to its variable's unit, and rounds so that 0.1215 µm is 121.5 nm to the last bit."""
    changes = np.array([cell.conversion or (np.nan, np.nan) for cell in scan.cells])[scan.codes]
    is_changed = ~np.isnan(changes[:, 0]) & ~is_overload[scan.odd_rows]
    rows = scan.odd_rows[is_changed]
    factors, offsets = changes[is_changed].T
    with np.errstate(over="ignore"):
        converted = values[rows] * factors
    converted = np.where(offsets == 0, converted, np.round(converted.clip(-1e200, 1e200) + offsets, 10))
    values[rows] = [float(f"{value:.14g}") for value in converted.clip(-1.79e308, 1.79e308)]

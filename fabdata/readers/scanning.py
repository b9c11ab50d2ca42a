"""A first reading of one column's cells, in which every `.` or `,` is taken for the decimal mark."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.sources import Notation
from fabdata.names import fold
from fabdata.readers.overloads import are_overloads
from fabdata.readers.quantities import Resolution, VariableTexts, may_be_resolved, resolve
from fabdata.readers.spellings import Cell, read_cell
from fabdata.readers.table import as_mask, distinct_texts, pick
from fabdata.readings import VARIETY_SAMPLE, State, Tally

_PLAIN = r"^[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?$"
NO_ROWS = np.empty(0, np.int64)
_NO_TEXTS = pa.array([], pa.string())


@dataclass(frozen=True)
class ColumnContext:
    """What else bears on a column's cells. It is only asked for if some are more than bare numbers."""

    variables: Callable[[], tuple[np.ndarray, Sequence[str]]]
    """Each row's position among the variables' names, and those names. In a wide file there is one."""
    is_beside_dates: Callable[[], bool]


class ColumnScan:
    """Arrow parses the *plain* numbers at once. The *odd* rows hold anything else, and each distinct text among them
    is read on its own: `cells[codes]` is what they say.
    """

    def __init__(self, column: pa.ChunkedArray, notation: Notation, context: ColumnContext) -> None:
        self.as_read = column
        self.values = np.empty(len(column))
        self.resolutions: dict[str, Resolution] = {}
        """By variable, for those with a cell that had to be judged by the others."""
        self.unitless_rows = NO_ROWS
        """Those with a bare number, where the variable's other readings state a unit."""
        plain = []
        odd = [NO_ROWS]
        start = 0
        for chunk in column.chunks:
            chunk_plain, values = _plain_numbers(chunk)
            self.values[start : start + len(chunk)] = values
            if np.count_nonzero(unread := ~np.isfinite(values)) > chunk.null_count:
                odd.append(start + np.flatnonzero(unread & as_mask(chunk.is_valid())))
            plain.append(chunk_plain)
            start += len(chunk)
        self.plain = pa.chunked_array(plain, pa.string())
        self.odd_rows = np.concatenate(odd)
        self.codes = NO_ROWS
        self.cells: list[Cell] = []
        self.odd_plain = _NO_TEXTS
        if len(self.odd_rows):
            self._read_odd_rows(notation, context)

    def _read_odd_rows(self, notation: Notation, context: ColumnContext) -> None:
        missing = frozenset(fold(gap) for gap in notation.missing if isinstance(gap, str))
        self.codes, distinct = distinct_texts(pick(self.as_read, self.odd_rows))
        texts = ["" if missing and fold(text) in missing else text for text in distinct.to_pylist()]
        self.cells = [_finite(read_cell(text)) for text in texts]
        self._take_values()
        words = (text for text, cell in zip(texts, self.cells, strict=True) if not cell.number)
        if any(may_be_resolved(text, notation) for text in words):
            self._resolve(texts, notation, context)
            self._take_values()

    def _take_values(self) -> None:
        self.odd_plain = pa.array([cell.number for cell in self.cells], pa.string()).take(self.codes)
        exact = np.array([cell.value for cell in self.cells], float)[self.codes]
        self.values[self.odd_rows] = np.where(np.isnan(exact), _to_floats(self.odd_plain), exact)

    def _resolve(self, texts: Sequence[str], notation: Notation, context: ColumnContext) -> None:
        """Gives each variable cells of its own, since one text may be a reading of one and a word in another."""
        variable_of_row, names = context.variables()
        is_bare = ~(np.isnan(self.values) | are_overloads(self.values) | np.isin(self.values, sentinels_of(notation)))
        place_among_odd = np.full(len(self.values), -1)
        place_among_odd[self.odd_rows] = np.arange(len(self.odd_rows))
        in_order = np.argsort(variable_of_row, kind="stable")
        ends = np.cumsum(np.bincount(variable_of_row, minlength=len(names)))
        codes = np.empty(len(self.codes), np.int64)
        cells: list[Cell] = []
        unitless = [NO_ROWS]
        for name, rows in zip(names, np.split(in_order, ends[:-1]), strict=True):
            places = place_among_odd[rows][place_among_odd[rows] >= 0]
            if not len(places):
                continue
            used, own_codes = np.unique(self.codes[places], return_inverse=True)
            bare_rows = rows[is_bare[rows]]
            variable = VariableTexts(
                name=name,
                texts=[texts[at] for at in used],
                cells=[self.cells[at] for at in used],
                codes=own_codes,
                bare=self.values[bare_rows],
                is_beside_dates=context.is_beside_dates,
            )
            self.resolutions[name] = resolution = resolve(variable, notation)
            codes[places] = own_codes + len(cells)
            cells += map(_finite, resolution.cells)
            if resolution.drops_bare:  # Nothing is nothing in any unit, and is often written without one.
                unitless.append(bare_rows[variable.bare != 0])
        self.codes = codes
        self.cells = cells
        self.unitless_rows = np.concatenate(unitless)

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


def _finite(cell: Cell) -> Cell:
    return Cell(State.STATUS) if cell.number and np.isinf(float(cell.number.replace(",", "."))) else cell


def sentinels_of(notation: Notation) -> list[float]:
    """The numbers among those that `missing` lists."""
    cells = (read_cell(str(gap)) for gap in notation.missing)
    return [float(cell.number.replace(",", ".")) for cell in cells if cell.state is State.READ and cell.number]

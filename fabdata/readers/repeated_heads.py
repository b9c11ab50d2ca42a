"""Finds the headers that come again among the data, and the lines that stand round them."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.errors import RefusedFileError
from fabdata.readers.outline import Outline
from fabdata.readers.rows import Look, Row, rows_of
from fabdata.readers.table import as_mask

_MOST_REPEATS = 100_000
_NO_LINE = 2**31 - 1


def repeated_heads(cells: pa.Table, lines: np.ndarray, misfits: Sequence[Row], outline: Outline) -> list[Row]:
    """Exports that were joined end to end repeat their header, and the lines above and below it.

    Raises:
        RefusedFileError: A header or its units differ from the first, which would put values under wrong names.
    """
    header = outline.header
    if header is None:
        return []
    repeats = [*_repeated_headers(cells, lines, header, outline), *(row for row in misfits if row.repeats(header))]
    if not (outline.preamble or outline.legend):
        return repeats
    found = list(repeats)
    misfit_lines = [row.line for row in misfits]
    repeat_lines = sorted(row.line for row in repeats)
    reach = max(len(outline.preamble), len(outline.legend)) + 1

    def near_rows(previous: int, line: int, following: int) -> list[Row]:
        """In order, those within reach of a repeat, and short of the repeats on either side."""
        start, at, stop = np.searchsorted(lines, np.array([previous + 1, line, following], lines.dtype))
        fitting = rows_of(cells, lines, max(at - reach, start), min(at + reach, stop))
        first, among, last = (bisect_left(misfit_lines, each) for each in (previous + 1, line, following))
        return sorted(
            [*fitting, *misfits[max(among - reach, first) : min(among + reach, last)]], key=lambda row: row.line
        )

    for previous, line, following in zip([0, *repeat_lines], repeat_lines, [*repeat_lines[1:], _NO_LINE], strict=False):
        near = near_rows(previous, line, following)
        for row in reversed([row for row in near if row.line < line]):
            if not outline.is_in_head(row):
                break
            found.append(row)
        for row, first in zip((row for row in near if row.line > line), outline.legend, strict=False):
            _check_same_units(row, first)
            if outline.is_in_head(row):
                found.append(row)
    return found


def _repeated_headers(cells: pa.Table, lines: np.ndarray, header: Row, outline: Outline) -> list[Row]:
    key = header.texts.index(header.label)
    words = [cell for cell, look in zip(header.cells, header.looks, strict=True) if look is Look.WORD]
    spellings = {form for word in words for form in (word, word.strip(), word.upper(), word.lower(), "\ufeff" + word)}
    is_named = as_mask(pc.is_in(cells.column(key), pa.array(sorted(spellings), pa.string())))
    found = []
    for at in np.flatnonzero(is_named)[:_MOST_REPEATS]:
        row = rows_of(cells, lines, at, at + 1)[0]
        if row.repeats(header):
            found.append(row)
        elif any(map(row.repeats, outline.legend)):
            continue
        elif Look.VALUE in row.looks:
            break  # The column's labels happen to include a column's name.
        elif row.looks.count(Look.WORD) > len(header.filled) / 2:
            raise RefusedFileError(
                f"line {row.line}, {row.quoted()}, starts a second table with other columns. Give it a file of its own."
            )
    return found


def _check_same_units(row: Row, first: Row) -> None:
    are_units = all(Look.VALUE not in each.looks and each.reads_as_units for each in (row, first))
    if are_units and row.filled != first.filled:
        raise RefusedFileError(
            f"line {row.line}, {row.quoted()}, states other units than line {first.line}, {first.quoted()}. "
            "Give its rows a file and a source of their own."
        )

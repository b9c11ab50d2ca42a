"""Finds the rows among the data that are none: headers that come again, subtotals, and limits."""

import re
from bisect import bisect_left
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.errors import RefusedFileError
from fabdata.names import fold, tidy
from fabdata.readers.outline import Outline
from fabdata.readers.row_labels import RowLabel, row_label
from fabdata.readers.rows import Look, Row, are_numbered, look_of, rows_of
from fabdata.readers.table import as_mask, distinct_labels

_MOST_REPEATS = 100_000
_LABEL_COLUMNS = 3
_KEY_SAMPLE = 20
_NAMES_VARIABLES = re.compile(
    r"param|variab|feature|merkmal|charac|test|tag|name|item|stat|metric|sensor|项目|項目|항목"
)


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
    for repeat in repeats:
        reach = max(len(outline.preamble), len(outline.legend)) + 1
        at = int(np.searchsorted(lines, repeat.line))
        among = bisect_left(misfit_lines, repeat.line)
        near = [*rows_of(cells, lines, max(at - reach, 0), at + reach), *misfits[max(among - reach, 0) : among + reach]]
        near.sort(key=lambda row: row.line)
        for row in reversed([row for row in near if row.line < repeat.line]):
            if not outline.is_in_head(row):
                break
            found.append(row)
        for row, first in zip((row for row in near if row.line > repeat.line), outline.legend, strict=False):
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


def summaries_among(cells: pa.Table, lines: np.ndarray, header: Row | None, expected: Collection[str]) -> list[Row]:
    """Rows that have a label such as `Mean` or `USL`, in one of the first columns, where the others have a number."""
    names = [fold(name) for name in header.texts] if header else []
    named = [at for at, name in enumerate(names) if name in map(fold, expected)]
    found: dict[int, tuple[Row, RowLabel]] = {}
    for at, column in enumerate(cells.columns[:_LABEL_COLUMNS]):
        places = _labelled_rows(column)
        if not len(places) or _may_name_variables(cells, at, names, named):
            continue
        for place in places[:_MOST_REPEATS].tolist():
            *before, row = rows_of(cells, lines, max(place - 1, 0), place + 1)
            label = Row(row.line, (_without_key(row.texts[at]), *row.cells[at + 1 :])).summary
            has_keys = any(row.looks[each] is Look.VALUE for each in named if each > at)
            goes_on = any(other.texts[:at] == row.texts[:at] for other in before) and (at in named or not named)
            if label and not has_keys and (goes_on or not any(row.texts[:at])):
                found[place] = row, label
    # With no tolerance beside it, `Nominal` may be a run at the nominal settings.
    is_beside = {place + step for place in found for step in (-1, 1)}
    return [row for place, (row, label) in sorted(found.items()) if label.kind != "nominal" or place in is_beside]


def _labelled_rows(column: pa.ChunkedArray) -> np.ndarray:
    """Those with a known label, if nearly all others are numbered."""
    none = np.empty(0, np.int64)
    first = column[:_KEY_SAMPLE].drop_null().to_pylist()
    if not are_numbered([text for text in first if text[-1].isdecimal() or not row_label(text)]):
        return none
    odd = np.concatenate([np.empty(0, bool), *map(_ends_in_no_digit, column.chunks)])
    if not odd.any():
        return none
    codes, labels = distinct_labels(column.filter(odd))
    worded = np.flatnonzero(as_mask(pc.match_substring_regex(labels, r"^\D+$|\s\D+$")))
    if len(worded) > _MOST_REPEATS:
        return none
    texts = dict(zip(worded, labels.take(worded).to_pylist(), strict=True))
    known = [at for at, text in texts.items() if _is_label(text, column)]
    others = [at for at, text in texts.items() if look_of(text) is Look.WORD and not any(map(str.isdecimal, text))]
    is_known = np.isin(codes, known)
    strangers = np.count_nonzero(np.isin(codes, others) & ~is_known)
    return np.flatnonzero(odd)[is_known] if strangers <= len(column) / 10 else none


def _is_label(text: str, column: pa.ChunkedArray) -> bool:
    """A spreadsheet calls a subtotal after its group: `L12 Average`."""
    label = row_label(_without_key(text))
    if label is None or not (label.is_sure or label.kind != "limit"):
        return False
    if _without_key(text) == text:
        return label.is_sure or len(text) > 1
    return label.is_sure and label.kind in ("statistic", "extreme") and pc.index(column, text.split()[0]).as_py() >= 0


def _without_key(text: str) -> str:
    key, _, rest = text.partition(" ")
    return rest if rest and any(map(str.isdecimal, key)) else text


def _ends_in_no_digit(chunk: pa.Array) -> np.ndarray:
    """A look at one byte a cell, which clears nearly every row of a plain file."""
    if chunk.buffers()[2] is None or not chunk.buffers()[2].size:
        return np.zeros(len(chunk), bool)
    offsets = np.frombuffer(chunk.buffers()[1], np.int32, len(chunk) + 1, 4 * chunk.offset)
    last = np.frombuffer(chunk.buffers()[2], np.uint8)[offsets[1:] - 1]
    return ((last < ord("0")) | (last > ord("9"))) & (offsets[1:] > offsets[:-1])


def _may_name_variables(cells: pa.Table, at: int, names: Sequence[str], named: Sequence[int]) -> bool:
    """In a file with a row for each reading, `Total` beside `Zone 1` and `Zone 2` is a variable like them."""
    if pc.count_distinct(cells.column(at)).as_py() > len(cells) * 2 / 3:
        return False
    if at < len(names) and _NAMES_VARIABLES.search(names[at]):
        return True
    beside = [
        tidy(column.drop_null()[0].as_py()) for column in cells.columns[at + 1 :] if column.null_count < len(cells)
    ]
    return not named and sum(look_of(text) is Look.VALUE for text in beside) < 2

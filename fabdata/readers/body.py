"""Turns the rows below a header into a table: drops blank rows, repeated headers and the footer."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.sources import Dialect
from fabdata.errors import RefusedFileError
from fabdata.names import counted, fold
from fabdata.readers.outline import Outline
from fabdata.readers.rows import Look, Row, shape_of
from fabdata.readers.table import Guesses, NumberStyle, TextTable, as_mask, is_blank, name_columns

MAX_FOOTER_ROWS = 100
_SHAPE_SAMPLE = 200


def positional_table(rows: Sequence[Sequence[str]], width: int) -> pa.Table:
    """Columns named "0", "1" and so on, null where a cell is empty."""
    columns = zip(*rows, strict=True) if rows else [()] * width
    return pa.table(
        {str(at): pa.array([text or None for text in cells], pa.string()) for at, cells in enumerate(columns)}
    )


def finish_table(
    cells: pa.Table,
    lines: np.ndarray,
    misfits: Sequence[Row],
    outline: Outline,
    dialect: Dialect,
    style: NumberStyle,
    guesses: Guesses,
    notes: Sequence[str] = (),
) -> TextTable:
    """`cells` are the rows of the outline's width. `misfits`, the others, must turn out to be the footer."""
    keep = ~_rows_where_all(cells, _is_blank_cell)
    keep[_repeated_headers(cells, lines, outline.header)] = False
    if not keep.all():
        cells = cells.filter(keep)
        lines = lines[keep]
    footer = _footer(cells, lines, misfits, outline, dialect.footer)
    end = footer[0].line if footer else np.inf
    for row in misfits:
        if row.line < end:
            raise misfit_error(row, outline)
    count = int(np.searchsorted(lines, end))
    cells = cells.slice(0, count)
    lines = lines[:count]
    notes = [*notes, *outline.notes]
    if footer:
        notes.append(f"passed over {counted(len(footer), 'line')} below the data, from {footer[0].quoted()}")
    header = list(outline.header.cells[: outline.width]) if outline.header else []
    header += [""] * (outline.width - len(header))
    empty = [bool(not name.strip() and is_blank(column)) for name, column in zip(header, cells.columns, strict=True)]
    if outline.header is None:  # A dead sensor's column must keep its place in `names`.
        last = max((at for at, blank in enumerate(empty) if not blank), default=0)
        empty = [at > last for at in range(len(empty))]
    elif style != "typed":
        _check_unnamed(cells, lines, len(outline.header.cells), outline)
    names = name_columns(header, dialect.names, empty)
    guesses = {**guesses, "header": outline.header.line if outline.header else False}
    cells = cells.select(list(names)).rename_columns(list(names.values()))
    return TextTable(cells, lines, style, guesses, tuple(notes))


def misfit_error(row: Row, outline: Outline) -> RefusedFileError:
    expected = len(outline.header.cells) if outline.header else outline.width
    expected = outline.width if expected == len(row.cells) else expected
    if len(row.cells) > expected:
        advice = "Correct the line: a separator inside a value needs quotes around that value."
    else:
        advice = (
            "If the file is still being written, it is read again when it changes. "
            "If its rows leave out their last, empty fields, set pad_short_rows = true."
        )
    return RefusedFileError(
        f"line {row.line} has {counted(len(row.cells), 'field')} where {expected} are expected, at {row.quoted()}. "
        f"{advice} For lines that are not data, set `header`, `first_line` or `footer`."
    )


def _check_unnamed(cells: pa.Table, lines: np.ndarray, named: int, outline: Outline) -> None:
    """A value past the header's end means that the row's values have shifted."""
    for column in cells.columns[named:]:
        if not is_blank(column):
            at = int(np.argmin(_is_blank_cell(column)))
            raise misfit_error(_rows(cells, lines, at, at + 1)[0], outline)


def _is_blank_cell(column: pa.ChunkedArray) -> np.ndarray:
    return np.concatenate([np.empty(0, bool), *map(_is_blank_in_chunk, column.chunks)])


def _is_blank_in_chunk(chunk: pa.Array) -> np.ndarray:
    if not chunk.null_count and len(chunk):  # Trimming copies the text, and the first byte nearly always settles it.
        offsets = np.frombuffer(chunk.buffers()[1], np.int32, len(chunk), 4 * chunk.offset)
        first = np.frombuffer(chunk.buffers()[2], np.uint8)[offsets]
        if ((first > ord(" ")) & (first != 0xC2)).all():
            return np.zeros(len(chunk), bool)
    return ~as_mask(pc.greater(pc.binary_length(pc.utf8_trim(chunk, " \t\xa0\0\x1a")), 0))


def _rows_where_all(cells: pa.Table, test: Callable[[pa.ChunkedArray], np.ndarray]) -> np.ndarray:
    found = np.ones(len(cells), dtype=bool)
    for column in cells.columns:
        if not found.any():
            break
        found[found] = test(column if found.all() else column.filter(found))
    return found


def _rows(cells: pa.Table, lines: np.ndarray, start: int, stop: int) -> list[Row]:
    columns = [column.to_pylist() for column in cells.slice(start, stop - start).columns]
    texts = (tuple(cell or "" for cell in row) for row in zip(*columns, strict=True))
    return [Row(int(line), row) for line, row in zip(lines[start:stop], texts, strict=True)]


def _repeated_headers(cells: pa.Table, lines: np.ndarray, header: Row | None) -> list[int]:
    """Exports that were joined end to end repeat their header. One that differs would put values under wrong names."""
    if header is None:
        return []
    key = header.texts.index(header.label)
    words = [cell for cell, look in zip(header.cells, header.looks, strict=True) if look is Look.WORD]
    spellings = {form for word in words for form in (word, word.strip(), word.upper(), word.lower(), "\ufeff" + word)}
    found = []
    for at in np.flatnonzero(as_mask(pc.is_in(cells.column(key), pa.array(sorted(spellings), pa.string()))))[:100_000]:
        row = _rows(cells, lines, at, at + 1)[0]
        if list(map(fold, row.filled)) == list(map(fold, header.filled)):
            found.append(int(at))
        elif Look.VALUE in row.looks:
            break  # The column's labels happen to include a column's name.
        elif row.looks.count(Look.WORD) > len(header.filled) / 2:
            raise RefusedFileError(
                f"line {row.line}, {row.quoted()}, starts a second table with other columns. Give it a file of its own."
            )
    return found


def _footer(
    cells: pa.Table, lines: np.ndarray, misfits: Sequence[Row], outline: Outline, stated: int | None
) -> list[Row]:
    if stated == 0:
        return []
    most = stated or min(MAX_FOOTER_ROWS, max(10, 5000 // outline.width))
    tail = sorted([*_rows(cells, lines, max(len(lines) - most, 0), len(lines)), *misfits], key=lambda row: row.line)
    tail = tail[-most:]
    if stated or not len(lines):
        return tail if stated else [row for row in tail if len(row.filled) == 1 and " " in row.label]
    key = outline.header.texts.index(outline.header.label) if outline.header else 0
    first_keys = [(text or "").strip() for text in cells.column(key).slice(0, _SHAPE_SAMPLE).to_pylist()]
    for start in range(len(tail), 0, -1):
        row = tail[start - 1]
        earlier = first_keys[: np.searchsorted(lines, row.line)] + [other.label for other in tail[: start - 1]]
        after_blank = start > 1 and tail[start - 2].line < row.line - 1
        if not _is_footer(row, earlier, outline.width, after_blank):
            return tail[start:]
    return tail


def _is_footer(row: Row, earlier_keys: list[str], width: int, after_blank: bool) -> bool:
    if row.is_decoration:
        return True
    if not earlier_keys:
        return False
    label = row.label
    if row.is_summary and label not in earlier_keys:
        return True
    shapes = [shape_of(key) for key in earlier_keys]
    if shapes.count(shape_of(label)) >= len(shapes) / 3 or row.looks[row.texts.index(label)] is Look.VALUE:
        return False
    has_values = Look.VALUE in row.looks
    if len(row.cells) != width:
        return not has_values or len(row.filled) <= 2 or row.is_comment
    if not has_values:
        return " " in label or ":" in label or row.is_comment or after_blank or fold(label) in ("end", "eof")
    return len(row.filled) == 2 and (
        label.endswith(":") or (after_blank and " " in label and "9" not in shape_of(label))
    )

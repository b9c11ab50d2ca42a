"""Turns the rows below a header into a table: drops blank rows, repeated headers, summaries and the footer."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.sources import Dialect
from fabdata.errors import RefusedFileError
from fabdata.names import counted, fold
from fabdata.readers.end_rows import summaries_at_ends
from fabdata.readers.legends import MOST_UNKNOWN_ROWS
from fabdata.readers.outline import Outline
from fabdata.readers.repeated_heads import repeated_heads
from fabdata.readers.row_labels import RowLabel, row_label
from fabdata.readers.row_limits import limits_in_rows
from fabdata.readers.rows import Look, Row, are_numbered, look_of, rows_of, shape_of
from fabdata.readers.summaries import summaries_among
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
    expected: Collection[str],
    style: NumberStyle,
    guesses: Guesses,
    notes: Sequence[str] = (),
) -> TextTable:
    """`cells` are the rows of the outline's width. `misfits`, the others, must turn out to be the footer."""
    is_blank_row = _rows_where_all(cells, _is_blank_cell)
    if is_blank_row.any():
        cells = cells.filter(~is_blank_row)
        lines = lines[~is_blank_row]
    heads = repeated_heads(cells, lines, misfits, outline)
    cells, lines = _without(heads, cells, lines)
    in_heads = {row.line for row in heads}
    misfits = [row for row in misfits if row.line not in in_heads]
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
    summaries = _summaries(cells, lines, outline.header, dialect, expected)
    if summaries:
        cells, lines = _without([row for row, _ in summaries], cells, lines)
        notes.append(_note_on(summaries))
    if outline.first_line in lines[:1]:
        notes += outline.doubts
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
    table = TextTable(cells, lines, style, guesses, tuple(notes))
    above = [row for row in outline.preamble if len(row.cells) >= max(names, default=0) + 1]
    aside = [(row, label) for row in (*above, *outline.legend, *heads, *footer) if (label := _label_in(row))]
    return replace(table, row_limits=limits_in_rows([*aside, *summaries], table, names, dialect))


def without_summaries(table: TextTable, dialect: Dialect, expected: Collection[str]) -> TextTable:
    """A table from a format that names its own columns, less its rows of limits or statistics."""
    header = Row(0, tuple(table.names))
    summaries = _summaries(table.cells, table.lines, header, dialect, expected)
    if not summaries:
        return table
    rows = [row for row, _ in summaries]
    cells, lines = _without(rows, table.cells, table.lines)
    stored = None if table.stored is None else _without(rows, table.stored, table.lines)[0]
    table = replace(table, cells=cells, lines=lines, stored=stored, notes=(*table.notes, _note_on(summaries)))
    return replace(table, row_limits=limits_in_rows(summaries, table, dict(enumerate(table.names)), dialect))


def _summaries(
    cells: pa.Table, lines: np.ndarray, header: Row | None, dialect: Dialect, expected: Collection[str]
) -> list[tuple[Row, RowLabel]]:
    """Those that their labels show, and then those that their numbers do."""
    if dialect.footer == 0:
        return []
    labelled = summaries_among(cells, lines, header, expected)
    others = _without([row for row, _ in labelled], cells, lines)
    found = summaries_at_ends(*others, header, expected, dialect.skip_rows)
    return sorted([*labelled, *found], key=lambda each: each[0].line)


def _note_on(summaries: Sequence[tuple[Row, RowLabel]]) -> str:
    first, _ = summaries[0]
    return (
        f"passed over {counted(len(summaries), 'row')} of limits or statistics among the data, such as line "
        f"{first.line}, {first.quoted()}. To keep them, set footer = 0"
    )


def _label_in(row: Row) -> RowLabel | None:
    """Of a row that is known to be no data, wherever in it the label stands."""
    return row.summary or next((label for text in row.filled if (label := row_label(text)) and label.is_sure), None)


def _without(rows: Sequence[Row], cells: pa.Table, lines: np.ndarray) -> tuple[pa.Table, np.ndarray]:
    if not rows:
        return cells, lines
    kept = ~np.isin(lines, [row.line for row in rows])
    return cells.filter(kept), lines[kept]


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
            raise misfit_error(rows_of(cells, lines, at, at + 1)[0], outline)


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


def _footer(
    cells: pa.Table, lines: np.ndarray, misfits: Sequence[Row], outline: Outline, stated: int | None
) -> list[Row]:
    if stated == 0:
        return []
    if stated is None and not misfits and _ends_in_data(cells, lines):
        return []
    most = stated or min(MAX_FOOTER_ROWS, max(10, 5000 // outline.width))
    tail = sorted([*rows_of(cells, lines, max(len(lines) - most, 0), len(lines)), *misfits], key=lambda row: row.line)
    tail = tail[-most:]
    if stated or not len(lines):
        return tail if stated else [row for row in tail if len(row.filled) == 1 and " " in row.label]
    key = outline.header.texts.index(outline.header.label) if outline.header else 0
    first_keys = [(text or "").strip() for text in cells.column(key).slice(0, _SHAPE_SAMPLE).to_pylist()]
    for start in range(len(tail), 0, -1):
        row = tail[start - 1]
        earlier = first_keys[: np.searchsorted(lines, row.line)] + [other.label for other in tail[: start - 1]]
        after_blank = start > 1 and tail[start - 2].line < row.line - 1
        has_values = Look.VALUE in row.looks or row.has_quantities_like(tail[: start - 1][:20])
        if not (
            _is_footer(row, earlier, outline.width, after_blank, has_values)
            or _is_among_summaries(tail, start - 1, earlier)
        ):
            return tail[start:]
    return tail


def _ends_in_data(cells: pa.Table, lines: np.ndarray) -> bool:
    """Whether the last row is labelled as the first ones are, with a number. Then no other need be looked at."""
    if len(lines) < 2:
        return False
    keys = [*cells.column(0)[:_SHAPE_SAMPLE].to_pylist(), cells.column(0)[-1].as_py()]
    return all(keys) and are_numbered(keys[-1:]) and len(set(map(shape_of, set(keys)))) == 1 and not row_label(keys[-1])


def _is_among_summaries(tail: Sequence[Row], at: int, earlier_keys: list[str]) -> bool:
    """Whether a row whose label is doubtful or unknown stands in a block with one that leaves no doubt."""
    own = tail[at]
    if own.summary and any(row.summary for row in tail[at + 1 : at + 2]) and own.label not in earlier_keys:
        return _are_numbered(earlier_keys)
    for row in reversed(tail[max(at - MOST_UNKNOWN_ROWS, 0) : at + 1]):
        if "9" in shape_of(row.label) or earlier_keys.count(row.label) > (0 if row is own else 2):
            return False
        if row is not own and row.summary and row.summary.is_sure:
            return _are_numbered(earlier_keys)
    return False


def _are_numbered(keys: list[str]) -> bool:
    return are_numbered([key for key in keys if key and not row_label(key)])


def _is_footer(row: Row, earlier_keys: list[str], width: int, after_blank: bool, has_values: bool) -> bool:
    if row.is_decoration:
        return True
    if not earlier_keys:
        return False
    label = row.label
    if row.summary and label not in earlier_keys and row.summary.is_sure:
        return True
    if look_of(label) is Look.VALUE:
        return False
    shapes = [shape_of(key) for key in earlier_keys]
    if shapes.count(shape_of(label)) >= len(shapes) / 3:
        return False
    if len(row.cells) != width:
        return not has_values or len(row.filled) <= 2 or row.is_comment
    if not has_values:
        return " " in label or ":" in label or row.is_comment or after_blank or fold(label) in ("end", "eof")
    return len(row.filled) == 2 and (
        label.endswith(":") or (after_blank and " " in label and "9" not in shape_of(label))
    )

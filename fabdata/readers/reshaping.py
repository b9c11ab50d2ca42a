"""The changes that `skip_rows`, `fill_down` and `transpose` make to a table."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.sources import Dialect
from fabdata.errors import RefusedFileError
from fabdata.names import counted, fold, matches, suggest
from fabdata.readers import limits
from fabdata.readers.rows import Row
from fabdata.readers.table import TextTable, as_mask, distinct_labels

_AS_ABOVE = pa.array(["", '"', "〃", "″", "同上"])


def filled_down(table: TextTable, names: Sequence[str]) -> TextTable:
    """In the columns with these names or patterns, an empty cell or a ditto mark takes the last text above it.

    Raises:
        RefusedFileError: A name fits no column.
    """
    for pattern in names:
        columns = [name for name in table.names if matches(name, pattern)]
        if not columns:
            raise RefusedFileError(
                f'it has no column "{pattern}", which `fill_down` names. {suggest(pattern, table.names)}'
            )
        for name in columns:
            codes, labels = distinct_labels(table.cells[name])
            repeats = as_mask(pc.is_in(labels, _AS_ABOVE))[codes]
            rows = np.maximum.accumulate(np.where(repeats, 0, np.arange(len(table))))
            stored = None if table.stored is None else _with_rows(table.stored, name, rows)
            table = replace(table, cells=_with_rows(table.cells, name, rows), stored=stored)
    return table


def without_rows(table: TextTable, patterns: Sequence[str]) -> TextTable:
    """Without the rows whose first text is one of these, or fits one."""
    if not (patterns and table.names):
        return table
    codes, labels = distinct_labels(pc.coalesce(*table.cells.columns))
    is_skipped = [any(matches(label, pattern) for pattern in patterns) for label in labels.to_pylist()]
    kept = ~np.array(is_skipped, bool)[codes]
    if kept.all():
        return table
    return replace(
        table,
        cells=table.cells.filter(kept),
        lines=table.lines[kept],
        stored=None if table.stored is None else table.stored.filter(kept),
        notes=(*table.notes, f"passed over {counted(int((~kept).sum()), 'row')} that `skip_rows` names"),
    )


def _with_rows(cells: pa.Table, name: str, rows: np.ndarray) -> pa.Table:
    return cells.set_column(cells.column_names.index(name), name, cells[name].take(rows))


def turned(rows: Sequence[Row], dialect: Dialect, expected: Collection[str]) -> tuple[list[list[str]], list[str]]:
    """A row for each of the file's columns, and notes on the titles and footers that were left out.

    `header`, `first_line` and `footer` count the lines as they stand in the file.
    """
    rows = [row for row in rows if not row.is_decoration]
    if not rows:
        raise RefusedFileError("it is empty. It is read again when it changes.")
    top = _top_row(rows, dialect, expected)
    below = [row for row in rows if row.line > top.line and row.line >= (dialect.first_line or 0)]
    if dialect.footer is None:
        while below and _is_remark(below[-1], top, above=below[-2] if len(below) > 1 else top):
            below.pop()
    elif dialect.footer:
        del below[-dialect.footer :]
    named = top.named_width
    for row in below:
        is_short = len(row.cells) < named and len(row.filled) > 1 and not dialect.pad_short_rows
        if is_short or any(row.texts[len(top.cells) :]):
            raise RefusedFileError(
                f"line {row.line} has {counted(len(row.cells), 'field')} where line {top.line} has {len(top.cells)}, "
                f"at {row.quoted()}. Correct it, or set `header`, `first_line`, `footer` or `pad_short_rows`."
            )
    kept = [top, *below]
    limits.check_cells(len(top.cells), len(kept), limits.MAX_SHEET_CELLS)
    grid = [[row.cells[at] if at < len(row.cells) else "" for row in kept] for at in range(len(top.cells))]
    passed = len(rows) - len(kept)
    return grid, [f"passed over {counted(passed, 'line')} above or below the table"] if passed else []


def _top_row(rows: Sequence[Row], dialect: Dialect, expected: Collection[str]) -> Row:
    if not isinstance(dialect.header, bool | None):
        stated = next((row for row in rows if row.line == dialect.header), None)
        if stated is None:
            raise RefusedFileError(f"the config has header = {dialect.header}, but that line holds no names.")
        return stated
    names = set(map(fold, expected))
    fullest = max(len(row.filled) for row in rows)
    return next(
        row
        for row in rows
        if len(row.filled) >= fullest * 2 / 3 or (fold(row.label) in names and len(row.filled) > fullest / 2)
    )


def _is_remark(row: Row, top: Row, above: Row) -> bool:
    """A variable with no reading is as wide as the others, and follows them directly."""
    stands_apart = row.line > above.line + 1 or len(row.cells) < len(top.cells) - 1
    return stands_apart and (len(row.filled) == 1 or (len(row.filled) == 2 and row.label.endswith(":")))

"""Finds the table in a grid of texts, as a sheet or a web page holds one, and chooses among several grids."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from fabdata.config.sources import Dialect
from fabdata.errors import RefusedFileError
from fabdata.names import fold, listed, suggest
from fabdata.readers.body import finish_table, positional_table
from fabdata.readers.outline import HEAD_CELLS, HEAD_ROWS, MIN_HEAD_ROWS, find_outline, named_in
from fabdata.readers.reshaping import turned
from fabdata.readers.rows import Look, Row
from fabdata.readers.table import Guesses, NumberStyle, TextTable

Grid = list[list[str]]
"""Rows of one length."""


def table_of_grid(
    grid: Grid, dialect: Dialect, expected: Collection[str], style: NumberStyle, guesses: Guesses, notes: Sequence[str]
) -> TextTable:
    """A row's line is its place in the grid, from 1."""
    if dialect.transpose:
        rows = [Row(at + 1, tuple(cells)) for at, cells in enumerate(grid)]
        return turned_table(rows, dialect, expected, style, guesses, notes)
    outline = find_outline(_head(grid, max(dialect.header or 0, dialect.first_line or 0)), dialect, expected)
    body = grid[outline.first_line - 1 :]
    lines = np.arange(outline.first_line, outline.first_line + len(body), dtype=np.int32)
    return finish_table(
        positional_table(body, outline.width), lines, [], outline, dialect, expected, style, guesses, notes
    )


def turned_table(
    rows: Sequence[Row],
    dialect: Dialect,
    expected: Collection[str],
    style: NumberStyle,
    guesses: Guesses,
    notes: Sequence[str],
) -> TextTable:
    """The table of a file with a column for each unit. A row's line is that column's number, from 1."""
    grid, passed_over = turned(rows, dialect, expected)
    upright = {"transpose": False, "header": dialect.header is not False, "first_line": None, "footer": None}
    return table_of_grid(grid, dialect.model_copy(update=upright), expected, style, guesses, [*notes, *passed_over])


def choose_grid(
    names: Sequence[str],
    visible: Sequence[str],
    grid_of: Callable[[str], Grid],
    dialect: Dialect,
    expected: Collection[str],
) -> tuple[str, Grid]:
    """The sheet that `sheet` names, or else the only visible one that holds a table.

    Raises:
        RefusedFileError: There is no such sheet, or several would do.
    """
    if dialect.sheet is not None:
        by_name = [name for name in names if fold(name) == fold(str(dialect.sheet))]
        by_place = names[dialect.sheet - 1 : dialect.sheet] if isinstance(dialect.sheet, int) else []
        for name in by_name or by_place:
            return name, grid_of(name)
        raise RefusedFileError(
            f'it has no sheet "{dialect.sheet}". {suggest(str(dialect.sheet), names)} Check `sheet`.'
        )
    grids = {name: grid_of(name) for name in visible or names}
    if not grids:
        raise RefusedFileError("it has no worksheet.")
    ranks = {name: _rank(_head(grid), expected) for name, grid in grids.items()}
    highest = max(ranks.values())
    best = [name for name in grids if ranks[name] == highest]
    _, has_readings, _ = highest
    if len(best) > 1 and has_readings:
        raise RefusedFileError(
            f'the sheets {listed(best)} each hold a table. Choose one, such as sheet = "{best[0]}", '
            "and give each of the others a source of its own."
        )
    return best[0], grids[best[0]]


def _rank(head: list[Row], expected: Collection[str]) -> tuple[int, bool, bool]:
    """How many expected names one row holds, whether there are rows of readings, and whether there is anything."""
    named = max((named_in(row, expected) for row in head), default=0)
    readings = sum(Look.VALUE in row.looks and len(row.filled) > 1 for row in head[:100])
    return named, readings >= (1 if named else 2), any(row.filled for row in head)


def _head(grid: Grid, through_line: int = 0) -> list[Row]:
    if not grid or not grid[0]:
        return []
    count = through_line + min(HEAD_ROWS, max(MIN_HEAD_ROWS, HEAD_CELLS // len(grid[0])))
    return [Row(at + 1, tuple(cells)) for at, cells in enumerate(grid[:count])]

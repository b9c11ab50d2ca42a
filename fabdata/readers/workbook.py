"""Reads one sheet of a workbook: xlsx, xlsb, xls or ods."""

import datetime as dt
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path
from xml.parsers.expat import ExpatError

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from fabdata.config.sources import Dialect
from fabdata.errors import RefusedFileError
from fabdata.readers import limits
from fabdata.readers.grids import Grid, choose_grid, table_of_grid
from fabdata.readers.table import TextTable, typed_text
from fabdata.readers.workbook_sizes import inspect_workbook


def read_workbook(path: Path, dialect: Dialect, expected: Collection[str], is_zipped: bool) -> TextTable:
    try:
        notes = inspect_workbook(path) if is_zipped else []
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            name, grid = _choose_sheet(workbook, dialect, expected)
            several = len(workbook.sheet_names) > 1
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ExpatError) as error:
        raise RefusedFileError(
            f"it cannot be opened as a workbook ({error}). If it is still being written, it is read again when it "
            "changes. If it has a password, save the table as a plain xlsx or CSV."
        ) from None
    if several and dialect.sheet is None:
        notes.append(f'read the sheet "{name}"')
    return table_of_grid(grid, dialect, expected, "typed", {"sheet": name}, notes)


def _choose_sheet(workbook: CalamineWorkbook, dialect: Dialect, expected: Collection[str]) -> tuple[str, Grid]:
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    return choose_grid(names, visible, lambda name: _grid(workbook.get_sheet_by_name(name)), dialect, expected)


def _grid(sheet: CalamineSheet) -> Grid:
    if sheet.end:
        limits.check_cells(sheet.end[0] + 1, sheet.end[1] + 1, limits.MAX_SHEET_CELLS)
    grid = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
    # A lot that is merged over its wafers' rows stands in each of them.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in grid[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = grid[top][left]
    return grid


def _text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and 0 < abs(value) < 1e18 else repr(value).removesuffix(".0")
    if isinstance(value, str):
        return typed_text(value)
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, dt.datetime):
        return value.isoformat(" ")
    return str(value)

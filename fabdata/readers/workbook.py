"""Reads one sheet of a workbook."""

import datetime as dt
import re
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from fabdata.config.sources import Dialect
from fabdata.errors import RefusedFileError
from fabdata.readers import limits
from fabdata.readers.grids import Grid, choose_grid, table_of_grid
from fabdata.readers.table import POINTED_NUMBER, TextTable

_POINTED = re.compile(POINTED_NUMBER)
_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_SCAN_BYTES = 8 * 2**20


def read_workbook(path: Path, dialect: Dialect, expected: Collection[str]) -> TextTable:
    try:
        notes = _inspect_archive(path) if zipfile.is_zipfile(path) else []
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            name, grid = _choose_sheet(workbook, dialect, expected)
            several = len(workbook.sheet_names) > 1
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise RefusedFileError(
            f"it cannot be opened as a workbook ({error}). If it is still being written, it is read again when it "
            "changes. If it has a password, or is an archive of other files, save the table as a plain xlsx or CSV."
        ) from None
    if several and dialect.sheet is None:
        notes.append(f'read the sheet "{name}"')
    return table_of_grid(grid, dialect, expected, "typed", {"sheet": name}, notes)


def _inspect_archive(path: Path) -> list[str]:
    """Checks the limits before the parser allocates anything, and returns notes on what it would pass over."""
    uncalculated = False
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked(sum(entry.file_size for entry in archive.infolist()), path.stat().st_size)
        for entry in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", entry):
                continue
            with archive.open(entry) as sheet:
                xml = sheet.read(_SCAN_BYTES)
                stated = _DIMENSION.search(xml)
                # One stray cell far out makes the parser allocate the whole rectangle.
                suspect = not stated or _column_number(stated[1]) * int(stated[2]) > limits.MAX_SHEET_CELLS
                rows = columns = 0
                while xml:
                    uncalculated = uncalculated or (b"</f>" in xml and bool(_UNCALCULATED.search(xml)))
                    if suspect and (cells := _FILLED_CELL.findall(xml)):
                        rows = max(rows, int(cells[-1][1]))
                        columns = max(columns, *map(_column_number, {letters for letters, _ in cells}))
                        limits.check_cells(rows, columns, limits.MAX_SHEET_CELLS)
                    xml = sheet.read(_SCAN_BYTES)
    note = "formulas that were never calculated read as gaps: open the workbook in a spreadsheet and save it"
    return [note] if uncalculated else []


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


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
        return value + " " if _POINTED.match(value) else value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, dt.datetime):
        return value.isoformat(" ")
    return str(value)

"""Looks through a zipped workbook before the parser does, which would lay out a whole sheet for one cell far out."""

import re
import zipfile
from pathlib import Path
from typing import IO
from xml.parsers import expat

from fabdata.readers import limits

_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_SCAN_BYTES = 8 * 2**20


def inspect_workbook(path: Path) -> list[str]:
    """Notes on what the parser would pass over in an xlsx or ods. Raises `RefusedFileError` past the limits."""
    uncalculated = False
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked(sum(entry.file_size for entry in archive.infolist()), path.stat().st_size)
        for entry in archive.namelist():
            if entry == "content.xml":
                with archive.open(entry) as content:
                    _OpenDocumentExtent().check(content)
            elif re.fullmatch(r"xl/worksheets/[^/]+\.xml", entry):
                with archive.open(entry) as sheet:
                    uncalculated |= _inspect_sheet(sheet)
    note = "formulas that were never calculated read as gaps: open the workbook in a spreadsheet and save it"
    return [note] if uncalculated else []


def _inspect_sheet(sheet: IO[bytes]) -> bool:
    """Whether it has formulas with no value."""
    uncalculated = False
    xml = sheet.read(_SCAN_BYTES)
    stated = _DIMENSION.search(xml)
    suspect = not stated or _column_number(stated[1]) * int(stated[2]) > limits.MAX_SHEET_CELLS
    rows = columns = 0
    while xml:
        uncalculated = uncalculated or (b"</f>" in xml and bool(_UNCALCULATED.search(xml)))
        if suspect and (cells := _FILLED_CELL.findall(xml)):
            rows = max(rows, int(cells[-1][1]))
            columns = max(columns, *map(_column_number, {letters for letters, _ in cells}))
            limits.check_cells(rows, columns, limits.MAX_SHEET_CELLS)
        xml = sheet.read(_SCAN_BYTES)
    return uncalculated


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


class _OpenDocumentExtent:
    """In an ods a few bytes repeat a row or a cell a million times. Empty ones at the end cost nothing."""

    def __init__(self) -> None:
        self._rows = 0
        self._columns = 0
        self._widest = 0

    def check(self, content: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.ParseFile(content)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._rows = self._widest = 0
        elif tag == "table:table-row":
            self._rows += int(attributes.get("table:number-rows-repeated", 1))
            self._columns = 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self._columns += int(attributes.get("table:number-columns-repeated", 1))
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                self._widest = max(self._widest, self._columns)
                limits.check_cells(self._rows, self._widest, limits.MAX_SHEET_CELLS)

"""Reads the tables of a web page, and Excel's XML of 2003. Web systems export both under the name `.xls`."""

import email
import email.policy
import re
from collections.abc import Collection, Mapping
from html.parser import HTMLParser
from pathlib import Path
from xml.parsers import expat

from fabdata.config.sources import Dialect
from fabdata.errors import RefusedFileError
from fabdata.readers import limits
from fabdata.readers.blocks import whole_text
from fabdata.readers.grids import Grid, choose_grid, table_of_grid
from fabdata.readers.table import TextTable, typed_text

_PAGE = re.compile(
    r"\s*<(!doctype\s+html|!--|\?xml\s|(html|head|body|meta|style|link|script|div|form|center|h[1-6]|p|table)[\s>/])",
    re.IGNORECASE,
)
_PAGE_TAG = re.compile(r"<(!doctype\s+html|(html|style|table)[\s>])", re.IGNORECASE)
_MAIL = re.compile(r"(?=.*^Content-Type: *multipart/related)([\w-]+:[^\n]*\n){0,5}MIME-Version:", re.I | re.M | re.S)
_XML_SHEETS = re.compile(r"\s*<.*<(\w+:)?Workbook\s[^>]*urn:schemas-microsoft-com:office:spreadsheet", re.DOTALL)
_UNSEEN = ("script", "style", "title")
_BREAKS = {"br": " ", "p": " ", "div": " ", "sup": "^"}  # Or 10<sup>3</sup> would be 103.
_MIDNIGHT_OF_NO_DAY = "1899-12-31T"


def is_page(start: str) -> bool:
    """Whether a text that starts so is HTML, alone or saved as a single file with its parts."""
    return bool((_PAGE.match(start) and _PAGE_TAG.search(start)) or _MAIL.match(start[:1000]))


def is_xml_workbook(start: str) -> bool:
    return bool(_XML_SHEETS.match(start[:4096]))


def read_page(path: Path, encoding: str, dialect: Dialect, expected: Collection[str]) -> TextTable:
    """Its tables are its sheets, named 1, 2 and so on. Those that begin with the same row are pages of one table."""
    text = whole_text(path, encoding)
    parser = _PageParser()
    page = _pages_in_mail(text) if _MAIL.match(text[:1000]) else text
    # The parser fails on an odd `<![`. It is not closed, since it would go over an unfinished tag again and again.
    parser.feed(page.replace("<![", "<! ["))
    if parser.open_tables:
        raise RefusedFileError("it ends inside a table, so it is cut short. It is read again when it changes.")
    joined: dict[tuple[str, ...], Grid] = {}
    for grid in filter(None, (table.grid() for table in parser.tables)):
        joined.setdefault(tuple(grid[0]), []).extend(grid)
    if not joined:
        raise RefusedFileError(
            "it is a web page with no table in it. If it is the frame of a workbook, save that as xlsx. "
            "If not, leave it out of `files`."
        )
    grids = {str(number): grid for number, grid in enumerate(joined.values(), 1)}
    name, grid = choose_grid(list(grids), (), grids.__getitem__, dialect, expected)
    notes = [f"read table {name} of {len(grids)}"] if len(grids) > 1 and dialect.sheet is None else []
    return table_of_grid(grid, dialect, expected, "either", {"encoding": encoding}, notes)


def read_xml_workbook(path: Path, encoding: str, dialect: Dialect, expected: Collection[str]) -> TextTable:
    sheets = _XmlSheets(whole_text(path, encoding)).sheets
    name, grid = choose_grid(list(sheets), (), lambda name: sheets[name].grid(), dialect, expected)
    notes = [f'read the sheet "{name}"'] if len(sheets) > 1 and dialect.sheet is None else []
    return table_of_grid(grid, dialect, expected, "typed", {"sheet": name}, notes)


def _pages_in_mail(text: str) -> str:
    pages = []
    for part in email.message_from_bytes(text.encode(), policy=email.policy.default).walk():
        if part.get_content_type() == "text/html" and isinstance(content := part.get_payload(decode=True), bytes):
            is_recoded = part.get("Content-Transfer-Encoding", "").lower() not in ("base64", "quoted-printable")
            pages.append(content.decode("utf-8" if is_recoded else part.get_content_charset("utf-8"), "replace"))
    return "".join(pages)


class _Layout:
    """Cells that are placed one after another. One that is merged over several rows stands in each of them."""

    def __init__(self, cells_before: int) -> None:
        self.rows: Grid = []
        self._width = 0
        self._cells_before = cells_before
        self._from_above: dict[int, tuple[int, str]] = {}
        """By column: the last row that a merged cell covers, and its text."""

    @property
    def cells_so_far(self) -> int:
        """With those of the file's earlier tables, which count towards the same limit."""
        return self._cells_before + len(self.rows) * self._width

    def start_row(self, number: int = 0) -> None:
        """`number`, from 1, if rows were left out before it."""
        self._check_size(max(number, len(self.rows) + 1), self._width)
        for _ in range(max(number - len(self.rows), 1)):
            self._end_row()
            self.rows.append([])

    def add(self, text: str, columns: int, rows: int, number: int = 0) -> None:
        """A cell that spans so many columns and rows. `number`, from 1, is its column if that is stated."""
        if not self.rows:
            self.start_row()
        row = self.rows[-1]
        self._check_size(len(self.rows), max(self._width, max(number - 1, len(row)) + columns))
        while len(row) < number - 1 or len(row) in self._from_above:
            row.append(self._from_above.get(len(row), (0, ""))[1])
        for each in (text, *[""] * (columns - 1)):
            if rows > 1:
                self._from_above[len(row)] = (len(self.rows) + rows - 1, each)
            row.append(each)
        self._width = max(self._width, len(row))

    def grid(self) -> Grid:
        self._end_row()
        return [row + [""] * (self._width - len(row)) for row in self.rows] if self._width else []

    def _end_row(self) -> None:
        if self._from_above:
            row = self.rows[-1]
            row += [self._from_above.get(at, (0, ""))[1] for at in range(len(row), max(self._from_above) + 1)]
            self._from_above = {at: span for at, span in self._from_above.items() if span[0] > len(self.rows)}

    def _check_size(self, rows: int, columns: int) -> None:
        limits.check_cells(rows, max(columns, 1), limits.MAX_SHEET_CELLS - self._cells_before)


def _count_in(attributes: Mapping[str, str | None], name: str) -> int:
    digits = re.match(r"\s*([0-9]{1,9})", attributes.get(name) or "")
    return int(digits[1]) if digits else 0


class _PageParser(HTMLParser):
    """As in a browser, a cell or a row ends where the next begins."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[_Layout] = []
        self.open_tables: list[_Layout] = []
        self._cell: list[str] | None = None
        self._spans = (1, 1)
        self._is_unseen = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._is_unseen = tag in _UNSEEN
        if tag in ("table", "tr", "td", "th"):
            self._end_cell()
        if tag == "table":
            self.open_tables.append(_Layout(self.tables[-1].cells_so_far if self.tables else 0))
            self.tables.append(self.open_tables[-1])
        elif tag == "tr" and self.open_tables:
            self.open_tables[-1].start_row()
        elif tag in ("td", "th") and self.open_tables:
            self._cell = []
            self._spans = (_count_in(dict(attrs), "colspan") or 1, _count_in(dict(attrs), "rowspan") or 1)
        elif tag in _BREAKS:
            self.handle_data(_BREAKS[tag])

    def handle_endtag(self, tag: str) -> None:
        self._is_unseen = False
        if tag in ("table", "tr", "td", "th"):
            self._end_cell()
        if tag == "table" and self.open_tables:
            self.open_tables.pop()
        elif tag == "html":
            self.open_tables.clear()

    def handle_data(self, data: str) -> None:
        if self._cell is not None and not self._is_unseen:
            self._cell.append(data)

    def _end_cell(self) -> None:
        if self._cell is not None and self.open_tables:
            self.open_tables[-1].add(" ".join("".join(self._cell).split()), *self._spans)
        self._cell = None


class _XmlSheets:
    def __init__(self, text: str) -> None:
        self.sheets: dict[str, _Layout] = {}
        self._sheet = _Layout(0)
        self._path: list[str] = []
        self._cell: dict[str, str] = {}
        self._parts: list[str] = []
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.StartDoctypeDeclHandler = self._refuse_definitions
        try:
            parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            raise RefusedFileError(
                f"its XML is cut short or damaged ({error}). It is read again when it changes."
            ) from None

    def _start(self, tag: str, prefixed: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        attributes = {name.rpartition(":")[2]: value for name, value in prefixed.items()}
        if tag == "Worksheet":
            self._sheet = _Layout(self._sheet.cells_so_far)
            self.sheets[attributes.get("Name", str(len(self.sheets) + 1))] = self._sheet
        elif tag == "Row":
            self._sheet.start_row(_count_in(attributes, "Index"))
        elif tag == "Cell":
            self._cell = attributes
            self._parts = []
        elif tag == "Data" and self._path[-1:] == ["Cell"]:
            self._cell |= attributes
        self._path.append(tag)

    def _characters(self, text: str) -> None:
        if "Data" in self._path and "Comment" not in self._path:
            self._parts.append(text)

    def _end(self, _tag: str) -> None:
        if self._path.pop() != "Cell":
            return
        text = "".join(self._parts)
        kind = self._cell.get("Type")
        if kind == "DateTime":
            text = text.removeprefix(_MIDNIGHT_OF_NO_DAY).removesuffix(".000").replace("T", " ")
        elif kind == "Boolean":
            text = str(text == "1").upper()
        elif kind != "Number":
            text = typed_text(text)
        across, down, number = (_count_in(self._cell, name) for name in ("MergeAcross", "MergeDown", "Index"))
        self._sheet.add(text, across + 1, down + 1, number)

    def _refuse_definitions(self, *_: object) -> None:
        raise RefusedFileError("its XML has a DOCTYPE, which no spreadsheet writes. Save it as xlsx.")

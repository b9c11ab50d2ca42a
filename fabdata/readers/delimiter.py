"""Cuts lines into fields, and tells which character parts them."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence

from fabdata.config.sources import Dialect
from fabdata.errors import RefusedFileError
from fabdata.names import fold
from fabdata.readers import limits
from fabdata.readers.outline import HEAD_CELLS, HEAD_ROWS, MIN_HEAD_ROWS, named_in, usual_width
from fabdata.readers.quantities import is_quantity
from fabdata.readers.rows import Look, Row, are_numbered, look_of

SPACES = " "
_CANDIDATES = ("\t", ";", "|", ",", SPACES)  # The rarer a character is in text, the more it means.
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_END = "\ue000"


class OpenQuoteError(Exception):
    """The lines end inside a quoted field of the row that starts on `line`."""

    def __init__(self, line: int) -> None:
        self.line = line


def split_lines(lines: Sequence[str], first_line: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """(line, fields) for each row that has any."""
    if delimiter == SPACES:
        lines = [line.replace("\t", " ").strip(" ") for line in lines]
    csv.field_size_limit(max(csv.field_size_limit(), 4 * limits.MAX_LINE_BYTES))
    reader = csv.reader((line + "\n" for line in (*lines, _END)), delimiter=delimiter, skipinitialspace=True)
    start = 0
    for fields in reader:
        if reader.line_num > len(lines):
            if start < len(lines):
                raise OpenQuoteError(first_line + start)
            return
        if reader.line_num > start + 1:
            _check_line_breaks(lines[start : reader.line_num], first_line + start, delimiter, len(fields))
        if fields:
            yield first_line + start, fields
        start = reader.line_num


def _check_line_breaks(lines: Sequence[str], line: int, delimiter: str, width: int) -> None:
    """A stray quote swallows the rows up to the next one, which must not pass for a line break inside a text."""
    try:
        list(csv.reader((text + "\n" for text in lines), delimiter=delimiter, skipinitialspace=True, strict=True))
        swallowed = width > 1 and delimiter != SPACES and all(text.count(delimiter) == width - 1 for text in lines)
    except csv.Error:
        swallowed = True
    if swallowed:
        raise open_quote_error(line)


def open_quote_error(line: int) -> RefusedFileError:
    return RefusedFileError(
        f"line {line} opens a quote that is not closed. Close or remove it. "
        "If the file is still being written, it is read again when it changes."
    )


def head_rows(lines: Sequence[str], delimiter: str, through_line: int = 0) -> list[Row]:
    """The first rows, and at least those up to `through_line`. What is wrong with a row is reported later."""
    rows: list[Row] = []
    cells = 0
    try:
        for line, fields in split_lines(lines[: through_line + HEAD_ROWS], 1, delimiter):
            text = lines[line - 1]
            if "=" not in text or not (_DECLARED.fullmatch(text.rstrip(",;")) or _DECLARED.fullmatch(text)):
                rows.append(Row(line, tuple(fields)))
            cells += len(fields) if line > through_line else 0
            if cells > HEAD_CELLS and (len(rows) >= MIN_HEAD_ROWS or len(fields) > limits.MAX_COLUMNS):
                break
    except (OpenQuoteError, RefusedFileError):
        pass
    return rows


def cut_head(lines: Sequence[str], dialect: Dialect, expected: Collection[str]) -> tuple[str, list[Row]]:
    """The delimiter, and enough of the first rows to find the header and the data by."""
    stated = max(dialect.header or 0, dialect.first_line or 0)
    marks = [dialect.delimiter] if dialect.delimiter else [mark for mark in _CANDIDATES[:-1] if mark in lines[0]]
    if len(marks) == 1 and stated < 3 and (rows := _plain_head(lines, marks[0], expected)):
        return marks[0], rows
    delimiter = dialect.delimiter or _find_delimiter(lines, expected)
    return delimiter, head_rows(lines, delimiter, stated)


def _plain_head(lines: Sequence[str], mark: str, expected: Collection[str]) -> list[Row] | None:
    """A few rows do for most files: the expected names on line 1, data on line 2, and lines of one width."""
    if not expected or mark == SPACES or len({line.count(mark) for line in lines if line}) > 1:
        return None
    rows = head_rows(lines[:MIN_HEAD_ROWS], mark)
    if len(rows) < 2 or named_in(rows[0], expected) < len(set(map(fold, expected))) or Look.VALUE in rows[0].looks:
        return None
    return rows if len(rows[0].filled) > 2 and are_numbered([rows[1].label]) and Look.VALUE in rows[1].looks else None


def _find_delimiter(lines: Sequence[str], expected: Collection[str]) -> str:
    if lines and (declared := _DECLARED.fullmatch(lines[0])):
        return declared[1]
    text = "".join(lines[:HEAD_ROWS])
    heads = {mark: head_rows(lines, mark) for mark in _CANDIDATES if mark in text}
    heads = {mark: rows for mark, head in heads.items() if (rows := [row for row in head if any(row.cells)])}
    heads = {mark: rows for mark, rows in heads.items() if usual_width(rows) > 1}
    if not heads or _is_one_column(lines):
        return "\t"
    return max(heads, key=lambda mark: _fit(heads[mark], mark, expected))


def _is_one_column(lines: Sequence[str]) -> bool:
    """A name above numbers with decimal commas."""
    first, *rest = [line.strip() for line in lines[:HEAD_ROWS] if line.strip()]
    is_name = look_of(first) is Look.WORD and not re.search("[\t;|, ]", first)
    return is_name and all(look_of(line) is not Look.WORD for line in rest)


def _fit(rows: list[Row], mark: str, expected: Collection[str]) -> tuple[bool, float]:
    """Whether the expected names come out whole, then how regular the rows are and how clean their cells."""
    width = usual_width(rows)
    regular = [row for row in rows if len(row.cells) == width]
    span = [row for row in rows if regular[0].line <= row.line <= regular[-1].line]
    sample = [text for row in (regular[0], *regular[-10:]) for text in row.texts[:50] if text]
    others = [other for other in _CANDIDATES if other not in (mark, SPACES)]

    def cleanliness(text: str) -> float:
        if "\t" not in text and (look_of(text) is Look.VALUE or is_quantity(text)):
            return 1
        return 0 if any(other in text for other in others) else 0.8 if " " in text else 1

    named = bool(expected) and any(named_in(row, expected) for row in rows if abs(len(row.cells) - width) <= 1)
    regularity = len(regular) / len(span) * (len(regular) / len(rows)) ** 0.25
    clean = sum(map(cleanliness, sample)) / max(len(sample), 1)
    # Spaces also stand between the words of a title, the halves of a time, and after other separators.
    return named, regularity * clean * (0.6 if mark == SPACES else 1)

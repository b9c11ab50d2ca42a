"""Reads JSON Lines, or a JSON list of objects, as a row for each object."""

import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from fabdata.config.sources import Dialect
from fabdata.errors import RefusedFileError
from fabdata.names import listed
from fabdata.readers import limits
from fabdata.readers.blocks import whole_text
from fabdata.readers.table import TextTable, name_columns, typed_text

_OPENING = re.compile(r'(\[\s*)?\{\s*"[^\n]*?"\s*:')
_SPACE = re.compile(r"(?:\s+|(?:#|//|```).*)*+")  # With comments, and the fence round text that was pasted.
_SEPARATOR = "."


class _Number(str):
    """As it was spelled, so that the key 1234.10 stays what it is."""


class _Object(list[tuple[str, object]]):
    """Its names and values. A dict would hide a name that comes twice."""


_DECODER = json.JSONDecoder(object_pairs_hook=_Object, parse_float=_Number, parse_int=_Number, parse_constant=_Number)


def is_json(start: str) -> bool:
    """Whether a text that starts so is JSON throughout, and not a line of it above a table."""
    first = _after_spaces(start, 0)
    if not _OPENING.match(start, first):
        return False
    try:
        _, end = _DECODER.raw_decode(start, first)
    except (ValueError, RecursionError):
        return True
    return start[_after_spaces(start, end) :][:1] in ("", "{", "[")


def read_json(path: Path, encoding: str, dialect: Dialect, expected: Collection[str]) -> TextTable:
    """`{"a": {"b": 1}}` has the column `a.b`. A row's line is that of the file, or in a list its place there."""
    columns: dict[str, list[str | None]] = {}
    lists: dict[str, None] = {}
    lines: list[int] = []
    for line, row in _rows(whole_text(path, encoding)):
        for name, value in _flattened(row):
            if isinstance(value, list):
                lists[name] = None
                continue
            cells = columns.setdefault(name, [])
            if len(cells) > len(lines):
                raise RefusedFileError(f'line {line} has "{name}" twice. Correct it.')
            cells += [None] * (len(lines) - len(cells))
            cells.append(_text(value))
        lines.append(line)
        limits.check_cells(len(lines), len(columns), limits.MAX_SHEET_CELLS)
    if not columns:
        raise RefusedFileError("its JSON holds only lists. Write an object for each row, with a name for each value.")
    filled = [pa.array(cells + [None] * (len(lines) - len(cells)), pa.string()) for cells in columns.values()]
    names = name_columns(list(columns), dialect.names, [False] * len(columns))
    notes = (f"passed over {listed(lists)}: not numbers, text or times",) if lists else ()
    cells_by_name = pa.table(filled, list(names.values()))
    return TextTable(cells_by_name, np.array(lines, np.int32), "typed", {"encoding": encoding}, notes)


def _rows(text: str) -> Iterator[tuple[int, _Object]]:
    last_line = 0
    for line, value, is_alone in _values(text):
        if isinstance(value, _Object) and is_alone:
            value = _listed_in(value) or value
        for row in value if isinstance(value, list) and not isinstance(value, _Object) else [value]:
            last_line = max(line, last_line + 1)
            if not isinstance(row, _Object):
                raise RefusedFileError(f'line {last_line} is no JSON object, such as {{"lot": "L1"}}. Correct it.')
            yield last_line, row


def _values(text: str) -> Iterator[tuple[int, object, bool]]:
    """Each value at the top, its line, and whether it is the only one."""
    line = 1
    counted_to = 0
    first = start = _after_spaces(text, 0)
    while start < len(text):
        line += text.count("\n", counted_to, start)
        counted_to = start
        try:
            value, end = _DECODER.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise RefusedFileError(
                f"the JSON that starts on line {line} is cut short or damaged ({error.msg}, line {error.lineno}). "
                "It is read again when it changes."
            ) from None
        except RecursionError:
            raise RefusedFileError(f"line {line} is nested too deeply to be a row of a table. Correct it.") from None
        following = _after_spaces(text, end)
        yield line, value, start == first and following == len(text)
        start = following


def _after_spaces(text: str, start: int) -> int:
    spaces = _SPACE.match(text, start)
    return spaces.end() if spaces else start


def _listed_in(document: _Object) -> list[_Object] | None:
    """The rows of a reply such as `{"lot": "L1", "rows": [...]}`. What stands beside them is not theirs."""
    found = {
        name: value
        for name, value in _flattened(document)
        if isinstance(value, list) and value and all(isinstance(each, _Object) for each in value)
    }
    if len(found) > 1:
        raise RefusedFileError(f"it holds several lists of rows: {listed(found)}. Give each a file of its own.")
    return next(iter(found.values()), None)


def _flattened(row: _Object, prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in row:
        if isinstance(value, _Object):
            yield from _flattened(value, prefix + name + _SEPARATOR)
        else:
            yield prefix + name, value


def _text(value: object) -> str | None:
    if isinstance(value, _Number):
        return str(value)
    if isinstance(value, str):
        return typed_text(value if value.isascii() else value.encode(errors="replace").decode()) or None
    return None if value is None else str(value).upper()

"""Writes CSV and TSV, in UTF-8."""

import codecs
import csv
import gzip
import io
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

_CELLS_AT_ONCE = 1_000_000
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]")
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Punctuation:
    delimiter: str = ","
    decimal: str = "."


def write_text(
    table: pa.Table, as_read: Mapping[str, pa.Array], file: BinaryIO, punctuation: Punctuation, packed: bool
) -> None:
    stream = gzip.GzipFile("", "wb", 6, file, mtime=0) if packed else file
    if not _is_ascii(table):  # Without the mark, Excel takes UTF-8 for the local code page.
        stream.write(codecs.BOM_UTF8)
    with io.TextIOWrapper(stream, "utf-8", newline="") as text:
        writer = csv.writer(text, delimiter=punctuation.delimiter)
        writer.writerow(map(_inert, table.column_names))
        size = max(1, _CELLS_AT_ONCE // max(table.num_columns, 1))
        for start in range(0, len(table), size):
            rows = slice(start, start + size)
            columns = (
                _spelled(table[name][rows], as_read[name][rows] if name in as_read else None, punctuation.decimal)
                for name in table.column_names
            )
            writer.writerows(zip(*columns, strict=True))


def as_text(value: object) -> str:
    """A cell that is not a number. A list is JSON, since the names in it may hold any separator."""
    if isinstance(value, bool):
        return str(value).lower()
    return json.dumps(value, ensure_ascii=False, default=str) if isinstance(value, list | dict) else str(value)


def _inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, quoted or not, unless an apostrophe comes first."""
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _spelled(column: pa.ChunkedArray, as_read: pa.Array | None, decimal: str) -> list[str | None]:
    if not pa.types.is_floating(column.type):
        return [None if value is None else _inert(as_text(value)) for value in column.to_pylist()]
    texts = pc.replace_substring(column.cast(pa.string()), ".", decimal)
    if as_read is not None:
        trimmed = pc.utf8_trim_whitespace(as_read)
        plain = pc.if_else(pc.match_substring_regex(trimmed, f"^-?[0-9]+([{decimal}][0-9]+)?$"), trimmed, None)
        same = pc.equal(pc.replace_substring(plain, decimal, ".").cast(pa.float64()), column)
        texts = pc.if_else(same.fill_null(False), plain, texts)
    return list(texts.to_pylist())


def _is_ascii(table: pa.Table) -> bool:
    texts = (
        column for column in table.columns if pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    )
    return "".join(table.column_names).isascii() and all(
        pc.all(pc.string_is_ascii(each), min_count=0).as_py() for each in texts
    )

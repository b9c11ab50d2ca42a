"""Writes CSV and TSV, in UTF-8."""

import codecs
import csv
import gzip
import io
import json
import re
from dataclasses import dataclass
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from fabdata.writers.output import Output

_CELLS_AT_ONCE = 1_000_000
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]")
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Punctuation:
    """Of a text file. The delimiter holds only for a `.csv`: the others have tabs."""

    delimiter: str = ","
    decimal: str = "."


def write_text(output: Output, file: BinaryIO, punctuation: Punctuation, packed: bool) -> None:
    table = output.table
    stream = gzip.GzipFile("", "wb", 6, file, mtime=0) if packed else file
    if not _is_ascii(output):  # Without the mark, Excel takes UTF-8 for the local code page.
        stream.write(codecs.BOM_UTF8)
    with io.TextIOWrapper(stream, "utf-8", newline="") as text:
        writer = csv.writer(text, delimiter=punctuation.delimiter)
        writer.writerow(map(_inert, table.column_names))
        size = max(1, _CELLS_AT_ONCE // max(table.num_columns, 1))
        for start in range(0, len(table), size):
            rows = slice(start, start + size)
            columns = (_spelled(output, name, rows, punctuation.decimal) for name in table.column_names)
            writer.writerows(zip(*columns, strict=True))


def as_text(value: object) -> str:
    """A cell that is not a number. A list is JSON, since the names in it may hold any separator."""
    if isinstance(value, bool):
        return str(value).lower()
    return json.dumps(value, ensure_ascii=False, default=str) if isinstance(value, list | dict) else str(value)


def _inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, quoted or not, unless an apostrophe comes first."""
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _spelled(output: Output, name: str, rows: slice, decimal: str) -> list[str | None]:
    column = output.table[name][rows]
    if not (pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)):
        return [None if value is None else _inert(as_text(value)) for value in column.to_pylist()]
    texts = pc.replace_substring(column.cast(pa.string()), ".", decimal)
    if name in output.as_read:
        trimmed = pc.utf8_trim_whitespace(output.as_read[name][rows])
        plain = pc.if_else(pc.match_substring_regex(trimmed, f"^-?[0-9]+([{decimal}][0-9]+)?$"), trimmed, None)
        same = pc.equal(pc.replace_substring(plain, decimal, ".").cast(pa.float64()), column)
        texts = pc.if_else(same.fill_null(False), plain, texts)
    if name in output.words:
        return [text and _inert(text) for text in pc.coalesce(output.words[name][rows], texts).to_pylist()]
    return list(texts.to_pylist())


def _is_ascii(output: Output) -> bool:
    columns = (pa.array(output.table.column_names), *output.table.columns, *output.words.values())
    texts = (column for column in columns if column.type in (pa.string(), pa.large_string()))
    return all(pc.all(pc.string_is_ascii(column), min_count=0).as_py() for column in texts)

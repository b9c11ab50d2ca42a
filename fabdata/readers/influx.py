"""Gives the same columns to all blocks of InfluxDB's CSV, in which each block has only the tags of its own series."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from fabdata.errors import RefusedFileError
from fabdata.names import counted
from fabdata.readers.blocks import TextBlock

_HEAD_BYTES = 2**16
_HEADER = re.compile(rb"^,?result,table,.*\b_(?:time|value)\b.*$", re.MULTILINE)
_ANNOTATION = re.compile(r"#(?:group|datatype|default),")


def is_influx(start: TextBlock) -> bool:
    """Whether a text that starts so is such an export."""
    head = start.content[:_HEAD_BYTES].decode(errors="ignore").split("\n", 8)[:8]
    first = next((line for line in head if line.strip() and not _ANNOTATION.match(line)), "")
    return bool(_HEADER.match(first.encode()))


def columns_of_all(blocks: Iterable[TextBlock]) -> list[str]:
    """Every column that some block has. Empty if all blocks have the same."""
    headers = dict.fromkeys(header for block in blocks for header in _HEADER.findall(block.content))
    names = (name for header in headers for name in _fields(header.decode()))
    return list(dict.fromkeys(names)) if len(headers) > 1 else []


def with_columns(blocks: Iterable[TextBlock], names: Sequence[str]) -> Iterator[TextBlock]:
    """The same lines under these columns. An annotation becomes a blank line, so that each line keeps its number."""
    own: list[str] = []
    for block in blocks:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for number, line in enumerate(block.content.removesuffix(b"\n").decode().split("\n"), block.first_line):
            fields = _fields(line)
            if not line.strip(", ") or _ANNOTATION.match(line):
                writer.writerow([])
            elif _HEADER.match(line.encode()):
                own = fields
                writer.writerow(names)
            elif len(fields) == len(set(own)) == len(own):
                cells = dict(zip(own, fields, strict=True))
                writer.writerow([cells.get(name, "") for name in names])
            else:
                raise RefusedFileError(
                    f"line {number} has {counted(len(fields), 'field')} where its block names "
                    f"{counted(len(set(own)), 'column')}. Correct the line, or export the file again."
                )
        yield replace(block, content=text.getvalue().encode())


def _fields(line: str) -> list[str]:
    return next(csv.reader([line]), [])

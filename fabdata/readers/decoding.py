"""Opens a text file in its encoding, for the reader of whatever the text holds."""

import itertools
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

from fabdata.config.sources import Dialect
from fabdata.errors import RefusedFileError
from fabdata.readers.blocks import UndecodableError, text_blocks
from fabdata.readers.encoding import declared_encoding, legacy_encoding, marked_encoding
from fabdata.readers.table import TextTable

TextReader = Callable[[Path, str, Dialect, Collection[str]], TextTable]
"""Takes the file, an encoding, the dialect and the expected names. It may raise `UndecodableError`."""

_SAMPLE_LINES = 500
_CONTROL_BYTES = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])
_ADVICE = 'Set `encoding` (such as "cp1252", "cp949", "shift_jis" or "gbk"), or save the file as UTF-8.'


def read_decoded(read: TextReader, path: Path, start: bytes, dialect: Dialect, expected: Collection[str]) -> TextTable:
    """What `read` gives in the file's encoding. `start` is the file's first bytes, unpacked.

    Raises:
        RefusedFileError: It is not text, or its encoding cannot be told.
    """
    marked = marked_encoding(start)
    if not marked and len(start.translate(None, _CONTROL_BYTES)) < 0.97 * len(start):
        raise RefusedFileError("it is not text, a workbook, Parquet or DuckDB. Leave it out of `files`.")
    # Text in a code page is all but never valid UTF-8, so a source may move to UTF-8 without a change of config.
    try:
        return read(path, marked or "utf-8", dialect, expected)
    except UndecodableError as error:
        line = error.line
    if marked:
        raise RefusedFileError(f"line {line} is not valid {marked.upper()}. It is cut short or damaged.")
    encoding = dialect.encoding or declared_encoding(start) or legacy_encoding(_odd_lines(path), expected)
    if encoding is None or encoding == "utf-8":
        raise RefusedFileError(f"line {line} is not valid UTF-8. Its encoding cannot be told. {_ADVICE}")
    try:
        table = read(path, encoding, dialect, expected)
    except UndecodableError as error:
        raise RefusedFileError(f"line {error.line} is not valid {encoding}. {_ADVICE}") from None
    return table if dialect.encoding else replace(table, notes=(f"read as {encoding}", *table.notes))


def _odd_lines(path: Path) -> list[bytes]:
    """The first lines that are not ASCII. Latin-1 maps each byte to itself."""
    blocks = (block for block in text_blocks(path, "latin-1") if not block.content.isascii())
    lines = (line for block in blocks for line in block.content.split(b"\n") if not line.isascii())
    return [line.decode().encode("latin-1") for line in itertools.islice(lines, _SAMPLE_LINES)]

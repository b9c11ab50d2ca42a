"""Reads a large file of text or Parquet a section at a time.

Each section is saved as a file of its own, below the large one's head, and is read as any other file is.
"""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow.parquet as pq

from fabdata.config.sources import Dialect
from fabdata.errors import RefusedFileError
from fabdata.readers.blocks import GZIP_MAGIC, TextBlock, UndecodableError, text_blocks, unpacked
from fabdata.readers.encoding import marked_encoding
from fabdata.readers.files import document_reader, read_table, refusing_on_failure
from fabdata.readers.table import TextTable

SECTION_BYTES = 64 * 2**20
SECTION_CELLS = 8_000_000
MAX_WHOLE_BYTES = 512 * 2**20
_ANY_BYTES = "latin-1"  # It maps each byte to itself, and so leaves the encoding to the reader.
_BEST_PACKING = 30


def read_sections(path: Path, dialect: Dialect, expected: Collection[str]) -> Iterator[TextTable]:
    """What `read_table` gives, as consecutive tables with the same columns. A small file is one, and so is a workbook.

    Raises:
        RefusedFileError: As `read_table` does, perhaps after some sections were given.
    """
    with refusing_on_failure(), TemporaryDirectory(prefix="bbgc-") as folder:
        sections = _sections(path, Path(folder, "section"), dialect, expected)
        first = next(sections, None)
        if first is None:
            yield read_table(path, dialect, expected)
            return
        names = first.names
        yield first
        del first
        for section in sections:
            if len(section) and section.names != names:
                raise RefusedFileError(
                    f"from line {section.lines[0]} on, other columns are filled than before, and not all have a name. "
                    "Name them, in the file or with `names`."
                )
            yield section


def check_fits_whole(path: Path, why: str) -> None:
    """Raises `RefusedFileError` if a file that cannot be read in sections, because of the key `why`, is too large."""
    with refusing_on_failure():
        size = path.stat().st_size
    if size > MAX_WHOLE_BYTES:
        raise RefusedFileError(
            f"under `{why}` a trace is held in memory whole, and this one is over the limit of "
            f"{MAX_WHOLE_BYTES >> 20} MiB. Export it by the day or the run."
        )


def _sections(path: Path, scratch: Path, dialect: Dialect, expected: Collection[str]) -> Iterator[TextTable]:
    """None for a file that is to be read whole."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PAR1":
        yield from _parquet_sections(path, scratch, dialect)
        return
    if path.stat().st_size * (_BEST_PACKING if start.startswith(GZIP_MAGIC) else 1) <= SECTION_BYTES:
        return
    start = next(unpacked(path), b"")[:4096]
    marked = marked_encoding(start)
    if (b"\0" in start and not marked) or document_reader(start):
        return
    if dialect.transpose or dialect.fill_down:
        check_fits_whole(path, "transpose" if dialect.transpose else "fill_down")
        return
    try:
        yield from _text_sections(path, scratch, marked or _ANY_BYTES, dialect, expected)
    except UndecodableError as error:
        raise RefusedFileError(f"line {error.line} is not valid {marked}. It is cut short or damaged.") from None


def _parquet_sections(path: Path, scratch: Path, dialect: Dialect) -> Iterator[TextTable]:
    with path.open("rb") as file:
        try:
            parquet = pq.ParquetFile(file)
        except (ValueError, OSError):
            return  # The reader says what is wrong with it.
        rows = max(1, SECTION_CELLS // max(parquet.metadata.num_columns, 1))
        if parquet.metadata.num_rows <= rows:
            return
        rows_before = 0
        for batch in parquet.iter_batches(rows):
            with pq.ParquetWriter(scratch, batch.schema, compression="none") as writer:
                writer.write_batch(batch)
            section = read_table(scratch, dialect)
            yield replace(section, lines=section.lines + rows_before, stored=None)
            rows_before += len(batch)


def _text_sections(
    path: Path, scratch: Path, encoding: str, dialect: Dialect, expected: Collection[str]
) -> Iterator[TextTable]:
    footer = dialect.footer
    head = b""
    head_lines = 0
    for number, (blocks, is_last) in enumerate(_in_sections(text_blocks(path, encoding))):
        if is_last and not number:
            return
        contents = (_as_saved(block.content, encoding) for block in blocks)
        with scratch.open("wb") as file:
            file.writelines(itertools.chain([head], contents))
        shift = blocks[0].first_line - 1 - head_lines
        try:
            section = read_table(scratch, dialect.model_copy(update={"footer": footer if is_last else 0}), expected)
        except RefusedFileError as error:
            raise type(error)(_shifted(str(error), shift)) from None
        if not number:
            if not len(section) or "delimiter" not in section.guesses:
                return
            head_lines = int(section.lines[0]) - 1
            with scratch.open("rb") as file:
                head = b"".join(itertools.islice(file, head_lines))
            stated = {key: section.guesses[key] for key in ("delimiter", "header")}
            dialect = dialect.model_copy(update=stated | {"first_line": head_lines + 1})
        if section.guesses["encoding"] != "utf-8":
            dialect = dialect.model_copy(update={"encoding": section.guesses["encoding"]})
        yield replace(section, lines=section.lines + shift)


def _in_sections(blocks: Iterator[TextBlock]) -> Iterator[tuple[Sequence[TextBlock], bool]]:
    """Each section's blocks, and whether it is the last. That has two at least, so that a footer has rows above it."""
    held: list[TextBlock] = []
    for block in blocks:
        held.append(block)
        section = held[:-2]
        size = sum(len(each.content) for each in section)
        if size < SECTION_BYTES:
            continue
        # The quote may be a stray one, such as an inch mark. If it is not, the reader refuses the section.
        ends_in_quote = sum(each.content.count(b'"') for each in section if b'"' in each.content) % 2
        if not ends_in_quote or size > 2 * SECTION_BYTES:
            yield section, False
            held = held[-2:]
    yield held, True


def _as_saved(content: bytes, encoding: str) -> bytes:
    return content.decode().encode(_ANY_BYTES) if encoding == _ANY_BYTES and not content.isascii() else content


def _shifted(message: str, lines: int) -> str:
    """With the line of the file in place of that of the section."""
    return re.sub(r"\bline (\d+)", lambda found: f"line {int(found[1]) + lines}", message, count=1)

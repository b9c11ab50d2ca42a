"""Reads CSV, TSV and space-separated text."""

import itertools
from collections import deque
from collections.abc import Collection, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fabdata.config.sources import Dialect
from fabdata.names import counted, matches
from fabdata.readers import limits
from fabdata.readers.blocks import TextBlock, text_blocks
from fabdata.readers.body import MAX_FOOTER_ROWS, finish_table, misfit_error, positional_table
from fabdata.readers.delimiter import SPACES, OpenQuoteError, cut_head, open_quote_error, split_lines
from fabdata.readers.grids import turned_table
from fabdata.readers.influx import columns_of_all, is_influx, with_columns
from fabdata.readers.outline import HEAD_ROWS, Outline, find_outline
from fabdata.readers.rows import Look, Row
from fabdata.readers.table import THREADS, NumberStyle, TextTable

_MOST_MISFITS = 200_000


def read_text(path: Path, encoding: str, dialect: Dialect, expected: Collection[str]) -> TextTable:
    stated = max(dialect.header or 0, dialect.first_line or 0)
    with closing(_blocks_of(path, encoding, dialect)) as blocks:
        first = list(itertools.islice(blocks, 2))
        content = b"".join(block.content for block in first)
        head = [line.decode() for line in content.split(b"\n", stated + HEAD_ROWS)[: stated + HEAD_ROWS]]
        delimiter, rows = cut_head(head, dialect, expected)
        guesses = {"encoding": encoding, "delimiter": delimiter}
        if dialect.transpose:
            rows = _all_rows(itertools.chain(first, blocks), delimiter)
            return turned_table(rows, dialect, expected, _style(delimiter), guesses, [])
        if not rows and content.strip():  # A quote was left open in the first row, and this raises the error.
            list(_split(TextBlock(1, len(head), "\n".join(head).encode()), delimiter, is_last=True))
        outline = find_outline(rows, dialect, expected, spaced=delimiter == SPACES)
        body = _Body(outline, delimiter, dialect)
        body.read(itertools.chain(first, blocks))
    return finish_table(
        pa.concat_tables(body.parts),
        np.concatenate(body.lines),
        body.misfits,
        outline,
        dialect,
        expected,
        "point" if outline.width == 1 else _style(delimiter),
        guesses,
        [f"passed over {counted(body.comments, 'comment line')}"] if body.comments else [],
    )


def _blocks_of(path: Path, encoding: str, dialect: Dialect) -> Generator[TextBlock, None, None]:
    with closing(text_blocks(path, encoding)) as blocks:
        first = list(itertools.islice(blocks, 1))
        is_told = dialect.first_line or dialect.names or dialect.header is False
        names = []
        if first and not is_told and is_influx(first[0]):
            names = columns_of_all(text_blocks(path, encoding))
        whole = itertools.chain(first, blocks)
        yield from with_columns(whole, names) if names else whole


def _style(delimiter: str) -> NumberStyle:
    return "point" if delimiter in (",", SPACES) else "either"


def _all_rows(blocks: Iterator[TextBlock], delimiter: str) -> list[Row]:
    whole = list(blocks)
    content = b"".join(block.content for block in whole)
    lines = sum(block.lines for block in whole)
    limits.check_cells(content.count(delimiter.encode()) // max(lines, 1), lines, limits.MAX_SHEET_CELLS)
    return [Row(line, tuple(fields)) for line, fields in _split(TextBlock(1, lines, content), delimiter, is_last=True)]


class _Body:
    """Collects the rows below the header. Arrow parses the regular blocks; Python's csv looks into the others."""

    def __init__(self, outline: Outline, delimiter: str, dialect: Dialect) -> None:
        self.outline = outline
        self.delimiter = delimiter
        self.dialect = dialect
        self.parts = [positional_table([], outline.width)]
        self.lines = [np.empty(0, np.int32)]
        self.misfits: list[Row] = []
        self.comments = 0
        self._strays: list[Row] = []
        """The misfits that cannot be part of a repeated head."""

    def read(self, blocks: Iterator[TextBlock]) -> None:
        unclosed: TextBlock | None = None
        for block, part in self._parsed_ahead(_from_line(whole, self.outline.first_line) for whole in blocks):
            if unclosed:
                block = TextBlock(unclosed.first_line, unclosed.lines + block.lines, unclosed.content + block.content)
            if part is None or unclosed:
                unclosed = self._read_by_row(block) if block.content else None
            else:
                self.parts.append(part)
                self.lines.append(np.arange(block.first_line, block.first_line + block.lines, dtype=np.int32))
            if unclosed and len(unclosed.content) > limits.MAX_LINE_BYTES:
                break
            limits.check_cells(block.first_line, self.outline.width)
        if unclosed:
            raise open_quote_error(unclosed.first_line)

    def _parsed_ahead(self, blocks: Iterator[TextBlock]) -> Iterator[tuple[TextBlock, pa.Table | None]]:
        first = list(itertools.islice(blocks, 2))
        if len(first) < 2:  # No thread is worth starting.
            yield from ((block, self._parse_regular(block)) for block in first)
            return
        blocks = itertools.chain(first, blocks)
        ahead: deque[tuple[TextBlock, Future[pa.Table | None]]] = deque()
        with ThreadPoolExecutor(THREADS) as pool:
            for block in blocks:
                ahead.append((block, pool.submit(self._parse_regular, block)))
                if len(ahead) > THREADS:
                    block, part = ahead.popleft()
                    yield block, part.result()
            yield from ((block, part.result()) for block, part in ahead)

    def _parse_regular(self, block: TextBlock) -> pa.Table | None:
        """Succeeds only if each line is one row of the right width, so that line numbers need no counting."""
        content = block.content
        delimiter = self.delimiter
        if b'"' in content and (
            delimiter == SPACES or content.count(b'"') % 2 or _has_spaced_quote(content, delimiter)
        ):
            return None
        if delimiter == SPACES:
            content = b"\n".join(b" ".join(line.split()) for line in content.split(b"\n"))
        schema = self.parts[0].schema
        width = self.outline.width
        for count in dict.fromkeys((width, min(self.outline.fewest_fields or width, width))):
            part = _parsed(content, delimiter, pa.schema(list(schema)[:count]))
            if part is not None and len(part) == block.lines:
                return pa.table([*part.columns, *[pa.nulls(len(part), pa.string())] * (width - count)], schema=schema)
        return None

    def _read_by_row(self, block: TextBlock) -> TextBlock | None:
        """Returns the block's end if that stops inside a quote."""
        width = self.outline.width
        rows = []
        lines = []
        unclosed = None
        try:
            for line, fields in _split(block, self.delimiter):
                if len(fields) == width or self._fit(Row(line, tuple(fields)), fields):
                    rows.append(fields)
                    lines.append(line)
        except OpenQuoteError as error:
            unclosed = _from_line(block, error.line)
        self.parts.append(positional_table(rows, width))
        self.lines.append(np.array(lines, np.int32))
        return unclosed

    def _fit(self, row: Row, fields: list[str]) -> bool:
        """Pads a short row if the config or the header allows that. Any other row of the wrong width is set aside."""
        width = self.outline.width
        fewest = 0 if self.dialect.pad_short_rows else self.outline.fewest_fields or width
        if row.is_decoration:
            return False
        if row.is_comment and len(row.filled) < width / 2 + 1 and " " in row.texts[0]:
            self.comments += 1
        elif fewest <= len(fields) < width and (self.dialect.pad_short_rows or Look.VALUE in row.looks):
            fields += [""] * (width - len(fields))
            return True
        elif not any(matches(row.label, pattern) for pattern in self.dialect.skip_rows):
            self.misfits.append(row)
            header = self.outline.header
            if not (self.outline.is_in_head(row) or (header and row.repeats(header))):
                self._strays.append(row)
            if len(self._strays) > (self.dialect.footer or MAX_FOOTER_ROWS) or len(self.misfits) > _MOST_MISFITS:
                raise misfit_error((self._strays or self.misfits)[0], self.outline)
        return False


def _parsed(content: bytes, delimiter: str, schema: pa.Schema) -> pa.Table | None:
    try:
        return pyarrow.csv.read_csv(
            pa.py_buffer(content),
            pyarrow.csv.ReadOptions(column_names=schema.names, block_size=len(content) + 1, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                column_types=schema, null_values=[""], strings_can_be_null=True, check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None


def _has_spaced_quote(content: bytes, delimiter: str) -> bool:
    """Arrow would keep the quotes of a field that has a space before them."""
    return b' "' in content and any(mark + b" " in b"\n" + content for mark in (delimiter.encode(), b"\n"))


def _split(block: TextBlock, delimiter: str, is_last: bool = False) -> Iterator[tuple[int, list[str]]]:
    try:
        yield from split_lines(block.content.decode().removesuffix("\n").split("\n"), block.first_line, delimiter)
    except OpenQuoteError as error:
        if is_last:
            raise open_quote_error(error.line) from None
        raise


def _from_line(block: TextBlock, line: int) -> TextBlock:
    skipped = min(max(line - block.first_line, 0), block.lines)
    if not skipped:
        return block
    content = block.content.split(b"\n", skipped)[-1] if skipped < block.lines else b""
    return TextBlock(block.first_line + skipped, block.lines - skipped, content)

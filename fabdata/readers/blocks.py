"""A text file, gzipped or not, as blocks of whole lines in UTF-8 with plain line ends."""

import codecs
import gzip
import zlib
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path

from fabdata.errors import RefusedFileError
from fabdata.readers import limits

BLOCK_BYTES = 4 * 2**20
GZIP_MAGIC = b"\x1f\x8b"


@dataclass(frozen=True)
class TextBlock:
    first_line: int
    lines: int
    content: bytes
    """Ends with a line end, unless the file stops without one."""


class UndecodableError(Exception):
    def __init__(self, line: int) -> None:
        self.line = line


def unpacked(path: Path) -> Iterator[bytes]:
    """The file's bytes, a block at a time. Refuses it once they pass the limits."""
    size = path.stat().st_size
    total = 0
    with path.open("rb") as file:
        is_packed = file.read(2) == GZIP_MAGIC
        file.seek(0)
        if not is_packed:
            limits.check_unpacked(size, size)
        stream = gzip.GzipFile(fileobj=file) if is_packed else file
        try:
            while content := stream.read(BLOCK_BYTES if is_packed else min(BLOCK_BYTES, max(size - total, 4096))):
                total += len(content)
                limits.check_unpacked(total, size)
                yield content
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise RefusedFileError(
                f"its gzip stream is cut short or damaged ({error}). It is read again when it changes."
            ) from None


def check_packed_size(path: Path) -> None:
    """Refuses an oversized gzip before any of it is parsed and kept."""
    with path.open("rb") as file:
        is_packed = file.read(2) == GZIP_MAGIC
    # Deflate packs about 1,000 times at most. Past the grace size, one more pass costs little beside the parsing.
    if is_packed and path.stat().st_size * 1100 > limits.PACKING_GRACE_BYTES:
        for _ in unpacked(path):
            pass


def text_blocks(path: Path, encoding: str) -> Generator[TextBlock, None, None]:
    """Raises `UndecodableError` at the first line that is not in this encoding."""
    line = 1
    pending = b""
    try:
        for content in _recoded(unpacked(path), encoding):
            pending += content
            # A final \r may be the first half of a line end, so it waits for the next block.
            ready = pending.rstrip(b"\r")
            end = max(ready.rfind(b"\n"), ready.rfind(b"\r")) + 1
            whole = _plain_line_ends(pending[:end])
            pending = pending[end:]
            if whole.find(b"\n") > limits.MAX_LINE_BYTES:
                raise limits.line_too_long(line)
            if whole:
                block = TextBlock(line, whole.count(b"\n"), whole)
                yield block
                line += block.lines
            if len(pending) > limits.MAX_LINE_BYTES:
                raise limits.line_too_long(line)
    except UnicodeDecodeError as error:
        before = pending + error.object[: error.start].decode(encoding, "ignore").encode()
        raise UndecodableError(line + _plain_line_ends(before).count(b"\n")) from None
    if pending := _plain_line_ends(pending):
        yield TextBlock(line, pending.count(b"\n") + (not pending.endswith(b"\n")), pending)


def whole_text(path: Path, encoding: str) -> str:
    """For a format whose lines may be of any length. Raises `UndecodableError` as `text_blocks` does."""
    content = bytearray()
    for more in unpacked(path):
        content += more
        limits.check_document(len(content))
    try:
        return content.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        raise UndecodableError(1 + content[: error.start].decode(encoding, "ignore").count("\n")) from None


def first_bytes(path: Path, count: int) -> bytes:
    """Unpacked, if the file is gzipped."""
    with path.open("rb") as file:
        start = file.read(count)
    return next(unpacked(path), b"")[:count] if start.startswith(GZIP_MAGIC) else start


def _recoded(contents: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder("utf-8-sig" if encoding == "utf-8" else encoding)()
    for at, content in enumerate(contents):
        as_it_is = encoding == "utf-8" and content.isascii() and not decoder.getstate()[0]
        if as_it_is and not at:
            decoder = codecs.getincrementaldecoder(encoding)()  # A mark can come no more.
        yield content if as_it_is else decoder.decode(content).encode()
    yield decoder.decode(b"", final=True).encode()


def _plain_line_ends(content: bytes) -> bytes:
    if b"\r" not in content:
        return content
    return content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")

"""Replaces a file whole: whoever opens it sees the old content or the new, also after a crash."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4


@contextmanager
def replacing(path: Path, sole_writer: bool = False) -> Iterator[Path]:
    """Yields a path to write to, which takes the place of `path` if the block ends without an error.

    A `sole_writer` reuses one name for its drafts, and so clears away what a killed process left.
    """
    draft = path.with_name(f".{path.name}.new" if sole_writer else f".{uuid4().hex}.new")
    draft.unlink(missing_ok=True)
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()

"""Replaces a file whole: whoever opens it sees the old content or the new, also after a crash."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

_PAUSES = (0.02, 0.08, 0.4)


@contextmanager
def replacing(path: Path, sole_writer: bool = False) -> Iterator[Path]:
    """Yields a path to write to, which takes the place of `path` if the block ends without an error.

    A `sole_writer` reuses one name for its drafts, and so clears away what a killed process left.
    """
    draft = path.with_name(f".{path.name}.new" if sole_writer else f".{uuid4().hex}.new")
    draft.unlink(missing_ok=True)
    try:
        yield draft
        flush(draft)
        put_in_place(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def flush(draft: Path) -> None:
    """Returns once the file's content is on the disk."""
    with draft.open("rb+") as written:
        os.fsync(written.fileno())


def put_in_place(draft: Path, path: Path) -> None:
    """Renames `draft` to `path`, in place of any file there.

    Windows refuses while either is open, as a virus scanner has each new file for a moment, so it is tried again.

    Raises:
        PermissionError: It is still refused after half of a second.
    """
    for pause in _PAUSES:
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    draft.replace(path)

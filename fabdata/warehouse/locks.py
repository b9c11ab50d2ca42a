"""Queues between processes. They are OS file locks, so a killed holder leaves nothing to clean up."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

log = logging.getLogger("bbgc")

_QUIET_SECONDS = 3.0
_POLL_SECONDS = 0.02


def describe_process(pid: int) -> str:
    """A process as its owner would recognise it. Arguments are left out, as they may hold secrets."""
    try:
        process = psutil.Process(pid)
        return f"process {pid} ({process.name()}, user {process.username()})"
    except (psutil.Error, KeyError):
        return f"process {pid}"


@contextmanager
def queue_for(path: Path, what: str, timeout: float | None = None) -> Iterator[None]:
    """Holds the lock at `path`, after waiting for as long as its holder lives. A long wait is logged.

    Raises TimeoutError, which describes the holder, if `timeout` is given and that many seconds pass.
    """
    lock = FileLock(path)
    holder = path.with_name(path.name + ".pid")
    try:
        lock.acquire(timeout=_QUIET_SECONDS if timeout is None else timeout, poll_interval=_POLL_SECONDS)
    except Timeout:
        if timeout is not None:
            raise TimeoutError(_holder(holder)) from None
        log.warning("Waiting for %s, which is using %s.", _holder(holder), what)
        lock.acquire(poll_interval=_POLL_SECONDS)
    try:
        with suppress(OSError):  # Only a courtesy to those who wait, so not worth failing for on a full disk.
            holder.write_text(str(os.getpid()), encoding="ascii")
        yield
    finally:
        lock.release()


def _holder(path: Path) -> str:
    try:
        return describe_process(int(path.read_bytes()))
    except (OSError, ValueError):
        return "another bbgc process"

"""Ends a process's descendants if it is killed, which on Windows is how a service or a scheduled task is stopped.

Left alone, Dagster's daemon would go on starting runs, and its web server would keep the port.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

_POLL_SECONDS = 1.0
_GRACE_SECONDS = 15.0


@contextmanager
def leaving_no_orphans() -> Iterator[None]:
    """If this process is killed inside the block, the processes that it has started are ended too."""
    watcher = subprocess.Popen([sys.executable, "-m", __name__, str(os.getpid())], stdin=subprocess.DEVNULL)
    try:
        yield
    finally:
        watcher.kill()
        watcher.wait()


def _watch(parent: psutil.Process) -> None:
    """Once the parent has gone, nothing says whose its children were, so they are noted while it lives."""
    # In a virtual environment on Windows, a launcher stands between this process and the parent.
    watchers = {psutil.Process(), *psutil.Process().parents()}
    family: set[psutil.Process] = set()
    with suppress(psutil.Error):
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            family = {member for member in family if member.is_running()} | set(parent.children(recursive=True))
            time.sleep(_POLL_SECONDS)
    family -= watchers
    for member in family:
        with suppress(psutil.Error):
            member.terminate()
    for member in psutil.wait_procs(family, _GRACE_SECONDS)[1]:
        with suppress(psutil.Error):
            member.kill()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _watch(psutil.Process(int(sys.argv[1])))

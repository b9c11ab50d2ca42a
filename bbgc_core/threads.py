"""Chains run on threads of our own, and BLAS on one, so that a result does not depend on the number of cores."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded before it can be limited.
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

WORTH_A_THREAD = 4096  # Elements of a NumPy call. With fewer, threads only queue for the GIL.
_SPAN = 1 << 16

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Holds BLAS to one thread. That is process-wide, so it lasts until the last of several fits has left."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


def thread_count(n_jobs: int | None) -> int:
    """None and -1 mean every core, -2 all but one, and so on. Raises ValueError for 0."""
    if n_jobs == 0:
        raise ValueError("n_jobs is 0. Give a number of threads, or None for every core.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if n_jobs is None:
        return cores
    return n_jobs if n_jobs > 0 else max(cores + 1 + n_jobs, 1)


def spans(count: int) -> list[slice]:
    """Stretches of an array that are each worth a thread. They do not depend on the number of threads."""
    return [slice(start, start + _SPAN) for start in range(0, count, _SPAN)]


def map_on_threads(work: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """The work's result for each item, in their order. An error in any is raised here."""
    if threads == 1 or len(items) < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(min(threads, len(items))) as pool:
        return list(pool.map(work, items))

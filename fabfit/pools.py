"""Where fits run: in this process, on this machine's cores, or on a Dask cluster. All give the same bits."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import Protocol

import loky

from fabdata.config import Config
from fabfit.day_fit import DayResult, DayTask, fit_day

_IDLE_WORKER_SECONDS = 120


class FitPool(Protocol):
    workers: int

    def submit(self, task: DayTask) -> None: ...

    def collect(self) -> list[DayResult]:
        """Waits for some of the submitted tasks. The list may be empty, and then the caller asks again."""


def local_workers(config: Config) -> int:
    """By default, the cores that this process may use, which in a container are fewer than the machine's."""
    return config.compute.workers or loky.cpu_count()


@contextmanager
def open_pool(config: Config, fits: int) -> Iterator[FitPool]:
    """A pool for that many fits: the config's cluster, or else this machine. Raises UserError for an unusable one."""
    workers = local_workers(config)
    if config.compute.dask and fits:
        from fabfit.cluster import connect

        with connect(config.compute.dask, config.compute.lock_timeout) as cluster:
            yield cluster
    elif min(workers, fits) <= 1:
        yield _ThisProcess(threads=workers)
    else:
        pool = _Processes(min(workers, fits), threads=max(1, workers // fits))
        try:
            yield pool
        finally:
            pool.abandon_unfinished()


class _ThisProcess:
    """One fit is not worth starting a process for."""

    workers = 1

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._waiting: deque[DayTask] = deque()

    def submit(self, task: DayTask) -> None:
        self._waiting.append(task)

    def collect(self) -> list[DayResult]:
        return [fit_day(self._waiting.popleft(), self._threads)]


class _Processes:
    """Processes, as a fit's Python would hold up other threads. They stay warm from one step to the next."""

    def __init__(self, workers: int, threads: int) -> None:
        self.workers = workers
        self._threads = threads
        self._running: dict[Future[DayResult], DayTask] = {}
        self._suspects: deque[DayTask] = deque()

    def submit(self, task: DayTask) -> None:
        if self._suspects:
            self._suspects.append(task)
        else:
            self._running[self._start(task)] = task

    def collect(self) -> list[DayResult]:
        if self._suspects and not self._running:
            return [self._run_alone(self._suspects.popleft())]
        results = []
        for future in wait(self._running, return_when=FIRST_COMPLETED).done:
            task = self._running.pop(future)
            try:
                results.append(future.result())
            except MemoryError as error:  # Outside the fit itself, as its result was being handed over.
                results.append(DayResult(task.day, error=f"MemoryError: {error}"))
            except loky.BrokenProcessPool:
                # A dead worker takes the whole pool with it. Only running each task alone shows which was to blame.
                self._suspects.append(task)
        return results

    def abandon_unfinished(self) -> None:
        if self._running:
            self._executor().shutdown(kill_workers=True)

    def _run_alone(self, task: DayTask) -> DayResult:
        self._running = {self._start(task): task}
        wait(self._running)
        future, _ = self._running.popitem()
        try:
            return future.result()
        except loky.BrokenProcessPool:
            return DayResult(task.day, error="its worker was killed twice, perhaps for lack of memory")

    def _start(self, task: DayTask) -> Future[DayResult]:
        try:
            return self._executor().submit(fit_day, task, self._threads)
        except loky.BrokenProcessPool:  # It broke just now; asking again gives a new one.
            return self._executor().submit(fit_day, task, self._threads)

    def _executor(self) -> loky.ProcessPoolExecutor:
        return loky.get_reusable_executor(
            self.workers, timeout=_IDLE_WORKER_SECONDS, initializer=_follow_parent, initargs=(os.getpid(),)
        )


def _follow_parent(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends with it even after kill -9."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()

"""Where fits run: in this process, on this machine's cores, or on a Dask cluster. All give the same bits."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import loky
import psutil

from fabdata.config import Config
from fabfit.day_fit import DayResult, DayTask, fit_day

_IDLE_WORKER_SECONDS = 120
_started: list[loky.ProcessPoolExecutor] = []


Task = TypeVar("Task")
Result = TypeVar("Result")
_Taken = TypeVar("_Taken", contravariant=True)


@dataclass(frozen=True)
class Work(Generic[Task, Result]):
    """What a pool does with each task. Both are functions at the top of a module, so that a worker can import them."""

    run: Callable[[Task, int], Result]
    """Takes a task and a number of threads. It returns its errors, and raises none."""
    failed: Callable[[Task, str], Result]
    """The result of a task whose worker died, given the reason."""


class Pool(Protocol[_Taken, Result]):
    workers: int

    def submit(self, task: _Taken) -> None: ...

    def collect(self) -> list[Result]:
        """Waits for some of the submitted tasks. The list may be empty, and then the caller asks again."""


FitPool = Pool[DayTask, DayResult]


def local_workers(config: Config) -> int:
    """By default, the cores that this process may use, which in a container are fewer than the machine's."""
    return config.compute.workers or loky.cpu_count()


def open_pool(config: Config, fits: int) -> AbstractContextManager[FitPool]:
    """As `open_pool_for`, for the days of a run."""
    return open_pool_for(config, fits, Work(fit_day, _failed_day))


def stop_workers() -> None:
    """Ends the idle workers of this machine now. A child of multiprocessing would wait for them as it exits."""
    while _started:
        _started.pop().shutdown(wait=True)


def _failed_day(task: DayTask, reason: str) -> DayResult:
    return DayResult(task.rules.step, task.day, error=reason)


@contextmanager
def open_pool_for(config: Config, fits: int, work: Work[Task, Result]) -> Iterator[Pool[Task, Result]]:
    """A pool for that many fits: the config's cluster, or else this machine. Raises UserError for an unusable one."""
    workers = local_workers(config)
    if config.compute.dask and fits:
        from fabfit.cluster import connect

        with connect(config.compute.dask, config.compute.lock_timeout, work) as cluster:
            yield cluster
    elif min(workers, fits) <= 1:
        yield _ThisProcess(work, threads=workers)
    else:
        pool = _Processes(work, min(workers, fits), threads=max(1, workers // fits))
        try:
            yield pool
        finally:
            pool.abandon_unfinished()


class _ThisProcess(Generic[Task, Result]):
    """One fit is not worth starting a process for."""

    workers = 1

    def __init__(self, work: Work[Task, Result], threads: int) -> None:
        self._work = work
        self._threads = threads
        self._waiting: deque[Task] = deque()

    def submit(self, task: Task) -> None:
        self._waiting.append(task)

    def collect(self) -> list[Result]:
        return [self._work.run(self._waiting.popleft(), self._threads)]


class _Processes(Generic[Task, Result]):
    """Processes, as a fit's Python would hold up other threads. They stay warm from one step to the next."""

    def __init__(self, work: Work[Task, Result], workers: int, threads: int) -> None:
        self._work = work
        self.workers = workers
        self._threads = threads
        self._running: dict[Future[Result], Task] = {}
        self._suspects: deque[Task] = deque()

    def submit(self, task: Task) -> None:
        if self._suspects:
            self._suspects.append(task)
        else:
            self._running[self._start(task)] = task

    def collect(self) -> list[Result]:
        if self._suspects and not self._running:
            return [self._run_alone(self._suspects.popleft())]
        results = []
        for future in wait(self._running, return_when=FIRST_COMPLETED).done:
            task = self._running.pop(future)
            try:
                results.append(future.result())
            except MemoryError as error:  # Outside the fit itself, as its result was being handed over.
                results.append(self._work.failed(task, f"MemoryError: {error}"))
            except loky.BrokenProcessPool:
                # A dead worker takes the whole pool with it. Only running each task alone shows which was to blame.
                self._suspects.append(task)
        return results

    def abandon_unfinished(self) -> None:
        if self._running:
            self._executor().shutdown(kill_workers=True)

    def _run_alone(self, task: Task) -> Result:
        self._running = {self._start(task): task}
        wait(self._running)
        future, _ = self._running.popitem()
        try:
            return future.result()
        except loky.BrokenProcessPool:
            return self._work.failed(task, "its worker was killed twice, perhaps for lack of memory")

    def _start(self, task: Task) -> Future[Result]:
        try:
            return self._executor().submit(self._work.run, task, self._threads)
        except loky.BrokenProcessPool:  # It broke just now; asking again gives a new one.
            return self._executor().submit(self._work.run, task, self._threads)

    def _executor(self) -> loky.ProcessPoolExecutor:
        executor = loky.get_reusable_executor(
            self.workers, timeout=_IDLE_WORKER_SECONDS, initializer=_follow_parent, initargs=(os.getpid(),)
        )
        _started[:] = [executor]
        return executor


def _follow_parent(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends with it even after kill -9."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):  # On Windows an orphan's parent id stays, so that tells nothing.
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()

"""Sends fits to a dask.distributed cluster. Its workers get arrays, and never open the warehouse."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any, Generic

from fabdata.errors import ConfigError, UserError
from fabfit.pools import Result, Task, Work

_POLL_SECONDS = 2.0
_FETCH_SECONDS = 30.0


class ClusterError(UserError):
    """The cluster cannot be used. This is no partition's fault, so none is marked as failed."""


@contextmanager
def connect(address: str, patience: float, work: Work[Task, Result]) -> Iterator["Cluster[Task, Result]"]:
    """Waits up to `patience` seconds for the scheduler, and as long again whenever no worker takes fits."""
    try:
        import distributed
    except ImportError:
        raise ConfigError('compute.dask needs Dask: install bbgc with its "dask" extra, or remove that key.') from None
    try:
        client = distributed.Client(address, timeout=max(patience, 1), set_as_default=False)
    except (OSError, TypeError) as error:  # TypeError: tls:// without certificates.
        raise ClusterError(
            f"Cannot reach the Dask scheduler at {address}: {error}. Start it, or remove compute.dask to fit here."
        ) from None
    with client:
        yield Cluster(client, address, patience, work)


class Cluster(Generic[Task, Result]):
    """When a worker dies, the scheduler gives its fits to the others."""

    def __init__(self, client: Any, address: str, patience: float, work: Work[Task, Result]) -> None:
        self._work = work
        self._client = client
        self._address = address
        self._patience = patience
        self._running: dict[Any, Task] = {}
        self._last_had_workers = time.monotonic()
        self._version = version("bbgc")
        self.workers = max(1, self._threads())

    def submit(self, task: Task) -> None:
        try:
            future = self._client.submit(_fit_if_same_version, self._version, self._work.run, task, pure=False)
            self._running[future] = task
        except Exception as error:
            raise self._lost(error) from error

    def collect(self) -> list[Result]:
        import distributed

        deadline = time.monotonic() + _POLL_SECONDS
        while not (done := [future for future in self._running if future.done()]):
            if time.monotonic() > deadline:
                self._check_workers()
                return []
            time.sleep(0.01)
        self._last_had_workers = time.monotonic()
        results = []
        for future in done:
            try:
                results.append(future.result(_FETCH_SECONDS))
            except TimeoutError:  # Its worker died before handing the result over, so it is being redone.
                continue
            except distributed.KilledWorker:
                results.append(self._work.failed(self._running[future], "it killed each Dask worker that tried it"))
            except UserError:
                raise
            except Exception as error:  # The work returns its own errors, so this is the cluster's.
                raise self._lost(error) from error
            del self._running[future]
        return results

    def _threads(self) -> int:
        try:
            return sum(self._client.nthreads().values())
        except Exception as error:
            raise self._lost(error) from error

    def _check_workers(self) -> None:
        threads = self._threads()
        if threads and any(map(_is_working, self._client.scheduler_info(n_workers=-1)["workers"].values())):
            self.workers = threads
            self._last_had_workers = time.monotonic()
        elif time.monotonic() - self._last_had_workers > self._patience:
            trouble = "only paused workers" if threads else "no workers"
            remedy = "Restart them, with a higher --memory-limit" if threads else "Start some with `dask worker`"
            raise ClusterError(
                f"The Dask scheduler at {self._address} has had {trouble} for {self._patience:g} s. "
                f"{remedy}, then run again: what was written is kept."
            )

    def _lost(self, cause: BaseException) -> ClusterError:
        return ClusterError(
            f"The Dask cluster at {self._address} failed ({type(cause).__name__}: {cause}). Check that it is up and "
            f"that its workers have bbgc {self._version}, then run again: what was written is kept."
        )


def _is_working(worker: dict[str, Any]) -> bool:
    """One that is short of memory pauses. It ends the fit that it has begun, and may never take another."""
    return worker["status"] != "paused" or bool(worker["metrics"].get("task_counts", {}).get("executing"))


def _fit_if_same_version(wanted: str, run: Callable[[Task, int], Result], task: Task) -> Result:
    if (installed := version("bbgc")) != wanted:
        raise ClusterError(f"A Dask worker has bbgc {installed}, and this machine has {wanted}. Install the same.")
    return run(task, 1)

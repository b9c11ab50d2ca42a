"""Where the one process that writes becomes the limit of a cluster.

Run: python benchmarks/writer.py [--days N]

Backfills the demo fab once, keeping each fit's result and the CPU time that it took. Then backfills a second copy with
a pool that hands those results back at once, as a cluster without limit would. What remains is the writer's own work:
reading windows, (un)pickling, judging checks, the transactions, and Dagster's events.
"""

import argparse
import contextlib
import io
import pickle
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import Future
from pathlib import Path
from unittest import mock

import loky

from fabdata.config import load_config
from fabdata.measured.inputs import load_inputs
from fabdata.planning.staleness import Selection
from fabdata.simulation import simulate_fab
from fabdata.warehouse.connections import Warehouse
from fabfit import plant_run
from fabfit.day_fit import DayResult, DayTask, fit_day
from pipelines.refresh import refresh


def timed_fit(task: DayTask) -> tuple[bytes, float]:
    began = time.process_time()
    return pickle.dumps(fit_day(task)), time.process_time() - began


class RememberingPool:
    """Fits what it has not seen before."""

    def __init__(self) -> None:
        self.workers = loky.cpu_count()
        self.known: dict[int, Future[tuple[bytes, float]]] = {}
        self._waiting: list[int] = []

    def submit(self, task: DayTask) -> None:
        pickle.dumps(task)
        if task.fit.seed not in self.known:
            self.known[task.fit.seed] = loky.get_reusable_executor(self.workers).submit(timed_fit, task)
        self._waiting.append(task.fit.seed)

    def collect(self) -> list[DayResult]:
        return [pickle.loads(self.known[self._waiting.pop(0)].result()[0])]

    @contextlib.contextmanager
    def opened(self, *_: object) -> Iterator["RememberingPool"]:
        yield self


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=120, help="with fewer, the fixed cost of a run dominates")
    fab = simulate_fab(parser.parse_args().days)
    pool = RememberingPool()
    with tempfile.TemporaryDirectory() as scratch, mock.patch.object(plant_run, "open_pool", pool.opened):
        for name in ("fitted", "replayed"):
            config = load_config(fab.write(Path(scratch, name)))
            load_inputs(config, Warehouse.of(config))
            began = time.perf_counter()
            with contextlib.redirect_stdout(io.StringIO()) as output:
                if not refresh(config, Selection()):
                    raise SystemExit(output.getvalue())
            seconds = time.perf_counter() - began
    fits = len(pool.known)
    worker = sum(future.result()[1] for future in pool.known.values()) / fits
    writer = seconds / fits
    print(
        f"{fits:,} partitions. Each takes {1000 * worker:.0f} ms of a worker and {1000 * writer:.0f} ms of the writer."
    )
    print(f"The writer manages {1 / writer:.0f} partitions a second, which keeps {worker / writer:.1f} workers busy.")


if __name__ == "__main__":
    main()

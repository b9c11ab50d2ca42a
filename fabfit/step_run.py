"""Computes a step's partitions: reads windows ahead of the workers, and writes what is finished as it goes."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fabdata.config import Config
from fabdata.planning.plan import StepPlan
from fabdata.planning.windows import read_windows
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.model_tables import Day, PartitionRecord
from fabfit.batches import clear_partitions, write_batch
from fabfit.day_fit import DayResult, DayTask
from fabfit.fit import FitTask
from fabfit.pools import FitPool, open_pool
from quality_checks.expectations import prepare_checks
from quality_checks.rules import rules_for

# A write costs about half of a second whatever it holds, and an interruption loses what is not yet written.
_SECONDS_BETWEEN_WRITES = 20.0
_FITS_AHEAD_PER_WORKER = 24
_CELLS_AHEAD = 40_000_000


@dataclass(frozen=True)
class FitEnded:
    """`traceback` is empty unless the fit raised an error."""

    day: Day
    traceback: str


@dataclass(frozen=True)
class BatchWritten:
    """These partitions have been committed. `last` is true of the step's last batch."""

    records: list[PartitionRecord]
    last: bool


def compute_partitions(
    config: Config, warehouse: Warehouse, plan: StepPlan, keys: Sequence[str]
) -> Iterator[FitEnded | BatchWritten]:
    """Brings these partitions in line with the plan, and yields an event for each fit and each transaction.

    Hold `warehouse.turn()` from planning until this ends. A key that the plan lacks is removed from the warehouse.
    A fit that fails raises nothing: its partitions' records say so. The snapshot is left to the caller.

    Raises UserError if the warehouse, the cluster or one of the user's expectations cannot be used, or if a step in
    `after` matches none of the step's units.
    """
    plan.check_joins()
    unwritten = {key: plan.partitions[key].days for key in keys if key in plan.partitions}
    days = plan.days_of(keys)
    finished: dict[Day, DayResult] = {}
    failed: list[str] = []
    with open_pool(config, len(days)) as pool:
        results = _fit_days(config, warehouse, plan, days, pool)
        while unwritten:
            write_at = time.monotonic() + _SECONDS_BETWEEN_WRITES
            for result in results:
                finished[result.day] = result
                yield FitEnded(result.day, result.traceback)
                if time.monotonic() > write_at:
                    break
            ready = [key for key, needs in unwritten.items() if all(day in finished for day in needs)]
            if not ready:
                continue
            records = write_batch(config, warehouse, plan, ready, finished)
            failed += [record.partition for record in records if record.fit_failed]
            for key in ready:
                del unwritten[key]
            still_needed = {day for needs in unwritten.values() for day in needs}
            finished = {day: result for day, result in finished.items() if day in still_needed}
            yield BatchWritten(records, last=not unwritten)
    # Last, so that an estimate which only moved to another partition is not taken for one that was replaced.
    if emptied := [key for key in keys if key not in plan.partitions]:
        clear_partitions(config, warehouse, plan, emptied, failed)


def _fit_days(
    config: Config, warehouse: Warehouse, plan: StepPlan, days: Sequence[Day], pool: FitPool
) -> Iterator[DayResult]:
    """Keeps enough tasks queued for the workers to stay busy while this process writes, within a bound on memory."""
    rules = rules_for(config, plan.step)
    waiting = deque(days)
    running = 0
    cells_each = _CELLS_AHEAD  # The worst case, until a window has been seen.
    checks_ready = False
    while waiting or running:
        memory_allows = _CELLS_AHEAD // cells_each
        ahead = max(2 * pool.workers, min(_FITS_AHEAD_PER_WORKER * pool.workers, memory_allows))
        if waiting and running <= ahead // 2:
            chosen = [waiting.popleft() for _ in range(min(len(waiting), ahead - running))]
            with warehouse.read() as con:
                windows = read_windows(con, config, plan, chosen)
            for window in windows:
                pool.submit(DayTask(FitTask.of_step(config, plan.step, window), rules))
            running += len(windows)
            cells_each = max(1, *(window.cells for window in windows))
            continue
        if not checks_ready:  # Its import takes seconds, which are best spent while the workers warm up.
            prepare_checks(config)
            checks_ready = True
        for result in pool.collect():
            running -= 1
            yield result

"""Computes a step's partitions: reads windows ahead of the workers, and writes what is finished as it goes."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fabdata.config import Config
from fabdata.planning.plan import Day, StepPlan
from fabdata.planning.windows import read_windows
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.model_tables import PartitionRecord
from fabdata.warehouse.snapshot import finish_step
from fabfit.batches import clear_partitions, write_batch
from fabfit.day_fit import DayResult, DayTask
from fabfit.fit import Fit
from fabfit.pools import FitPool, open_pool
from quality_checks.expectations import prepare_checks
from quality_checks.window import rules_for

# A write costs about half of a second whatever it holds, and an interruption loses what is not yet written.
_SECONDS_BETWEEN_WRITES = 20.0
_FITS_AHEAD_PER_WORKER = 24
_CELLS_AHEAD = 40_000_000


@dataclass(frozen=True)
class Fitted:
    """A fit has ended. `traceback` is empty unless it failed."""

    day: Day
    traceback: str


@dataclass(frozen=True)
class Written:
    """These partitions have been committed. `last` is true of the step's last batch."""

    records: list[PartitionRecord]
    last: bool


def compute_partitions(
    config: Config, warehouse: Warehouse, plan: StepPlan, keys: Sequence[str]
) -> Iterator[Fitted | Written]:
    """Brings these partitions in line with the plan. Hold `warehouse.turn()` from planning until this ends."""
    unwritten = {key: plan.partitions[key].days for key in keys if key in plan.partitions}
    days = plan.days_of(keys)
    finished: dict[Day, DayResult] = {}
    with open_pool(config, len(days)) as pool:
        results = _fit_days(config, warehouse, plan, days, pool)
        written_at = time.monotonic()
        while unwritten:
            for result in results:
                finished[result.day] = result
                yield Fitted(result.day, result.traceback)
                if time.monotonic() - written_at > _SECONDS_BETWEEN_WRITES:
                    break
            if ready := [key for key, needs in unwritten.items() if all(day in finished for day in needs)]:
                records = write_batch(config, warehouse, plan, ready, finished)
                for key in ready:
                    del unwritten[key]
                needed = {day for needs in unwritten.values() for day in needs}
                finished = {day: result for day, result in finished.items() if day in needed}
                yield Written(records, last=not unwritten)
            written_at = time.monotonic()
    # Last, so that an estimate which only moved to another partition is not taken for one that was replaced.
    if emptied := [key for key in keys if key not in plan.partitions]:
        clear_partitions(config, warehouse, plan, emptied)
    finish_step(config, warehouse, plan.step)


def _fit_days(
    config: Config, warehouse: Warehouse, plan: StepPlan, days: Sequence[Day], pool: FitPool
) -> Iterator[DayResult]:
    """Keeps enough tasks queued for the workers to stay busy while this process writes, within a bound on memory."""
    rules = rules_for(config, plan.step)
    waiting, running, cells_each, checks_ready = deque(days), 0, _CELLS_AHEAD, False
    while waiting or running:
        ahead = max(2 * pool.workers, min(_FITS_AHEAD_PER_WORKER * pool.workers, _CELLS_AHEAD // cells_each))
        if waiting and running <= ahead // 2:
            chosen = [waiting.popleft() for _ in range(min(len(waiting), ahead - running))]
            with warehouse.read() as con:
                windows = read_windows(con, config, plan, chosen)
            for window in windows:
                pool.submit(DayTask(Fit.of(config, plan.step, window), rules))
            running += len(windows)
            cells_each = max(1, *(window.rows.values.size + window.predictors.size for window in windows))
            continue
        if not checks_ready:  # Its import takes seconds, which are best spent while the workers warm up.
            prepare_checks(config)
            checks_ready = True
        for result in pool.collect():
            running -= 1
            yield result

"""Computes the partitions of many steps on one pool: reads windows ahead of the workers, and writes as it goes.

A fit depends on `measured` alone, so no step waits for the results of another.
"""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fabdata.config import Config
from fabdata.errors import ConfigError, UserError
from fabdata.planning.layout import StepLayout, lay_out
from fabdata.planning.plan import StepPlan
from fabdata.planning.windows import read_windows
from fabdata.sql import Connection
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.model_tables import Day, PartitionRecord
from fabfit.batches import FinishedPartitions, clear_partitions, write_batch
from fabfit.day_fit import DayResult, DayTask
from fabfit.fit import FitTask
from fabfit.pools import FitPool, open_pool
from quality_checks.expectations import import_checks, prepare_step_checks
from quality_checks.rules import rules_for

# A write costs a good part of a second whatever it holds, and an interruption loses what is not yet written.
_SECONDS_BETWEEN_WRITES = 20.0
_FITS_AHEAD_PER_WORKER = 24
_CELLS_AHEAD = 40_000_000


@dataclass(frozen=True)
class StepWork:
    """The partitions to bring in line with a plan. A key that the plan lacks is removed from the warehouse."""

    plan: StepPlan
    keys: Sequence[str]


@dataclass(frozen=True)
class FitEnded:
    """`traceback` is empty unless the fit raised an error."""

    step: str
    day: Day
    traceback: str


@dataclass(frozen=True)
class BatchWritten:
    """What one transaction has committed."""

    records: dict[str, list[PartitionRecord]]
    """By step."""
    ended: list[str]
    """The steps that are now finished. Each is named once, and they come in the order of the work."""
    errors: dict[str, UserError]
    """Why some of those gave up: a broken join, or an expectation that cannot be built. They wrote nothing."""


def compute_steps(config: Config, warehouse: Warehouse, work: Sequence[StepWork]) -> Iterator[FitEnded | BatchWritten]:
    """Does the work, and yields an event for each fit and each transaction.

    Hold `warehouse.turn()` from planning until this ends. While it is suspended it holds no connection, and the
    workers go on. A fit that fails raises nothing: its partitions' records say so. The snapshot is left to the caller.

    Raises UserError if the warehouse or the cluster cannot be used.
    """
    steps = [_StepRun(config, each) for each in work]
    unended = deque(steps)
    with open_pool(config, sum(len(step.unread) for step in steps)) as pool:
        results = _fit_days(config, warehouse, steps, pool)
        by_name = {step.name: step for step in steps}
        while unended:
            write_at = time.monotonic() + _SECONDS_BETWEEN_WRITES
            for result in results:
                by_name[result.step].finished[result.day] = result
                yield FitEnded(result.step, result.day, result.traceback)
                if time.monotonic() > write_at:
                    break
            batch = _write(config, warehouse, unended)
            if batch.records or batch.ended:
                yield batch


class _StepRun:
    """How far one step's work has got."""

    def __init__(self, config: Config, work: StepWork) -> None:
        self.name = work.plan.step
        self.plan = work.plan
        self.error: UserError | None = None
        keys = work.keys
        try:
            work.plan.check_joins()
            prepare_step_checks(config, self.name)
        except ConfigError as error:
            self.error = error
            keys = []
        self.unread = deque(self.plan.days_of(keys))
        self.finished: dict[Day, DayResult] = {}
        self.unwritten = {key: self.plan.partitions[key].days for key in keys if key in self.plan.partitions}
        self.emptied = [key for key in keys if key not in self.plan.partitions]
        self.failed: list[str] = []
        self.layout: StepLayout | None = None
        """Held from the first window that is read until the step ends."""

    def read_tasks(self, con: Connection, config: Config, count: int) -> list[DayTask]:
        self.layout = self.layout or lay_out(con, config, self.name, self.unread[0])
        days = [self.unread.popleft() for _ in range(min(count, len(self.unread)))]
        rules = rules_for(config, self.name)
        windows = read_windows(con, config, self.layout, days)
        return [DayTask(FitTask.of_step(config, self.name, window), rules) for window in windows]

    def take_finished(self) -> FinishedPartitions:
        ready = [key for key, needs in self.unwritten.items() if all(day in self.finished for day in needs)]
        results = {day: self.finished[day] for day in self.plan.days_of(ready)}
        for key in ready:
            del self.unwritten[key]
        still_needed = {day for needs in self.unwritten.values() for day in needs}
        self.finished = {day: result for day, result in self.finished.items() if day in still_needed}
        return FinishedPartitions(self.plan, self.layout, ready, results)


def _write(config: Config, warehouse: Warehouse, unended: deque[_StepRun]) -> BatchWritten:
    """Writes all that is finished, and takes the steps that have ended off the queue."""
    finished = [each for step in unended if (each := step.take_finished()).keys]
    records = write_batch(config, warehouse, finished) if finished else {}
    for step in unended:
        step.failed += [record.partition for record in records.get(step.name, ()) if record.fit_failed]
    ended = []
    while unended and not unended[0].unwritten:
        step = unended.popleft()
        # Last, so that an estimate which only moved to another partition is not taken for one that was replaced.
        if step.emptied:
            needed_units = step.layout.units_of(step.failed) if step.layout else []
            clear_partitions(config, warehouse, step.plan, step.emptied, needed_units)
        step.layout = None
        ended.append(step)
    errors = {step.name: step.error for step in ended if step.error}
    return BatchWritten(records, [step.name for step in ended], errors)


def _fit_days(config: Config, warehouse: Warehouse, steps: Sequence[_StepRun], pool: FitPool) -> Iterator[DayResult]:
    """Keeps enough tasks queued for the workers to stay busy while this process writes, within a bound on memory."""
    waiting = deque(step for step in steps if step.unread)
    most_fits = _FITS_AHEAD_PER_WORKER * pool.workers
    running: dict[tuple[str, Day], int] = {}  # The cells of each.
    while waiting or running:
        is_half_empty = 2 * len(running) <= most_fits and 2 * sum(running.values()) <= _CELLS_AHEAD
        if waiting and (is_half_empty or len(running) <= pool.workers):
            with warehouse.read() as con:
                cells_each = _CELLS_AHEAD  # The worst case, until one of the step's windows has been seen.
                while waiting and len(running) < most_fits:
                    cells_free = _CELLS_AHEAD - sum(running.values())
                    if cells_free <= 0 and len(running) >= 2 * pool.workers:
                        break
                    count = min(most_fits - len(running), max(2 * pool.workers, cells_free // cells_each))
                    for task in waiting[0].read_tasks(con, config, count):
                        pool.submit(task)
                        cells_each = running[task.rules.step, task.day] = max(1, task.fit.window.cells)
                    if not waiting[0].unread:
                        waiting.popleft()
                        cells_each = _CELLS_AHEAD
            import_checks()  # That takes seconds, which are best spent while the workers warm up.
        for result in pool.collect():
            del running[result.step, result.day]
            yield result

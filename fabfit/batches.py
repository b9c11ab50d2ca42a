"""Judges a batch of finished partitions, and writes all that is known about them in one transaction."""

import datetime as dt
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from bbgc_core import MODEL_VERSION
from fabdata.config import Config
from fabdata.planning.layout import PlannedFit, StepLayout
from fabdata.planning.plan import StepPlan
from fabdata.sql import Connection
from fabdata.warehouse import model_tables, quality_tables, result_tables
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.model_tables import Day, PartitionRecord
from fabfit.day_fit import DayResult
from quality_checks.rules import rules_for
from quality_checks.storing import store_inputs, store_results, store_track_record
from quality_checks.verdicts import Verdicts, judge_inputs, judge_results


@dataclass(frozen=True)
class FinishedPartitions:
    """Some partitions of one step, with the results of all their days."""

    plan: StepPlan
    layout: StepLayout | None
    """None if they have no units."""
    keys: Sequence[str]
    results: Mapping[Day, DayResult]


def write_batch(
    config: Config, warehouse: Warehouse, finished: Sequence[FinishedPartitions]
) -> dict[str, list[PartitionRecord]]:
    """Writes these partitions, of any number of steps, in one transaction. Returns their records by step.

    A blocked partition loses its rows. One whose fit failed keeps any that it has, and is then `stale`.
    """
    judged = [_Judged(config, each) for each in finished]  # Beforehand, as readers wait while the file is open.
    with warehouse.write() as con:
        return {each.step: each.write(con) for each in judged}


class _Judged:
    """One step's part of a batch, with its verdicts."""

    def __init__(self, config: Config, finished: FinishedPartitions) -> None:
        self.step = finished.plan.step
        self._config = config
        self._finished = finished
        rules = rules_for(config, self.step)
        days = finished.results.values()
        self._profiles = [day.profile for day in days if day.profile]
        self._summaries = [day.summary for day in days if day.summary]
        self._audits = [day.audit for day in days if day.audit]
        self._before = judge_inputs(rules, self._profiles) if self._profiles else Verdicts([])
        self._after = judge_results(rules, self._summaries, self._audits) if self._audits else Verdicts([])

    def write(self, con: Connection) -> list[PartitionRecord]:
        config = self._config
        step = self.step
        finished = self._finished
        days = finished.results.values()
        now = dt.datetime.now(dt.UTC)
        result_tables.shape_tables(con, config, step, now)
        stored = model_tables.stored_partitions(con, step)
        records = [_record(finished, key, self._before, self._after, now) for key in finished.keys]
        records = [_keeping_earlier_rows(record, stored.get(record.partition)) for record in records]
        done = [record.partition for record in records if record.status == "done"]
        replaced = [record.partition for record in records if record.status != "stale"]
        failed = [record.partition for record in records if record.status == "failed"]
        fitted = [key for key in replaced if key not in failed]

        imputed = _rows_of(done, (day.imputed for day in days))
        uncertainty = _rows_of(done, (day.uncertainty for day in days))
        result_tables.replace_rows(con, config, step, replaced, imputed, uncertainty, now)
        model_tables.store_partitions(con, step, records)
        model_tables.store_fits(con, step, [day.record for day in days if day.record])
        quality_tables.forget_partitions(con, step, failed)
        store_inputs(con, step, replaced, self._profiles, self._before)
        store_results(con, step, fitted, self._summaries, self._audits, self._after)
        units = finished.layout.units_of(fitted) if finished.layout else []
        store_track_record(con, config, finished.plan, fitted, units, now)
        too_little_data = [day.day for day in days if day.record is None and not day.error]
        _forget(con, finished.plan, partitions=(), days=too_little_data)
        return records


def clear_partitions(
    config: Config, warehouse: Warehouse, plan: StepPlan, keys: Sequence[str], failed_units: Collection[str]
) -> None:
    """Removes partitions that the plan no longer has. Their estimates go to `history`.

    One stays, stale, while it has the only rows of one of `failed_units`, whose new partitions have failed.
    """
    now = dt.datetime.now(dt.UTC)
    with warehouse.write() as con:
        result_tables.shape_tables(con, config, plan.step, now)
        still_needed = result_tables.partitions_holding(con, config, plan.step, failed_units)
        cleared = [key for key in keys if key not in still_needed]
        result_tables.replace_rows(con, config, plan.step, cleared, [], [], now)
        _forget(con, plan, cleared, days=())


def _keeping_earlier_rows(new: PartitionRecord, earlier: PartitionRecord | None) -> PartitionRecord:
    """A failure says nothing against the rows that are there, so their record stays, with the failure on it."""
    if new.status != "failed" or earlier is None or not (earlier.has_rows and earlier.units):
        return new
    return replace(earlier, status="stale", message=f"{new.message.rstrip('.')}. Its earlier rows are kept.")


def _forget(con: Connection, plan: StepPlan, partitions: Iterable[str], days: Iterable[Day]) -> None:
    """Forgets these partitions and fits, and any fit of a day that the plan no longer has."""
    kept_keys = set(model_tables.stored_partitions(con, plan.step)) - set(partitions)
    kept_days = set(plan.days_of(plan.partitions)) - set(days)
    model_tables.keep_records(con, plan.step, kept_keys, kept_days)
    quality_tables.keep_only(con, plan.step, kept_keys, kept_days)


def _rows_of(keys: Sequence[str], tables: Iterable[pa.Table | None]) -> list[pa.Table]:
    wanted = pa.array(keys, pa.string())
    return [table.filter(pc.is_in(table["_partition"], wanted)) for table in tables if table is not None]


def _record(
    finished: FinishedPartitions, key: str, before: Verdicts, after: Verdicts, now: dt.datetime
) -> PartitionRecord:
    planned = finished.plan.partitions[key]
    days = [finished.results[day] for day in planned.days]
    record = PartitionRecord(key, "done", "", str(planned.fingerprint), MODEL_VERSION, now)
    # A verdict counts only if it was reached on all of the partition's days.
    if key in before.blocked and all(day.profile for day in days):
        return replace(record, status="blocked", message=before.blocked[key])
    for day in days:
        if day.error:
            which = f"The fit of {day.day}" if day.day else "The fit"
            return replace(record, status="failed", message=f"{which} failed: {day.error}")
    if key in after.blocked:
        return replace(record, status="blocked", message=after.blocked[key])
    return _with_figures(record, finished.layout.fits if finished.layout else {}, days)


def _with_figures(
    record: PartitionRecord, planned: Mapping[Day, PlannedFit], days: Sequence[DayResult]
) -> PartitionRecord:
    key = record.partition
    units = {day.day: day.counts.units[key] for day in days}
    summaries = [day.summary for day in days if day.summary]
    fits = [day.record for day in days if day.record]
    weights = [units[summary.day] for summary in summaries]
    return replace(
        record,
        units=sum(units.values()),
        cells=sum(count * len(planned[day].variables) for day, count in units.items()),
        gaps=sum(day.counts.gaps[key] for day in days),
        filled=sum(day.counts.filled[key] for day in days),
        error_vs_simple=_mean(
            [day.counts.error_vs_simple[key] for day in days], [day.counts.filled[key] for day in days]
        ),
        held_out_error=_mean([summary.relative_error for summary in summaries], weights),
        coverage=_mean([summary.coverage for summary in summaries], weights),
        rhat=max((summary.rhat for summary in summaries if not math.isnan(summary.rhat)), default=None),
        # A day's fit is shared among its lots, and so is its time.
        seconds=sum(fit.seconds * units[fit.day] / planned[fit.day].estimated_units for fit in fits),
    )


def _mean(values: Sequence[float], weights: Sequence[int]) -> float | None:
    """Of the finite values. None if there is none."""
    known = [(value, weight) for value, weight in zip(values, weights, strict=True) if math.isfinite(value)]
    if not known:
        return None
    return sum(weight * value for value, weight in known) / sum(weight for _, weight in known)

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
from fabdata.warehouse.row_changes import RowChanges
from fabfit.day_fit import DayResult
from quality_checks.audit import ResultAudit
from quality_checks.profile import GapProfile
from quality_checks.rules import rules_for
from quality_checks.storing import store_inputs, store_results, store_track_record
from quality_checks.validation import FitSummary
from quality_checks.verdicts import Verdicts, input_findings, judge, result_findings


@dataclass(frozen=True)
class FinishedPartitions:
    """Some partitions of one step, with the results of all their days."""

    plan: StepPlan
    layout: StepLayout | None
    """None if they have no units."""
    keys: Sequence[str]
    results: Mapping[Day, DayResult]

    @property
    def profiles(self) -> list[GapProfile]:
        return [day.profile for day in self.results.values() if day.profile]

    @property
    def summaries(self) -> list[FitSummary]:
        return [day.summary for day in self.results.values() if day.summary]

    @property
    def audits(self) -> list[ResultAudit]:
        return [day.audit for day in self.results.values() if day.audit]


def write_batch(
    config: Config, warehouse: Warehouse, finished: Sequence[FinishedPartitions]
) -> dict[str, list[PartitionRecord]]:
    """Writes these partitions, of any number of steps, in one transaction. Returns their records by step.

    A blocked partition loses its rows. One whose fit failed keeps any that it has, and is then `stale`.
    """
    # Judged beforehand, as readers wait while the file is open.
    rules = [rules_for(config, each.plan.step) for each in finished]
    findings = [input_findings(own, each.profiles) for own, each in zip(rules, finished, strict=True)]
    findings += [result_findings(own, each.summaries, each.audits) for own, each in zip(rules, finished, strict=True)]
    verdicts = judge(findings)

    now = dt.datetime.now(dt.UTC)
    changes = RowChanges()
    records = {}
    with warehouse.write() as con:
        quality_tables.create_quality_tables(con)
        for each, before, after in zip(finished, verdicts, verdicts[len(finished) :], strict=False):
            records[each.plan.step] = _write_step(con, changes, config, each, before, after, now)
        stored_days = model_tables.stored_fit_days(con, list(records))
        for each in finished:
            too_little_data = [day.day for day in each.results.values() if day.record is None and not day.error]
            _forget(changes, each.plan.step, (), [*too_little_data, *_unplanned(each.plan, stored_days)])
        changes.apply(con)

        for each in finished:
            fitted = [record.partition for record in records[each.plan.step] if not record.fit_failed]
            units = each.layout.units_of(fitted) if each.layout else []
            store_track_record(con, changes, config, each.plan, fitted, units, now)
        changes.apply(con)
    return records


def _write_step(
    con: Connection,
    changes: RowChanges,
    config: Config,
    finished: FinishedPartitions,
    before: Verdicts,
    after: Verdicts,
    now: dt.datetime,
) -> list[PartitionRecord]:
    """Writes the step's own tables. What goes to the tables that all steps share is left in `changes`."""
    step = finished.plan.step
    days = finished.results.values()
    result_tables.shape_tables(con, config, step, now)
    records = [_record(finished, key, before, after, now) for key in finished.keys]
    if any(record.status == "failed" for record in records):
        stored = model_tables.stored_partitions(con, step)
        records = [_keeping_earlier_rows(record, stored.get(record.partition)) for record in records]
    done = [record.partition for record in records if record.status == "done"]
    replaced = [record.partition for record in records if record.status != "stale"]
    failed = [record.partition for record in records if record.status == "failed"]
    fitted = [record.partition for record in records if not record.fit_failed]

    imputed = _rows_of(done, (day.imputed for day in days))
    uncertainty = _rows_of(done, (day.uncertainty for day in days))
    result_tables.replace_rows(con, config, step, replaced, imputed, uncertainty, now)
    model_tables.store_partitions(changes, step, records)
    model_tables.store_fits(changes, step, [day.record for day in days if day.record])
    quality_tables.forget_rows(changes, step, failed, days=())
    store_inputs(changes, step, replaced, finished.profiles, before)
    store_results(changes, step, fitted, [*before.blocked, *after.blocked], finished.summaries, finished.audits, after)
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
        quality_tables.create_quality_tables(con)
        changes = RowChanges()
        _forget(changes, plan.step, cleared, _unplanned(plan, model_tables.stored_fit_days(con, [plan.step])))
        changes.apply(con)


def _keeping_earlier_rows(new: PartitionRecord, earlier: PartitionRecord | None) -> PartitionRecord:
    """A failure says nothing against the rows that are there, so their record stays, with the failure on it."""
    if new.status != "failed" or earlier is None or not (earlier.has_rows and earlier.units):
        return new
    return replace(earlier, status="stale", message=f"{new.message.rstrip('.')}. Its earlier rows are kept.")


def _unplanned(plan: StepPlan, stored_days: Mapping[str, Sequence[Day]]) -> list[Day]:
    """The days whose fits are stored, and that the plan no longer has."""
    planned = set(plan.days_of(plan.partitions))
    return [day for day in stored_days[plan.step] if day not in planned]


def _forget(changes: RowChanges, step: str, partitions: Collection[str], days: Collection[Day]) -> None:
    model_tables.forget_records(changes, step, partitions, days)
    quality_tables.forget_rows(changes, step, partitions, days)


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

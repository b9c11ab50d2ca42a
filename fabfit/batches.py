"""Judges a batch of finished partitions, and writes all that is known about them in one transaction."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from bbgc_core import MODEL_VERSION
from fabdata.config import Config
from fabdata.planning.plan import Day, StepPlan
from fabdata.sql import Connection
from fabdata.warehouse import model_tables, quality_tables, result_tables
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.model_tables import PartitionRecord
from fabfit.day_fit import DayResult
from quality_checks.storing import store_inputs, store_results
from quality_checks.verdicts import Verdicts, judge_inputs, judge_results
from quality_checks.window import rules_for


def write_batch(
    config: Config, warehouse: Warehouse, plan: StepPlan, keys: Sequence[str], finished: Mapping[Day, DayResult]
) -> list[PartitionRecord]:
    """Writes these partitions from the results of their days. A blocked or failed one gets its record, and no rows."""
    step, rules = plan.step, rules_for(config, plan.step)
    days = [finished[day] for day in plan.days_of(keys)]
    profiles = [day.profile for day in days if day.profile]
    summaries = [day.summary for day in days if day.summary]
    audits = [day.audit for day in days if day.audit]
    before = judge_inputs(rules, profiles) if profiles else Verdicts([])
    after = judge_results(rules, summaries, audits) if audits else Verdicts([])

    now = dt.datetime.now(dt.UTC)
    blocked = after.blocked | before.blocked
    records = [_record(plan, key, finished, blocked.get(key), now) for key in keys]
    done = [record.partition for record in records if record.status == "done"]
    failed = [record.partition for record in records if record.status == "failed"]
    imputed = _rows_of(done, (day.imputed for day in days))
    uncertainty = _rows_of(done, (day.uncertainty for day in days))

    with warehouse.write() as con:
        result_tables.shape_tables(con, config, step, now)
        result_tables.replace_rows(con, config, step, keys, imputed, uncertainty, now)
        model_tables.store_partitions(con, step, records)
        model_tables.store_fits(con, step, [day.record for day in days if day.record])
        quality_tables.forget_partitions(con, step, failed)
        store_inputs(con, step, keys, profiles, before)
        store_results(con, step, [key for key in keys if key not in failed], summaries, audits, after)
        _forget(con, plan, partitions=(), days=[day.day for day in days if day.record is None])
    return records


def clear_partitions(config: Config, warehouse: Warehouse, plan: StepPlan, keys: Sequence[str]) -> None:
    """Removes partitions that no longer have any unit. Their estimates go to `history`."""
    now = dt.datetime.now(dt.UTC)
    with warehouse.write() as con:
        result_tables.shape_tables(con, config, plan.step, now)
        result_tables.replace_rows(con, config, plan.step, keys, [], [], now)
        _forget(con, plan, keys, days=())


def _forget(con: Connection, plan: StepPlan, partitions: Iterable[str], days: Iterable[Day]) -> None:
    """Forgets these partitions and fits, and any fit of a day that the plan no longer has."""
    kept_keys = set(model_tables.stored_partitions(con, plan.step)) - set(partitions)
    kept_days = {day for partition in plan.partitions.values() for day in partition.days} - set(days)
    model_tables.keep_records(con, plan.step, kept_keys, kept_days)
    quality_tables.keep_only(con, plan.step, kept_keys, kept_days)


def _rows_of(keys: Sequence[str], tables: Iterable[pa.Table | None]) -> list[pa.Table]:
    wanted = pa.array(keys, pa.string())
    return [table.filter(pc.is_in(table["_partition"], wanted)) for table in tables if table is not None]


def _record(
    plan: StepPlan, key: str, finished: Mapping[Day, DayResult], blocked: str | None, now: dt.datetime
) -> PartitionRecord:
    days = [finished[day] for day in plan.partitions[key].days]
    record = PartitionRecord(key, "done", "", str(plan.partitions[key].fingerprint), MODEL_VERSION, now)
    if blocked:
        return replace(record, status="blocked", message=blocked)
    if broken := next((day for day in days if day.error), None):
        which = f"The fit of {broken.day}" if broken.day else "The fit"
        return replace(record, status="failed", message=f"{which} failed: {broken.error}")

    units = [day.counts.units[key] for day in days]
    fits = [(count, day.summary, day.record) for count, day in zip(units, days, strict=True)]
    scored = [(count, summary) for count, summary, _ in fits if summary]
    return replace(
        record,
        units=sum(units),
        cells=sum(count * len(plan.fits[day.day].variables) for count, day in zip(units, days, strict=True)),
        gaps=sum(day.counts.gaps[key] for day in days),
        filled=sum(day.counts.filled[key] for day in days),
        held_out_error=_mean([(count, summary.relative_error) for count, summary in scored]),
        coverage=_mean([(count, summary.coverage) for count, summary in scored]),
        rhat=max((summary.rhat for _, summary in scored if not math.isnan(summary.rhat)), default=None),
        # A day's fit is shared among its lots, and so is its time.
        seconds=sum(fit.seconds * count / plan.fits[fit.day].units for count, _, fit in fits if fit),
    )


def _mean(weighted: list[tuple[int, float]]) -> float | None:
    known = [(weight, value) for weight, value in weighted if math.isfinite(value)]
    return sum(weight * value for weight, value in known) / sum(weight for weight, _ in known) if known else None

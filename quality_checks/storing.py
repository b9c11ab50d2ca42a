"""Stores what the checks found in `quality.*`, inside the transaction that writes the partitions."""

import datetime as dt
from collections.abc import Collection, Sequence

from fabdata.config import Config
from fabdata.planning.plan import StepPlan
from fabdata.sql import Connection
from fabdata.warehouse import quality_rows as rows
from fabdata.warehouse import quality_tables as tables
from fabdata.warehouse.track_record import update_track_record
from quality_checks.audit import ResultAudit
from quality_checks.measuring import ranked
from quality_checks.profile import GapProfile
from quality_checks.rules import rules_for
from quality_checks.track_check import recent_record
from quality_checks.validation import FitSummary
from quality_checks.verdicts import Verdicts, judge_record


def store_inputs(
    con: Connection, step: str, partitions: Collection[str], profiles: Sequence[GapProfile], verdicts: Verdicts
) -> None:
    """Replaces what is known of these partitions' gaps. Rows of any other partition in `profiles` are left out."""
    tables.create_quality_tables(con)
    keys = set(partitions)
    for kind, new in (
        (rows.VariableGaps, [row for day in profiles for row in day.counts if row.partition in keys]),
        (rows.UnitGaps, [row for day in profiles for row in day.units if row.partition in keys]),
        (rows.Pattern, [row for day in profiles for row in day.patterns if row.partition in keys]),
    ):
        tables.replace_partition_rows(con, step, partitions, kind, new)
    tables.replace_verdicts(con, step, partitions, ["before"], [row for row in verdicts.rows if row.partition in keys])


def store_results(
    con: Connection,
    step: str,
    partitions: Collection[str],
    summaries: Sequence[FitSummary],
    audits: Sequence[ResultAudit],
    verdicts: Verdicts,
) -> None:
    """Replaces what is known of these partitions' fits and estimates. Nothing is kept of a withheld estimate."""
    tables.create_quality_tables(con)
    days = [fit.day for fit in summaries]
    keys = set(partitions)
    tables.replace_day_rows(con, step, days, rows.VariableScore, [row for fit in summaries for row in fit.scores])
    tables.replace_day_rows(con, step, days, rows.HeldOutCell, [row for fit in summaries for row in fit.held_out])
    tables.replace_day_rows(con, step, days, rows.Link, [row for fit in summaries for row in fit.links])
    tables.replace_day_rows(con, step, days, rows.SuspectReading, [row for fit in summaries for row in fit.suspects])
    tables.replace_day_rows(con, step, days, rows.Driver, [row for fit in summaries for row in fit.drivers])
    judged = [row for row in verdicts.rows if row.partition in keys and row.stage != "before"]
    tables.replace_verdicts(con, step, partitions, ["fit", "after"], judged)

    published = keys - set(verdicts.blocked) - set(tables.blocked_partitions(con, step, "before"))
    capability = [row for fit in summaries for row in fit.capability if row.partition in published]
    risky = ranked([row for day in audits for row in day.risky if row.partition in published])
    tables.replace_partition_rows(con, step, partitions, rows.CapabilityDraws, capability)
    tables.replace_partition_rows(con, step, partitions, rows.RiskyUnit, risky)


def store_track_record(
    con: Connection, config: Config, plan: StepPlan, partitions: Collection[str], units: Sequence[str], now: dt.datetime
) -> None:
    """Adds the readings that have replaced the estimates of these partitions' `units`, and judges each partition."""
    step = plan.step
    update_track_record(con, config, step, units, now)
    last_days = {key: days[-1] for key in partitions if (days := plan.partitions[key].days)}
    verdicts = Verdicts([])
    if last_days:
        record = recent_record(con, config, step, min(last_days.values(), key=str))
        verdicts = judge_record(rules_for(config, step), record, last_days)
    tables.replace_verdicts(con, step, partitions, ["later"], verdicts.rows)

"""Stores what the checks found in `quality.*`, inside the transaction that writes the partitions."""

import datetime as dt
from collections.abc import Collection, Sequence

import pandas as pd

from fabdata.config import Config
from fabdata.planning.plan import StepPlan
from fabdata.sql import Connection
from fabdata.warehouse import quality_rows as rows
from fabdata.warehouse import quality_tables as tables
from fabdata.warehouse.row_changes import RowChanges
from fabdata.warehouse.track_record import TrackRecord, has_track_record, update_track_record
from quality_checks.audit import ResultAudit
from quality_checks.measuring import ranked
from quality_checks.profile import GapProfile
from quality_checks.rules import rules_for
from quality_checks.track_check import recent_record
from quality_checks.validation import FitSummary
from quality_checks.verdicts import Verdicts, judge_record


def store_inputs(
    changes: RowChanges, step: str, partitions: Collection[str], profiles: Sequence[GapProfile], verdicts: Verdicts
) -> None:
    """Replaces what is known of these partitions' gaps. Rows of any other partition in `profiles` are left out."""
    keys = set(partitions)
    for kind, new in (
        (rows.VariableGaps, [row for day in profiles for row in day.counts if row.partition in keys]),
        (rows.UnitGaps, [row for day in profiles for row in day.units if row.partition in keys]),
        (rows.Pattern, [row for day in profiles for row in day.patterns if row.partition in keys]),
    ):
        tables.replace_partition_rows(changes, step, partitions, kind, new)
    judged = [row for row in verdicts.rows if row.partition in keys]
    tables.replace_verdicts(changes, step, partitions, ["before"], judged)


def store_results(
    changes: RowChanges,
    step: str,
    partitions: Collection[str],
    blocked: Collection[str],
    summaries: Sequence[FitSummary],
    audits: Sequence[ResultAudit],
    verdicts: Verdicts,
) -> None:
    """Replaces what is known of these partitions' fits and estimates. Nothing is kept of `blocked` estimates."""
    days = [fit.day for fit in summaries]
    for kind, new in (
        (rows.VariableScore, [row for fit in summaries for row in fit.scores]),
        (rows.HeldOutCell, [row for fit in summaries for row in fit.held_out]),
        (rows.Link, [row for fit in summaries for row in fit.links]),
        (rows.SuspectReading, [row for fit in summaries for row in fit.suspects]),
        (rows.Driver, [row for fit in summaries for row in fit.drivers]),
    ):
        tables.replace_day_rows(changes, step, days, kind, new)
    keys = set(partitions)
    judged = [row for row in verdicts.rows if row.partition in keys and row.stage != "before"]
    tables.replace_verdicts(changes, step, partitions, ["fit", "after"], judged)

    published = keys - set(blocked)
    capability = [row for fit in summaries for row in fit.capability if row.partition in published]
    risky = ranked([row for day in audits for row in day.risky if row.partition in published])
    tables.replace_partition_rows(changes, step, partitions, rows.CapabilityDraws, capability)
    tables.replace_partition_rows(changes, step, partitions, rows.RiskyUnit, risky)


def store_track_record(
    con: Connection,
    changes: RowChanges,
    config: Config,
    plan: StepPlan,
    partitions: Collection[str],
    units: Sequence[str],
    now: dt.datetime,
) -> None:
    """Adds the readings that have replaced the estimates of these partitions' `units`, and judges each partition.

    The partitions' other rows must be in the warehouse by now. The verdicts go to `changes`.
    """
    step = plan.step
    update_track_record(con, config, step, units, now)
    last_days = {key: days[-1] for key in partitions if (days := plan.partitions[key].days)}
    record = TrackRecord(pd.DataFrame(), pd.DataFrame())
    if last_days and has_track_record(con, step):
        record = recent_record(con, config, step, min(last_days.values(), key=str))
    verdicts = judge_record(rules_for(config, step), record, last_days)
    tables.replace_verdicts(changes, step, partitions, ["later"], verdicts.rows)

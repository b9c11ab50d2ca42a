"""Bounds the history of bbgc's own Dagster instance by age. Any other instance is its owner's to prune."""

import datetime as dt
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import dagster as dg

from assets.keys import STAGES, PlantNames
from assets.partitions import partitions_of
from assets.runs import UNFINISHED
from fabdata.config import Config
from fabdata.warehouse.connections import Warehouse
from pipelines.instance import dagster_home, has_own_storage

_SLACK = 1.1
"""Pruning looks at every asset, so it waits until there is a tenth too much."""
_LONGEST_SECONDS = 15.0
"""Dagster gives a tick a minute, and one that took longer would cost the night its run. The next goes on."""
_BUSY_SECONDS = 60


def prune_history(instance: dg.DagsterInstance, config: Config, now: dt.datetime | None = None) -> None:
    """Deletes the finished runs, and the ticks, that are older than `keep_runs_days`. Days keep their colour."""
    home = dagster_home(Warehouse.of(config))
    if not has_own_storage(instance, home):
        return
    now = now or dt.datetime.now(dt.UTC)
    kept = dt.timedelta(days=config.schedule.keep_runs_days)
    finished = [status for status in dg.DagsterRunStatus if status not in UNFINISHED]
    if not instance.get_run_records(dg.RunsFilter(statuses=finished, updated_before=now - kept * _SLACK), limit=1):
        return
    _remember_partitions(instance, config)
    deadline = time.monotonic() + _LONGEST_SECONDS
    old = dg.RunsFilter(statuses=finished, updated_before=now - kept)
    while oldest := instance.get_run_records(old, limit=1, ascending=True):
        run = oldest[0].dagster_run
        instance.delete_run(run.run_id)
        _delete_snapshots(instance, home, run)
        if time.monotonic() > deadline:
            break
    for instigator in instance.all_instigator_state():
        instance.purge_ticks(instigator.instigator_origin_id, instigator.selector_id, before=(now - kept).timestamp())


def _remember_partitions(instance: dg.DagsterInstance, config: Config) -> None:
    """Dagster stores an asset's statuses when it is asked for them, and from then on needs only the newer events.

    That holds until the partitions are redefined, as they are by each new lot.
    """
    names = PlantNames()
    partitions = partitions_of(config, names)
    for step in config.steps:
        for stage in STAGES:
            instance.get_status_by_partition(names.asset(stage, step), [], partitions)


def _delete_snapshots(instance: dg.DagsterInstance, home: Path, deleted: dg.DagsterRun) -> None:
    """Each selection of steps stores a description of its job, and Dagster has no call that deletes one.

    That of the whole job stays: it is their parent, and there is only one for each config.
    """
    is_subset = deleted.asset_selection or deleted.asset_check_selection
    if not is_subset or instance.get_runs_count(dg.RunsFilter(snapshot_id=deleted.job_snapshot_id)):
        return
    ids = (deleted.job_snapshot_id, deleted.execution_plan_snapshot_id)
    with closing(sqlite3.connect(home / "history" / "runs.db", timeout=_BUSY_SECONDS)) as runs, runs:
        runs.execute("DELETE FROM snapshots WHERE snapshot_id IN (?, ?)", ids)

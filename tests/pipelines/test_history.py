"""bbgc's own Dagster instance: where it keeps its history, and for how long."""

import datetime as dt
import shutil
import sqlite3
from contextlib import closing

import dagster as dg
import pytest

from assets.keys import STAGES
from assets.partitions import partitions_of
from pipelines.definitions import REFRESH, STANDALONE, build_definitions
from pipelines.history import prune_history
from pipelines.instance import dagster_home, open_instance
from tests.plant import Plant, day, tool_rows

EMPTY_JOB = dg.GraphDefinition("theirs").to_job()


def in_days(days):
    return dt.datetime.now(dt.UTC) + dt.timedelta(days=days)


def count(file, table):
    with closing(sqlite3.connect(file)) as database:
        return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


@pytest.mark.soak
def test_old_runs_leave_nothing_behind_and_partitions_keep_their_colour(dagster_plant):
    plant = dagster_plant.configure(extra='[checks.severity]\nmissing_rate = "block"\n[schedule]\nkeep_runs_days = 10')
    plant.deliver(0).write("tools_1", tool_rows(1).assign(flow=None)).run(code=1)
    history = dagster_home(plant.warehouse) / "history"
    with open_instance(plant.warehouse) as instance:
        under_way = instance.create_run_for_job(EMPTY_JOB, status=dg.DagsterRunStatus.STARTED)
        prune_history(instance, plant.config, in_days(9))
        assert len(instance.get_runs()) == 2
        assert count(history / "runs/index.db", "asset_check_executions")

        prune_history(instance, plant.config, in_days(12))
        assert [run.run_id for run in instance.get_runs()] == [under_way.run_id]
        partitions = partitions_of(plant.config, STANDALONE)
        for stage in STAGES:
            shown = instance.get_status_by_partition(STANDALONE.asset(stage, "etch"), [day(0), day(1)], partitions)
            assert [status.name for status in shown.values()] == ["MATERIALIZED", "FAILED"]
    assert [file.name for file in history.glob("runs/*")] == ["index.db"]
    for table in ("event_logs", "asset_check_executions"):
        assert count(history / "runs/index.db", table) == 0


def test_pruning_stops_in_time_and_keeps_the_description_of_a_job_that_a_run_still_has(plant, monkeypatch):
    monkeypatch.setattr("pipelines.history._LONGEST_SECONDS", -1)
    job = build_definitions(plant.config).resolve_job_def(REFRESH)
    runs_file = dagster_home(plant.warehouse) / "history/runs.db"
    options = {"status": dg.DagsterRunStatus.SUCCESS, "asset_selection": {STANDALONE.asset("raw", "tools")}}
    with open_instance(plant.warehouse) as instance:
        _, newer = (instance.create_run_for_job(job, **options) for _ in range(2))
        snapshots = count(runs_file, "snapshots")
        prune_history(instance, plant.config, in_days(1000))
        assert [run.run_id for run in instance.get_runs()] == [newer.run_id]
        assert count(runs_file, "snapshots") == snapshots
        prune_history(instance, plant.config, in_days(1000))
    assert (count(runs_file, "runs"), count(runs_file, "snapshots")) == (0, snapshots - 2)


def test_the_history_of_another_instance_is_left_alone(plant, tmp_path):
    with dg.DagsterInstance.local_temp(str(tmp_path), {"telemetry": {"enabled": False}}) as instance:
        instance.create_run_for_job(EMPTY_JOB, status=dg.DagsterRunStatus.SUCCESS)
        prune_history(instance, plant.config, in_days(1000))
        assert len(instance.get_runs()) == 1


def test_a_moved_plant_writes_its_own_history_and_keeps_the_users_settings(plant, tmp_path):
    with open_instance(plant.warehouse):
        settings = dagster_home(plant.warehouse) / "dagster.yaml"
    settings.write_text(settings.read_text() + "run_retries:\n  enabled: true\n")
    moved = Plant(shutil.move(plant.folder, tmp_path / 'Ätz "2"'))
    with open_instance(moved.warehouse) as instance:
        instance.report_runless_asset_event(dg.AssetMaterialization("seen"))
        assert instance.run_retries_enabled
    assert count(dagster_home(moved.warehouse) / "history/runs/index.db", "event_logs") == 1
    assert not plant.folder.exists()

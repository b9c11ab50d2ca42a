"""What Dagster is told, and what runs that it starts do."""

import shutil

import dagster as dg
import duckdb
import pytest
from filelock import FileLock

from assets.keys import STAGES
from assets.runs import PROCESS_TAG, QUIET
from pipelines.definitions import REFRESH, STANDALONE, build_definitions, defs
from pipelines.instance import open_instance
from tests.plant import WAFERS, day, metrology_rows, short_of_memory, tool_rows

asset_key = STANDALONE.asset
LOTS = "lots"
IMPUTED = asset_key("imputed", "etch")


@pytest.fixture
def plant(dagster_plant):
    return dagster_plant


@pytest.fixture
def instance(plant):
    with open_instance(plant.warehouse) as opened:
        yield opened


def execute(plant, instance, first=None, last=None, assets=None):
    """As the UI or the daemon would."""
    span = {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last} if first else {}
    job = build_definitions(plant.config).resolve_job_def(REFRESH)
    return job.execute_in_process(QUIET, instance=instance, tags=span, asset_selection=assets, raise_on_error=False)


def statuses(plant, instance, keys):
    partitions = build_definitions(plant.config).resolve_asset_graph().get(IMPUTED).partitions_def
    found = instance.get_status_by_partition(IMPUTED, keys, partitions)
    return [found[key] and found[key].name for key in keys]


def checks_of(result, partition=None):
    evaluations = [found for found in result.get_asset_check_evaluations() if found.partition == partition]
    return {(found.asset_key.to_user_string(), found.check_name): found for found in evaluations}


def check_statuses(plant, instance, stage, name):
    """What the UI shows of a check: its partitions, by status."""
    key = dg.AssetCheckKey(asset_key(stage, "etch"), name)
    partitions = build_definitions(plant.config).resolve_asset_graph().get(key).partitions_def
    subsets = instance.event_log_storage.get_asset_check_state([(key, partitions)])[key].subsets
    return {
        status.name: keys for status, subset in subsets.items() if (keys := sorted(subset.value.get_partition_keys()))
    }


def newest(instance, key):
    return instance.get_latest_materialization_event(key).asset_materialization


def tick(plant, instance):
    definitions = build_definitions(plant.config)
    with dg.build_sensor_context(instance=instance, definitions=definitions) as context:
        return definitions.resolve_sensor_def("new_files").evaluate_tick(context)


def test_a_fresh_clone_shows_the_demo_grouped_by_step(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    definitions = defs()
    dg.Definitions.validate_loadable(definitions)
    specs = {spec.key: spec for spec in definitions.resolve_all_asset_specs()}
    assert all(spec.description for spec in specs.values())
    assert {key for key, spec in specs.items() if spec.group_name.startswith("cd/")} == {
        asset_key("raw", "metrology"),
        *(asset_key(stage, "cd") for stage in ("measured", *STAGES)),
    }
    assert asset_key("measured", "etch") in [dep.asset_key for dep in specs[asset_key("model", "cd")].deps]
    assert not (tmp_path / "demo" / "fab.duckdb").exists()


def test_runs_of_the_command_appear_with_figures_schemas_and_lineage(demo):
    with open_instance(demo.warehouse) as instance:
        assert [run.status for run in instance.get_runs()] == [dg.DagsterRunStatus.SUCCESS] * 2
        assert len(instance.get_materialized_partitions(asset_key("uncertainty", "cd"))) == 10
        shown = {stage: newest(instance, asset_key(stage, "cd")) for stage in STAGES}
    cells = f"FROM uncertainty.cd WHERE _partition = '{shown['imputed'].partition}'"
    (gaps,) = demo.column(f"SELECT count(*) {cells}")
    assert shown["imputed"].metadata["cells filled"].value == gaps
    assert shown["missingness"].metadata["missing rate"].value == gaps / (100 * 4)
    assert {"error against the simple rule", "held-out error", "coverage", "seconds"} <= set(shown["model"].metadata)
    assert any("data:image/" in str(value.value) for value in shown["imputed"].metadata.values())
    columns = shown["imputed"].metadata["dagster/column_schema"].value.columns
    assert [column.name for column in columns] == demo.column("DESCRIBE imputed.cd")
    for stage, users_own in (("missingness", []), ("model", []), ("uncertainty", ["lot", "wafer"])):
        columns = shown[stage].metadata["dagster/column_schema"].value.columns
        assert [column.name for column in columns if not column.description] == users_own
    lineage = shown["imputed"].metadata["dagster/column_lineage"].value.deps_by_column
    assert dg.TableColumnDep(asset_key("measured", "etch"), "etch_rf_power") in lineage["cd_center"]


@pytest.mark.soak
def test_the_schedule_runs_in_the_plants_zone_and_computes_what_is_due(plant, instance):
    plant.configure(calendar=f'start = {day(0)}\ntimezone = "Asia/Seoul"\nday_starts = "06:30"').deliver(0, 1)
    definitions = build_definitions(plant.config)
    schedule = definitions.resolve_schedule_def("nightly")
    assert (schedule.cron_schedule, schedule.execution_timezone) == ("30 7 * * *", "Asia/Seoul")
    assert schedule.default_status == dg.DefaultScheduleStatus.RUNNING
    with dg.build_schedule_context(instance, repository_def=definitions.get_repository_def()) as context:
        (request,) = schedule.evaluate_tick(context).run_requests
    assert request.partition_key is None
    assert execute(plant, instance).success
    assert statuses(plant, instance, [day(0), day(1), day(2)]) == ["MATERIALIZED", "MATERIALIZED", None]


def test_the_sensor_starts_a_run_for_new_files_and_their_lots_are_registered(plant, instance):
    assert tick(plant, instance).skip_message == "No file has arrived yet."
    plant.configure("lot").write("tools_0", tool_rows(0).replace({"lot": {"L1": "a|b"}}))
    (first,) = tick(plant, instance).run_requests
    assert execute(plant, instance).success
    assert instance.get_dynamic_partitions(LOTS) == ["a%7Cb", "L0"]
    assert instance.get_materialized_partitions(IMPUTED) == {"a%7Cb", "L0"}
    assert not tick(plant, instance).run_requests

    instance.delete_dynamic_partition(LOTS, "L0")
    found = tick(plant.deliver(1), instance)
    assert found.run_requests[0].run_key != first.run_key
    assert found.dynamic_partitions_requests[0].partition_keys == ["L0"]


@pytest.mark.soak
@pytest.mark.parametrize("end", ["", f"end = {day(9)}"])
def test_a_bad_day_of_a_range_run_fails_alone_also_downstream(plant, instance, end):
    plant.configure(calendar=f"start = {day(0)}\n{end}", extra='[checks.severity]\nmissing_rate = "block"').deliver(
        0, 2
    )
    plant.write("tools_1", tool_rows(1).assign(flow=None))
    days = [day(number) for number in range(4)]
    result = execute(plant, instance, days[0], days[-1])
    assert not result.success
    assert statuses(plant, instance, days) == ["MATERIALIZED", "FAILED", "MATERIALIZED", "MATERIALIZED"]
    check = checks_of(result, day(1))["missingness/etch", "missing_rate"]
    assert (check.passed, check.severity.name) == (False, "ERROR")
    assert check.metadata["findings"].value.startswith(day(1))
    assert checks_of(result, day(0))["imputed/etch", "measured_unchanged"].passed

    assert not execute(plant, instance, day(1), day(1), assets=[IMPUTED]).success
    assert plant.column("SELECT count(*) FROM imputed.etch") == [2 * WAFERS]
    later = execute(plant, instance, day(2), day(2))
    assert later.success
    shown = check_statuses(plant, instance, "missingness", "missing_rate")
    assert (shown["SUCCEEDED"], shown["FAILED"]) == ([day(0), day(2)], [day(1)])


def test_a_run_that_died_in_another_container_silences_the_sensor_for_an_hour_at_most(plant, instance, monkeypatch):
    job = build_definitions(plant.deliver(0).config).resolve_job_def(REFRESH)
    tags = job.run_tags | {PROCESS_TAG: "elsewhere 1 0"}
    instance.create_run_for_job(job, status=dg.DagsterRunStatus.STARTED, tags=tags)
    assert tick(plant, instance).skip_message == "A run is under way."
    monkeypatch.setattr("assets.runs._LONGEST_SILENCE_SECONDS", 0)
    assert tick(plant, instance).run_requests


@pytest.mark.soak
def test_a_bad_day_of_a_nightly_run_shows_as_failed(plant, instance):
    plant.configure(extra='[checks.severity]\nmissing_rate = "block"').deliver(0, 1).run()
    plant.write("tools_1", tool_rows(1).assign(flow=None)).run(code=1)
    assert statuses(plant, instance, [day(0), day(1)]) == ["MATERIALIZED", "FAILED"]
    assert [run.job_name for run in instance.get_runs()] == [REFRESH] * 2
    assert check_statuses(plant, instance, "missingness", "missing_rate") == {"SUCCEEDED": [day(0)], "FAILED": [day(1)]}
    plant.deliver(1).run()
    assert statuses(plant, instance, [day(0), day(1)]) == ["MATERIALIZED", "MATERIALIZED"]


@pytest.mark.soak
def test_a_failed_refit_shows_as_failed_and_keeps_its_rows(plant, instance):
    plant.deliver(0).run()
    with short_of_memory(day(0)):
        assert "MemoryError: no room. Its earlier rows are kept." in plant.run("--force", code=1)
    assert statuses(plant, instance, [day(0)]) == ["FAILED"]
    assert plant.column("SELECT count(*) FROM imputed.etch") == [WAFERS]


@pytest.mark.soak
@pytest.mark.parametrize("steps", [["etch"], ["etch", "cd"]])
def test_a_run_from_the_ui_ends_with_the_snapshot(plant, instance, steps):
    plant.configure(metrology=True).deliver(0)
    assert execute(plant, instance, day(0), day(0), assets=[asset_key("imputed", step) for step in steps]).success
    with duckdb.connect(plant.warehouse.snapshot_dir / "results.duckdb", read_only=True) as analyst:
        for step in steps:
            assert analyst.sql(f"SELECT count(*) FROM imputed.{step}").fetchall() == [(WAFERS,)]


def test_executing_a_check_shows_its_verdict_and_computes_nothing(plant, instance):
    plant.deliver(0, 1).run("--partition", day(0))
    check = dg.AssetCheckKey(asset_key("missingness", "etch"), "keys")
    job = build_definitions(plant.config).resolve_job_def(REFRESH)
    result = job.get_subset(asset_selection=set(), asset_check_selection={check}).execute_in_process(
        QUIET, instance=instance
    )
    assert {name: found.passed for name, found in checks_of(result, day(0)).items()} == {
        ("missingness/etch", "keys"): True
    }
    assert list(plant.written_at()) == [day(0)]


@pytest.mark.soak
def test_partitions_that_dagster_has_forgotten_are_shown_again_by_the_next_run(plant):
    plant.deliver(0).run()
    shutil.rmtree(plant.warehouse.state_dir)
    assert plant.deliver(1).rerun() == [day(1)]
    with open_instance(plant.warehouse) as instance:
        assert statuses(plant, instance, [day(0), day(1)]) == ["MATERIALIZED", "MATERIALIZED"]


@pytest.mark.soak
def test_refused_files_and_unmatched_readings_fail_their_checks(plant, instance):
    plant.configure(metrology=True).deliver(0).write("metrology_1", metrology_rows(1))
    checks = checks_of(execute(plant.write("tools_1", tool_rows(1).drop(columns="wafer")), instance))
    assert not checks["measured/cd", "readings_matched"].passed
    assert "tools_1.csv" in checks["raw/tools", "files_accepted"].metadata["findings"].value
    assert checks["raw/metrology", "files_accepted"].passed


@pytest.mark.soak
def test_a_large_plant_has_one_check_on_each_asset_and_reports_only_the_tables_that_changed(plant, monkeypatch):
    monkeypatch.setattr("assets.check_specs._MOST_STEPS_WITH_EACH_CHECK", 1)
    monkeypatch.setattr("assets.metadata._MOST_STEPS_IN_DETAIL", 0)
    plant.configure(metrology=True, extra='[checks.steps.etch.severity]\nmissing_rate = "block"').deliver(0).run()
    plant.write("tools_1", tool_rows(1).assign(flow=None)).run(code=1)
    with open_instance(plant.warehouse) as instance:
        shown = check_statuses(plant, instance, "missingness", "all_checks")
        check = instance.get_latest_asset_check_evaluation_record(
            dg.AssetCheckKey(asset_key("missingness", "etch"), "all_checks")
        ).evaluation
        loads = [instance.fetch_materializations(asset_key("raw", name), 9).records for name in ("tools", "metrology")]
        assert "dagster/column_schema" in newest(instance, IMPUTED).metadata
    assert shown == {"SUCCEEDED": [day(0)], "FAILED": [day(1)]}
    assert check.severity.name == "ERROR" and f"{day(1)}: missing_rate: " in check.metadata["findings"].value
    assert list(map(len, loads)) == [2, 1]


def test_the_sensor_does_not_wait_for_a_warehouse_that_stays_locked(three_days, monkeypatch):
    monkeypatch.setattr("pipelines.automation._LOCK_SECONDS", 0.1)
    with FileLock(three_days.warehouse.state_dir / "connection.lock"), dg.DagsterInstance.ephemeral() as instance:
        assert "is still open in" in tick(three_days.deliver(3), instance).skip_message

"""`plant_definitions` in a user's own project, as in examples/embedded."""

import json
import os
import runpy
import shutil
import subprocess
import sys

import dagster as dg
import pytest
import sqlalchemy as sa

from assets.runs import PROCESS_TAG, QUIET
from fabdata.errors import ConfigError, WarehouseError
from fabfit import plant_run
from pipelines import plant_definitions
from tests.fabdata.loading.test_databases import postgres  # noqa: F401
from tests.plant import WAFERS, Plant, day, metrology_rows, tool_rows
from tests.test_docs import ROOT, blocks

EXAMPLE = ROOT / "examples/embedded"
PAGE = [ROOT / "docs/dagster.md"]
ETCH = dg.AssetKey(["fab", "imputed", "etch"])


def span(first, last):
    return {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last}


def materialized(result):
    events = (event.materialization for event in result.get_asset_materialization_events())
    return [(event.asset_key.to_user_string(), event.partition) for event in events]


@pytest.fixture
def project(tmp_path):
    ignored = shutil.ignore_patterns("incoming", ".*", "*.duckdb*", "*.snapshot", "__pycache__")
    return shutil.copytree(EXAMPLE, tmp_path / "project", ignore=ignored)


def test_the_example_has_two_plants_between_the_users_assets(project):
    (defs,) = (each for each in runpy.run_path(project / "definitions.py").values() if isinstance(each, dg.Definitions))
    dg.Definitions.validate_loadable(defs)
    graph = defs.resolve_asset_graph()
    assert graph.get(dg.AssetKey(["fab", "raw", "tools"])).parent_keys == {dg.AssetKey("exported_runs")}
    assert graph.get(ETCH).child_keys == {dg.AssetKey("lots_on_hold")}
    for plant in ("fab", "lab"):
        selected = defs.resolve_job_def(f"bbgc_{plant}_refresh").asset_layer.selected_asset_keys
        assert [key.path[0] for key in selected] == [plant] * 6
    assert defs.executor is None
    assert graph.get(dg.AssetKey(["lab", "imputed", "titration"])).partitions_def.name == "bbgc_lab_lots"


def test_the_user_keeps_every_name_that_a_plant_alone_would_take(plant):
    @dg.asset(required_resource_keys={"request", "listener"})
    def load(): ...

    refresh = dg.define_asset_job("refresh", [load])
    theirs = dg.Definitions(
        assets=[load],
        jobs=[refresh],
        schedules=[dg.ScheduleDefinition(name="nightly", job=refresh, cron_schedule="0 0 * * *")],
        sensors=[dg.SensorDefinition(name="new_files", evaluation_fn=lambda: None, job=refresh)],
        resources={"request": 1, "listener": 2},
        executor=dg.multiprocess_executor,
    )
    merged = dg.Definitions.merge(theirs, plant_definitions(plant.path, upstream={"tools": load.key}))
    dg.Definitions.validate_loadable(merged)
    assert load.key not in merged.resolve_job_def("bbgc_refresh").asset_layer.selected_asset_keys
    assert merged.resolve_asset_graph().get(dg.AssetKey(["raw", "tools"])).parent_keys == {load.key}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"upstream": {"tool": ["export"]}}, 'no source "tool". Did you mean "tools"'),
        ({"key_prefix": "fab 1"}, "'fab 1'"),
    ],
)
def test_a_wrong_argument_is_named(plant, arguments, message):
    with pytest.raises(ConfigError, match=message):
        plant_definitions(plant.path, **arguments)


def test_a_users_own_assets_module_is_named_and_the_commands_import_no_dagster(tmp_path):
    (tmp_path / "assets.py").touch()
    script = "import sys, pipelines.cli; print('dagster' in sys.modules); from pipelines import plant_definitions"
    ended = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert ended.stdout == "False\n"
    assert "assets.py hides bbgc's own package `assets`. Move it" in ended.stderr


def test_the_definitions_load_without_what_only_a_run_needs(plant):
    script = "import sys, pipelines; pipelines.plant_definitions(sys.argv[1]); print(*sys.modules)"
    ended = subprocess.run([sys.executable, "-c", script, plant.path], capture_output=True, text=True, check=True)
    assert {"dagster", "duckdb", "numpy", "pandas"} & set(ended.stdout.split()) == {"dagster"}


def test_the_sensor_closes_its_own_dead_runs_and_nobody_elses(plant, tmp_path, monkeypatch):
    other = Plant(tmp_path / "other").configure()
    theirs = dg.Definitions(jobs=[dg.GraphDefinition("refresh").to_job()])
    defs = dg.Definitions.merge(theirs, plant_definitions(plant.path, "fab"), plant_definitions(other.path, "other"))
    monkeypatch.setattr("assets.runs._LONGEST_SILENCE_SECONDS", -1)
    with dg.DagsterInstance.ephemeral() as instance:
        for job in map(defs.resolve_job_def, ("refresh", "bbgc_fab_refresh", "bbgc_other_refresh")):
            tags = job.run_tags | {PROCESS_TAG: "elsewhere 1 0"}
            run = instance.create_run_for_job(job, status=dg.DagsterRunStatus.STARTED, tags=tags)
            instance.report_engine_event("The last that was heard of it.", run)
        with dg.build_sensor_context(instance=instance, definitions=defs) as context:
            defs.resolve_sensor_def("bbgc_fab_new_files").evaluate_tick(context)
        failed = instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE]))
    assert [run.job_name for run in failed] == ["bbgc_fab_refresh"]


@pytest.mark.soak
@pytest.mark.parametrize("tags", [span(day(0), day(1)), {}], ids=["named", "found"])
def test_an_asset_after_a_good_step_runs_though_another_step_is_withheld(plant, tags):
    plant.configure(metrology=True, extra='[checks.steps.etch.severity]\nmissing_rate = "block"').deliver(0, 1)
    plant.write("tools_1", tool_rows(1).assign(flow=None))
    snapshot = plant.warehouse.snapshot_dir / "results.duckdb"
    after = [
        dg.asset(name=f"after_{step}", deps=[["fab", "imputed", step]])(lambda: snapshot.stat().st_size)
        for step in ("etch", "cd")
    ]
    theirs = dg.Definitions(after, jobs=[dg.define_asset_job("all_of_it")])
    job = dg.Definitions.merge(theirs, plant_definitions(plant.path, "fab")).resolve_job_def("all_of_it")
    with dg.DagsterInstance.ephemeral() as instance:
        result = job.execute_in_process(QUIET, instance=instance, tags=tags, raise_on_error=False)
        shown = instance.get_status_by_partition(ETCH, [day(0), day(1)], job.partitions_def)
        newest = instance.get_latest_materialization_event(dg.AssetKey(["fab", "imputed", "cd"]))
    assert [status.name for status in shown.values()] == ["MATERIALIZED", "FAILED"]
    failures = {event.step_key: str(event.step_failure_data.error) for event in result.get_step_failure_events()}
    assert list(failures) == ["bbgc_fab_impute_etch"], "".join(failures.values())
    written = materialized(result)
    assert ("after_cd", None) in written and ("after_etch", None) not in written
    assert sorted(key for asset, key in written if asset == "fab/model/cd") == [day(0), day(1)]
    assert "dagster/column_schema" in newest.asset_materialization.metadata


@pytest.mark.soak
def test_the_manuals_job_takes_up_late_data_and_a_retry_tries_afresh(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant = Plant(tmp_path / "fab").configure().deliver(1)
    names = {}
    exec(blocks("python", PAGE)[0], names)
    job = names["defs"].resolve_job_def("every_night")
    with dg.DagsterInstance.ephemeral() as instance:
        assert ("lots_on_hold", None) in materialized(job.execute_in_process(QUIET, instance=instance))

        def fails_once(*arguments):
            monkeypatch.setattr(plant_run, "write_batch", write_batch)
            raise WarehouseError("Another program has it open.")

        write_batch = plant_run.write_batch
        monkeypatch.setattr(plant_run, "write_batch", fails_once)
        plant.deliver(0)
        patient = dg.define_asset_job("patient", op_retry_policy=dg.RetryPolicy(max_retries=1))
        job = dg.Definitions.merge(names["defs"], dg.Definitions(jobs=[patient])).resolve_job_def("patient")
        result = job.execute_in_process(QUIET, instance=instance)
        assert instance.get_materialized_partitions(ETCH) == {day(0), day(1)}
    assert [event.step_key for event in result.all_events if event.is_step_up_for_retry] == ["bbgc_fab_impute_etch"]
    assert ("lots_on_hold", None) in materialized(result)
    assert plant.column("SELECT count(*) FROM imputed.etch") == [2 * WAFERS]


@pytest.mark.soak
def test_a_location_of_its_own_loads_beside_a_project_that_has_both_of_our_names(tmp_path):
    Plant(tmp_path / "plants/fab").configure()
    (tmp_path / "plants/fab_location.py").write_text(blocks("python", PAGE)[1])
    (tmp_path / "workspace.yaml").write_text(blocks("yaml", PAGE)[-1])
    (tmp_path / "pipelines.py").write_text("import dagster as dg\nexported_runs = dg.AssetSpec('exported_runs')")
    (tmp_path / "assets.py").write_text("from pipelines import dg, exported_runs")
    (tmp_path / "definitions.py").write_text("from assets import *\ndefs = dg.Definitions([exported_runs])")
    shutil.copy(EXAMPLE / "dagster.yaml", tmp_path)
    command = [sys.executable, "-m", "dagster", "definitions", "validate", "-w", "workspace.yaml", "--load-with-grpc"]
    environment = os.environ | {"DAGSTER_HOME": str(tmp_path)}
    ended = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr


@pytest.mark.soak
def test_a_source_that_the_user_makes_from_our_results_is_loaded_in_the_same_run(plant):
    plant.configure(metrology=True).deliver(0).write("tools_1", tool_rows(1))

    @dg.asset(deps=[["imputed", "etch"]])
    def sampled():
        plant.write("metrology_1", metrology_rows(1))

    theirs = dg.Definitions([sampled], jobs=[dg.define_asset_job("all_of_it")])
    ours = plant_definitions(plant.path, upstream={"metrology": sampled})
    assert dg.Definitions.merge(theirs, ours).resolve_job_def("all_of_it").execute_in_process(QUIET).success
    assert plant.column("SELECT count(*) FROM imputed.cd WHERE _imputed = []") == [len(metrology_rows(0)) * 2]


@pytest.mark.soak
def test_the_example_runs_under_the_default_executor_with_its_history_in_postgresql(project, postgres):  # noqa: F811
    pytest.importorskip("dagster_postgres")
    url = sa.make_url(postgres).set(drivername="postgresql+psycopg2").render_as_string(hide_password=False)
    with (project / "dagster.yaml").open("a") as settings:
        settings.write(f"storage:\n  postgres:\n    postgres_url: {url}\n")
    with (project / "fab/bbgc.toml").open("a") as config:
        config.write('[steps.rinse]\nsource = "tools"\ncolumns = ["flow", "power"]\n[compute]\nworkers = 2\n')
    with (project / "definitions.py").open("a") as script:
        script.write(
            "everything = dg.define_asset_job('everything', dg.AssetSelection.key_prefixes('fab').upstream() | "
            "dg.AssetSelection.assets(lots_on_hold))\n"
            "defs = dg.Definitions.merge(defs, dg.Definitions(jobs=[everything]))\n"
        )
    (project / "force.yaml").write_text("resources: {bbgc_fab_request: {config: {force: true}}}")
    days = [day(0), day(1), day(2)]
    command = ["job", "execute", "-f", "definitions.py", "-j", "everything", "-c", "force.yaml"]
    command += ["--tags", json.dumps(span(days[0], days[-1]))]
    environment = os.environ | {"DAGSTER_HOME": str(project)}
    ended = subprocess.run([sys.executable, "-m", "dagster", *command], cwd=project, env=environment, timeout=600)
    assert ended.returncode == 0

    with dg.DagsterInstance.from_config(str(project)) as instance:
        assert type(instance.event_log_storage).__name__ == "PostgresEventLogStorage"
        (run,) = instance.get_runs()
        log = instance.all_logs(run.run_id)
        assert instance.get_materialized_partitions(ETCH) == set(days)
        held = instance.get_latest_materialization_event(dg.AssetKey("lots_on_hold")).asset_materialization
    assert run.is_success and PROCESS_TAG not in run.tags
    assert (
        len({event.dagster_event.pid for event in log if event.dagster_event_type is dg.DagsterEventType.STEP_START})
        == 5
    )
    assert [event.user_message for event in log if " written" in event.user_message][-1:] == [
        "6 of 6 partitions written."
    ]
    assert len({event.step_key for event in log if " written" in event.user_message}) == 1, "one op fitted both steps"
    out_of_spec = "SELECT DISTINCT lot FROM imputed.etch WHERE abs(depth - 100) > 6 ORDER BY lot"
    assert held.metadata["lots"].value == Plant(project / "fab").column(out_of_spec) != []

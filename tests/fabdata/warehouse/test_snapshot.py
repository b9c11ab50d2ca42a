import os
import shutil

import duckdb
import pytest

from fabdata.sql import literal
from tests.plant import WAFERS, Plant, tool_rows


@pytest.fixture
def plant(three_days):
    three_days.snapshot = True
    three_days.run()
    return three_days


def open_snapshot(plant):
    return duckdb.connect(plant.warehouse.snapshot_dir / "results.duckdb", read_only=True)


def test_a_snapshot_may_stay_open_all_night_and_shows_the_morning_results(plant):
    with open_snapshot(plant) as analyst:
        assert analyst.sql("SELECT count(*) FROM imputed.etch").fetchall() == [(3 * WAFERS,)]
        plant.write("tools_2", tool_rows(2).fillna(61.0)).write("tools_3", tool_rows(3).assign(new=1.5)).run()
        for table in ("imputed.etch", "uncertainty.etch", "history.etch"):
            query = f"SELECT COLUMNS('^[^_].*') FROM {table} ORDER BY ALL"
            assert analyst.sql(query).fetchall() == plant.query(query) != []


def test_a_deleted_or_moved_snapshot_is_put_right_by_the_next_run(plant, tmp_path):
    shutil.rmtree(plant.warehouse.snapshot_dir / "imputed")
    plant.run()
    moved = Plant(plant.folder.rename(tmp_path / "moved [1]"), snapshot=True)
    assert "Nothing to compute" in moved.run()
    with open_snapshot(moved) as analyst:
        assert analyst.sql("SELECT count(*) FROM imputed.etch").fetchall() == [(3 * WAFERS,)]


def test_the_snapshot_has_quality_and_models(plant):
    tables = plant.column(
        """SELECT table_schema || '.' || table_name FROM information_schema.tables
        WHERE table_schema IN ('quality', 'models')"""
    )
    assert {"quality.ppk", "quality.rejects", "quality.units_to_measure", "models.partitions"} <= set(tables)
    plant.write("tools_3", tool_rows(3).assign(wafer=None)[:1]).run()  # Its one line is rejected.
    with open_snapshot(plant) as analyst, plant.warehouse.read() as con:
        analyst.execute("SET TimeZone = 'UTC'")
        assert analyst.sql("SELECT reason FROM quality.rejects").fetchall() == [("no_key",)]
        for table in tables:
            query = f"SELECT COLUMNS(*)::VARCHAR FROM {table} ORDER BY ALL"
            assert analyst.sql(query).fetchall() == con.sql(query).fetchall()


def test_a_copied_snapshot_shows_its_own_results_whatever_becomes_of_the_plant(plant, tmp_path):
    copy = shutil.copytree(plant.warehouse.snapshot_dir, tmp_path / "mounted 'here'") / "results.duckdb"

    def days_in(con, prefix=""):
        query = f"SELECT count(DISTINCT _partition) FROM {prefix}imputed.etch"
        return con.sql(f"{query} UNION SELECT count(DISTINCT partition) FROM {prefix}quality.verdicts").fetchall()

    plant.deliver(3).run()
    with open_snapshot(plant) as analyst:
        analyst.execute(f"ATTACH {literal(str(copy))} AS yesterday (READ_ONLY)")
        assert (days_in(analyst), days_in(analyst, "yesterday.")) == ([(4,)], [(3,)])
    shutil.rmtree(plant.folder)
    with duckdb.connect(copy, read_only=True) as analyst:
        assert days_in(analyst) == [(3,)]
    with duckdb.connect() as analyst:
        analyst.execute(f"ATTACH {literal(str(copy))} AS fab (READ_ONLY)")
        assert days_in(analyst, "fab.") == [(3,)]


@pytest.mark.soak
def test_a_run_names_whoever_holds_the_warehouse_and_loses_nothing(plant, bbgc):
    plant.configure(compute="workers = 1\nlock_timeout = 1").deliver(3)
    with duckdb.connect(plant.warehouse.path, read_only=True):
        outcome = bbgc("run", cwd=plant.folder)
    assert outcome.code == 1
    assert f"is still open in process {os.getpid()} " in outcome.output and "results.duckdb" in outcome.output
    plant.run()
    assert plant.column("SELECT count(*) FROM imputed.etch") == [4 * WAFERS]


def test_a_copy_of_the_config_and_the_warehouse_is_a_whole_backup(three_days, tmp_path):
    plant = three_days
    restored = Plant(tmp_path / "restored").configure()
    shutil.copy(plant.warehouse.path, restored.folder)
    (restored.folder / "in").mkdir()
    assert restored.rerun() == []
    restored.run("--force")
    assert restored.everything() == plant.everything()

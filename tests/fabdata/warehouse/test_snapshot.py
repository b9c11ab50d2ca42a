import os
import shutil

import duckdb

from fabdata.sql import literal
from tests.plant import WAFERS, Plant, tool_rows


def open_snapshot(plant):
    return duckdb.connect(plant.warehouse.snapshot_dir / "results.duckdb", read_only=True)


def test_a_snapshot_may_stay_open_all_night_and_shows_the_morning_results(plant):
    plant.deliver(0).run()
    with open_snapshot(plant) as analyst:
        assert analyst.sql("SELECT count(*) FROM imputed.etch").fetchall() == [(WAFERS,)]
        plant.write("tools_0", tool_rows(0).fillna(61.0)).write("tools_1", tool_rows(1).assign(new=1.5)).run()
        for table in ("imputed.etch", "uncertainty.etch", "history.etch"):
            query = f"SELECT COLUMNS('^[^_].*') FROM {table} ORDER BY ALL"
            assert analyst.sql(query).fetchall() == plant.query(query) != []


def test_a_deleted_or_moved_snapshot_is_put_right_by_the_next_run(plant, tmp_path):
    plant.deliver(0).run()
    shutil.rmtree(plant.warehouse.snapshot_dir / "imputed")
    plant.run()
    moved = Plant(plant.folder.rename(tmp_path / "moved [1]"))
    assert "Nothing to compute" in moved.run()
    with open_snapshot(moved) as analyst:
        assert analyst.sql("SELECT count(*) FROM imputed.etch").fetchall() == [(WAFERS,)]


def test_the_snapshot_has_quality_and_models(three_days):
    tables = three_days.column(
        """SELECT table_schema || '.' || table_name FROM information_schema.tables
        WHERE table_schema IN ('quality', 'models')"""
    )
    assert {"quality.ppk", "quality.rejects", "quality.units_to_measure", "models.partitions"} <= set(tables)
    three_days.write("tools_3", tool_rows(3).assign(wafer=None)[:1]).run()  # Its one line is rejected.
    with open_snapshot(three_days) as analyst, three_days.warehouse.read() as con:
        analyst.execute("SET TimeZone = 'UTC'")
        assert analyst.sql("SELECT reason FROM quality.rejects").fetchall() == [("no_key",)]
        for table in tables:
            query = f"SELECT COLUMNS(*)::VARCHAR FROM {table} ORDER BY ALL"
            assert analyst.sql(query).fetchall() == con.sql(query).fetchall()


def test_a_copied_snapshot_shows_its_own_results_whatever_becomes_of_the_plant(plant, tmp_path):
    plant.deliver(0).run()
    copy = shutil.copytree(plant.warehouse.snapshot_dir, tmp_path / "mounted 'here'") / "results.duckdb"

    def days_in(con, prefix=""):
        query = f"SELECT count(DISTINCT _partition) FROM {prefix}imputed.etch"
        return con.sql(f"{query} UNION SELECT count(DISTINCT partition) FROM {prefix}quality.verdicts").fetchall()

    plant.deliver(1).run()
    with open_snapshot(plant) as analyst:
        analyst.execute(f"ATTACH {literal(str(copy))} AS yesterday (READ_ONLY)")
        assert (days_in(analyst), days_in(analyst, "yesterday.")) == ([(2,)], [(1,)])
    shutil.rmtree(plant.folder)
    with duckdb.connect(copy, read_only=True) as analyst:
        assert days_in(analyst) == [(1,)]
    with duckdb.connect() as analyst:
        analyst.execute(f"ATTACH {literal(str(copy))} AS fab (READ_ONLY)")
        assert days_in(analyst, "fab.") == [(1,)]


def test_a_run_names_whoever_holds_the_warehouse_and_loses_nothing(plant, bbgc):
    plant.configure(compute="workers = 1\nlock_timeout = 1").deliver(0).run()
    plant.deliver(1)
    with duckdb.connect(plant.warehouse.path, read_only=True):
        outcome = bbgc("run", cwd=plant.folder)
    assert outcome.code == 1
    assert f"is still open in process {os.getpid()} " in outcome.output and "results.duckdb" in outcome.output
    plant.run()
    assert plant.column("SELECT count(*) FROM imputed.etch") == [2 * WAFERS]


def test_a_copy_of_the_config_and_the_warehouse_is_a_whole_backup(three_days, tmp_path):
    plant = three_days
    restored = Plant(tmp_path / "restored").configure()
    shutil.copy(plant.warehouse.path, restored.folder)
    assert restored.rerun() == []
    restored.run("--force")
    assert restored.everything() == plant.everything()

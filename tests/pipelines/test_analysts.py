import os
import shutil

import duckdb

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


def test_a_run_names_whoever_holds_the_warehouse_and_loses_nothing(plant, bbgc):
    plant.configure(compute="workers = 1\nlock_timeout = 1").deliver(0).run()
    plant.deliver(1)
    with duckdb.connect(plant.warehouse.path, read_only=True):
        outcome = bbgc("run", cwd=plant.folder)
    assert outcome.code == 1
    assert f"is still open in process {os.getpid()} " in outcome.output and "results.duckdb" in outcome.output
    plant.run()
    assert plant.column("SELECT count(*) FROM imputed.etch") == [2 * WAFERS]


def test_a_copy_of_the_config_and_the_warehouse_is_a_whole_backup(plant, tmp_path):
    plant.deliver(0, 1).run()
    restored = Plant(tmp_path / "restored").configure()
    shutil.copy(plant.warehouse.path, restored.folder)
    assert restored.rerun() == []
    restored.run("--force")
    assert restored.everything() == plant.everything()

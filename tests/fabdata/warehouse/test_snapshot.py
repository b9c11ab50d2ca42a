import os
import shutil
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import duckdb
import pandas as pd
import pytest

from fabdata.sql import literal
from fabdata.warehouse.snapshot_layout import PublishedTable
from tests.plant import WAFERS, Plant, day, tool_rows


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
    assert plant.column("SELECT reason FROM quality.rejects") == ["no_key"]
    assert_shows_the_warehouse(plant)


def days_in(con, prefix=""):
    query = f"SELECT count(DISTINCT _partition) FROM {prefix}imputed.etch"
    return con.sql(f"{query} UNION SELECT count(DISTINCT partition) FROM {prefix}quality.verdicts").fetchall()


def test_a_copied_snapshot_shows_its_own_results_whatever_becomes_of_the_plant(plant, tmp_path):
    copy = shutil.copytree(plant.warehouse.snapshot_dir, tmp_path / "mounted ['here']") / "results.duckdb"
    plant.deliver(3).run()
    with duckdb.connect() as analyst:
        analyst.execute(f"ATTACH {literal(str(copy))} AS yesterday (READ_ONLY)")
        with pytest.raises(duckdb.Error, match="attached from another folder"):
            days_in(analyst, "yesterday.")
    shutil.rmtree(plant.folder)
    with duckdb.connect(copy, read_only=True) as analyst:
        assert days_in(analyst) == [(3,)]


@pytest.mark.soak
def test_an_attached_snapshot_follows_its_own_plant(plant, tmp_path):
    other = Plant(plant.copy_to(tmp_path / "other").folder, snapshot=True)
    other.run()
    attach = f"ATTACH {literal(str(other.warehouse.snapshot_dir / 'results.duckdb'))} AS other (READ_ONLY)"
    with open_snapshot(plant) as analyst:
        analyst.execute(attach)
        other.deliver(3).run()
        assert (days_in(analyst), days_in(analyst, "other.")) == ([(3,)], [(4,)])
    with duckdb.connect() as analyst:
        assert days_in(analyst.execute(attach), "other.") == [(4,)]


def assert_shows_the_warehouse(plant):
    tables = plant.column(
        """SELECT table_schema || '.' || table_name FROM information_schema.tables
        WHERE table_schema IN ('imputed', 'uncertainty', 'history', 'quality', 'models')"""
    )
    with open_snapshot(plant) as analyst, plant.warehouse.read() as con:
        analyst.execute("SET TimeZone = 'UTC'")
        for table in tables:
            query = f"SELECT COLUMNS(*)::VARCHAR FROM {table} ORDER BY ALL"
            assert analyst.sql(query).fetchall() == con.sql(query).fetchall(), table


@pytest.fixture
def a_file_a_day(three_days, monkeypatch):
    monkeypatch.setattr("fabdata.warehouse.snapshot_layout._CELLS_A_FILE", 1)
    three_days.snapshot = True
    three_days.run()
    return three_days


def files_of(plant, table):
    return {file.name: file.stat().st_ino for file in (plant.warehouse.snapshot_dir / table).iterdir()}


def test_a_run_writes_only_the_files_whose_partitions_changed(a_file_a_day):
    plant = a_file_a_day
    tables = ("imputed/etch.parquet", "quality/verdicts.parquet", "quality/validation.parquet")
    before = {table: files_of(plant, table) for table in tables}
    plant.deliver(3).run()
    assert all(before[table].items() <= files_of(plant, table).items() for table in tables)
    assert len(files_of(plant, tables[0])) == 4
    assert len(pd.read_parquet(plant.warehouse.snapshot_dir / tables[0])) == 4 * WAFERS

    moved = tool_rows(1)
    moved.loc[1, "at"] = f"{day(3)} 23:00:00"
    plant.write("tools_1", moved).run("--partition", day(3))
    assert_shows_the_warehouse(plant)


@pytest.mark.soak
def test_history_of_a_partition_that_came_and_went_between_two_snapshots_is_shown(a_file_a_day):
    plant = a_file_a_day
    plant.snapshot = False
    plant.deliver(3).run()
    plant.snapshot = True
    plant.configure(calendar=f"start = {day(0)}\nend = {day(2)}").run("--force", "--partition", day(2))
    plant.run()
    assert day(3) in plant.column("SELECT _partition FROM history.etch")
    assert_shows_the_warehouse(plant)


@contextmanager
def refusing_to_replace(name, error):
    replace = Path.replace

    def refusing(draft, target):
        if Path(target).as_posix().endswith(name):
            raise error
        return replace(draft, target)

    with mock.patch.object(Path, "replace", refusing), mock.patch("fabdata.drafts._PAUSES", ()):
        yield


def test_files_that_are_open_on_windows_fail_no_run_and_are_caught_up(a_file_a_day):
    plant = a_file_a_day
    plant.write("tools_2", tool_rows(2).assign(new=1.5))
    with refusing_to_replace("manifest.json", PermissionError(13, "Access is denied")):
        assert 'manifest.json" cannot be replaced' in plant.run()
    with (
        refusing_to_replace("results.duckdb", PermissionError(13, "Access is denied")),
        refusing_to_replace("uncertainty/etch.parquet/00002.parquet", PermissionError(13, "Access is denied")),
    ):
        said = plant.run()
    assert "The snapshot is behind the warehouse" in said and "00002.parquet" in said
    with open_snapshot(plant) as analyst:
        assert analyst.sql("SELECT count(*), count(new) FROM imputed.etch").fetchall() == [(3 * WAFERS, WAFERS)]
    assert "behind" not in plant.run()
    assert_shows_the_warehouse(plant)


@pytest.mark.soak
def test_a_run_that_ends_among_the_renames_leaves_whole_partitions(a_file_a_day):
    plant = a_file_a_day
    plant.write("tools_1", tool_rows(1).fillna(61.0)).deliver(3)
    with refusing_to_replace("imputed/etch.parquet/00003.parquet", KeyboardInterrupt):
        plant.run(code=130)
    with open_snapshot(plant) as analyst:
        assert analyst.sql("SELECT count(*) FROM imputed.etch GROUP BY _partition").fetchall() == [(WAFERS,)] * 3
    plant.run()
    assert_shows_the_warehouse(plant)


def test_a_snapshot_with_one_file_a_table_is_converted(plant):
    folder = plant.warehouse.snapshot_dir
    rows = pd.read_parquet(folder / "imputed/etch.parquet")
    shutil.rmtree(folder / "imputed/etch.parquet")
    rows[:1].to_parquet(folder / "imputed/etch.parquet")
    (folder / "manifest.json").write_text('{"etch": "0123456789abcdef"}')
    plant.run()
    assert duckdb.sql(f"SELECT count(*) FROM {literal(str(folder / 'imputed/etch.parquet'))}").fetchall() == [
        (len(rows),)
    ]


@pytest.mark.parametrize(
    ("step", "stem"), [("aux", "%61ux"), ("COM1", "%43OM1"), ("a/b:c", "a%2Fb%3Ac"), ("cone", "cone")]
)
def test_a_step_is_stored_under_a_name_that_windows_allows(step, stem):
    assert PublishedTable("imputed", step, ()).folder == f"imputed/{stem}.parquet"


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


def test_long_names_are_shortened_and_stay_apart():
    folders = {PublishedTable("imputed", "식각/" * 90 + end, ()).folder for end in "ab"}
    assert len(folders) == 2 and max(map(len, folders)) < 100

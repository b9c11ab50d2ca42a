"""The warehouses that each release wrote open whole, and can be carried on from. `remake.py` makes the archives."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pandas as pd
import pytest

from fabdata.config import load_config
from fabdata.measured.inputs import load_inputs
from fabdata.planning.staleness import step_states
from fabdata.warehouse.connections import Warehouse
from tests.plant import call_bbgc
from tests.released.write_warehouses import CALENDARS, contents, documented_tables, metrology_rows, tool_rows

HERE = Path(__file__).parent
PLANTS = [(archive, by) for archive in sorted(HERE.glob("*-warehouses.tar.xz")) for by in CALENDARS]
READ_ONLY = """
import os
from fabdata.warehouse.connections import Warehouse
with Warehouse('fab.duckdb').read() as con:
    print(os.access('.', os.W_OK), len(con.sql('FROM imputed.cd').fetchall()))
"""
INTERNAL_COLUMNS = """SELECT table_name, column_name, data_type FROM duckdb_columns()
WHERE schema_name = 'internal' AND NOT starts_with(table_name, 'carried:')"""


def unpack(archive, folder):
    with tarfile.open(archive) as packed:
        packed.extractall(folder, filter="data")


@pytest.fixture(params=PLANTS, ids=lambda plant: f"{plant[0].name[:7]}-{plant[1]}")
def released(request, tmp_path, monkeypatch):
    """Changes to a released plant's folder, and gives the `columns` and `rows` of the tables that it had."""
    archive, by = request.param
    unpack(archive, tmp_path)
    monkeypatch.chdir(tmp_path / by)
    return json.loads(Path("tables.json").read_text())


def rows_now(released):
    with Warehouse("fab.duckdb").read() as con:
        return contents(con, released["columns"])


def unfinished():
    config = load_config()
    with Warehouse.of(config).read() as con:
        return {(step, key) for step, state in step_states(con, config).items() for key in state.unfinished}


def load():
    config = load_config()
    return load_inputs(config, Warehouse.of(config))


def succeed(*arguments):
    outcome = call_bbgc(*arguments)
    assert outcome.code == 0, outcome.output
    return outcome.output


def test_status_report_and_export_read_it_and_leave_it_as_it_is(released):
    before = Path("fab.duckdb").read_bytes()
    assert "new or changed" not in succeed("status")
    succeed("report")
    succeed("export", "cd", "--output", "now.csv")
    then = pd.read_csv("exported.csv")
    pd.testing.assert_frame_equal(pd.read_csv("now.csv")[then.columns], then, check_exact=True)
    assert Path("fab.duckdb").read_bytes() == before


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_it_opens_where_nothing_can_be_written(released):
    command = [sys.executable, "-c", READ_ONLY]
    if os.geteuid() == 0:  # Permissions bind root only once it gives up its privileges.
        if not shutil.which("setpriv"):
            pytest.skip("needs setpriv to run as root")
        command = ["setpriv", "--bounding-set=-all", "--inh-caps=-all", *command]
    Path("fab.duckdb").chmod(0o444)
    Path().chmod(0o555)
    try:
        assert subprocess.run(command, capture_output=True, text=True).stdout == "False 36\n"
    finally:
        Path().chmod(0o755)


def test_a_run_upgrades_it_and_changes_no_row(released):
    assert all(released["rows"][table] for table in ("history.cd", "quality.rejects", "raw.metrology"))
    assert "Nothing to compute" in succeed("run")
    assert rows_now(released) == released["rows"]
    assert unfinished() == set()


def test_its_track_record_is_filled_from_its_history(released):
    with Warehouse("fab.duckdb").read() as con:
        record = con.sql("SELECT unit, estimate, lower, upper, actual, measured_at FROM quality.track_record")
        replaced = con.sql(
            """SELECT wafer, value, lower, upper, width, _valid_to FROM history.cd JOIN measured.cd USING (wafer)
            WHERE width NOT NULL"""
        )
        assert len(record) == 6 and not len(record.except_(replaced))


def test_it_takes_new_files_and_keeps_what_was_archived(released):
    for path in Path("incoming").glob("tools_*"):
        path.unlink()
    tool_rows(3).to_csv("incoming/tools_3.csv", index=False)
    metrology_rows(2, 3).to_csv("incoming/latest.csv", index=False)
    succeed("run")
    before, after = released["rows"], rows_now(released)
    assert len(after["imputed.cd"]) == len(before["imputed.cd"]) + 12
    assert len(after["raw.metrology"]) == len(before["raw.metrology"]) + 7
    assert all(row in after[table] for table in ("imputed.cd", "history.cd") for row in before[table])


@pytest.mark.parametrize("upgraded_first", [False, True])
def test_its_files_are_known_again_after_a_move_and_its_sources_under_new_names(released, upgraded_first):
    if upgraded_first:
        load()
    Path("incoming").rename("arrivals")
    config = Path("bbgc.toml")
    text = config.read_text().replace("incoming/", "arrivals/")
    config.write_text(text.replace("sources.metrology", "sources.sem").replace('"metrology"', '"sem"'))
    load()
    assert unfinished() == set()

    tool_rows(1)[1:].assign(flow=61.5).to_csv("arrivals/tools_1.csv", index=False)
    load()
    with Warehouse("fab.duckdb").read() as con:
        assert con.sql("SELECT count(*), count_if(flow = 61.5) FROM measured.etch").fetchall() == [(35, 11)]


def test_a_new_warehouse_has_every_released_table_and_column(tmp_path, monkeypatch):
    for archive in HERE.glob("*-warehouses.tar.xz"):
        unpack(archive, tmp_path / archive.name)
        monkeypatch.chdir(tmp_path / archive.name / "date")
        with Warehouse("fab.duckdb").read() as con:
            upgraded = con.sql(INTERNAL_COLUMNS).fetchall()
        Path("fab.duckdb").unlink()
        succeed("run")
        with Warehouse("fab.duckdb").read() as con:
            tables = documented_tables(con)
            assert set(upgraded) <= set(con.sql(INTERNAL_COLUMNS).fetchall())
        for table, columns in json.loads(Path("tables.json").read_text())["columns"].items():
            assert columns.items() <= tables[table].items()

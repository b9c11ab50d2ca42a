"""The commands under those rules of Windows that can be imposed on Linux."""

import os
import sys
from pathlib import Path

import duckdb
import pytest

from tests.plant import WAFERS, Plant, tool_rows

pytestmark = [pytest.mark.soak, pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc")]


def test_a_plant_runs_with_an_analyst_in_its_snapshot_and_a_code_page_for_a_console(tmp_path, bbgc):
    refusals = tmp_path / "refusals.txt"
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1] / "as_on_windows"), *sys.path]),
        "PYTHONIOENCODING": "cp1252",
        "PYTHONWARNDEFAULTENCODING": "1",
        "WINDOWS_REFUSALS": str(refusals),
    }
    steps = '[steps.aux]\nsource = "tools"\n[steps."식각: 1?"]\nsource = "tools"\n'
    plant = Plant(tmp_path / "식각 line").configure(extra=steps).deliver(0, 1)
    snapshot = plant.warehouse.snapshot_dir

    def command(*arguments):
        outcome = bbgc(*arguments, cwd=plant.folder, env=environment, encoding="cp1252")
        assert outcome.code == 0 and "Traceback" not in outcome.output, outcome.output
        return outcome.output

    command("run")
    assert not refusals.exists(), refusals.read_text()
    with duckdb.connect(snapshot / "results.duckdb", read_only=True) as analyst:
        plant.write("tools_2", tool_rows(2).assign(new=1.5))
        with (snapshot / "imputed/etch.parquet/00000.parquet").open("rb"):
            assert "The snapshot is behind the warehouse" in command("run")
        assert analyst.sql("SELECT count(*) FROM imputed.etch").fetchall() == [(2 * WAFERS,)]
        assert analyst.sql("SELECT count(*) FROM imputed.aux").fetchall() == [(3 * WAFERS,)]
    assert "behind" not in command("run")
    with duckdb.connect(snapshot / "results.duckdb", read_only=True) as analyst:
        assert analyst.sql("SELECT count(*), count(new) FROM imputed.etch").fetchall() == [(3 * WAFERS, WAFERS)]
    command("report")
    assert set(refusals.read_text().splitlines()) == {"00000.parquet is in use", "results.duckdb is in use"}

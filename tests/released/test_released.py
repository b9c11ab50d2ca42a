"""What each release wrote opens whole, and can be carried on from."""

import json
import tarfile
from pathlib import Path

import pandas as pd
import pytest

from bbgc_core import BBGCImputer, Posterior
from fabdata.warehouse.format import FORMAT_VERSION
from tests.plant import call_bbgc, tool_rows
from tests.released.write import contents, documented_tables


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def folder(request, tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).with_name(f"format-{request.param}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_released_warehouse_is_whole_up_to_date_and_takes_new_files(folder):
    written = json.loads(Path("tables.json").read_text())

    def now():
        return json.loads(json.dumps(contents("fab.duckdb", written["columns"])))

    assert written["rows"]["history.cd"]
    for command in ("status", "run", "report"):
        assert call_bbgc(command).code == 0
    assert now() == written["rows"]

    for path in Path("in").glob("*.csv"):
        path.unlink()
    tool_rows(3).to_csv("in/tools_3.csv", index=False)
    assert call_bbgc("run").code == 0
    before, after = written["rows"]["imputed.cd"], now()["imputed.cd"]
    assert len(after) == len(before) + 12
    assert all(row in after for row in before)


def test_a_new_warehouse_has_every_released_table_and_column(folder):
    Path("fab.duckdb").unlink()
    assert call_bbgc("run").code == 0
    tables = documented_tables("fab.duckdb")
    for table, columns in json.loads(Path("tables.json").read_text())["columns"].items():
        assert columns.items() <= tables[table].items()


def test_released_fits_load(folder):
    pd.testing.assert_frame_equal(Posterior.load("posterior").interval()[1], pd.read_parquet("upper.parquet"))
    filled = BBGCImputer.load("imputer").transform(tool_rows(0)[["power", "flow"]])
    pd.testing.assert_frame_equal(filled, pd.read_parquet("filled.parquet"), rtol=1e-4)

"""Which columns of the files a trace's columns are said to come from."""

from assets.keys import PlantNames
from assets.metadata import measured_columns
from fabdata.warehouse.overview import TableColumns
from tests.loaded import Site, source_toml

CONFIG = """[sources.tool]
files = "in/*"
layout = "trace"
time = "at"
phase = "step"
statistics = ["max"]
during = { source = "runs", start = "in", end = "out" }

[steps.tool]
source = "tool"
"""


def test_a_statistic_comes_from_its_sensor_and_a_visits_keys_from_the_log(tmp_path):
    site = Site(tmp_path).parse(CONFIG + source_toml("runs", files="runs/*") + '[steps.runs]\nsource = "runs"\n')
    site.write("1.csv", "lot,in,out,x\nA,2026-01-05 08:00,2026-01-05 09:00,1\n", "runs")
    site.write("1.csv", "at,step,RF,RF_max\n2026-01-05 08:30,1,1,2\n").load()
    with site.warehouse.read() as con:
        tables = TableColumns.read(con, [("raw", "tool"), ("measured", "tool")])
    lineage = measured_columns(tables, site.config, PlantNames(), "tool")["dagster/column_lineage"].deps_by_column
    found = {name: [f"{each.asset_key.path[-1]}.{each.column_name}" for each in own] for name, own in lineage.items()}
    assert found == {
        "lot": ["runs.lot"],
        "_path": ["tool.step"],
        "_time": ["runs.in"],
        "RF_max_1": ["tool.RF"],
        "RF_max_max_1": ["tool.RF_max"],
        "seconds": ["runs.in", "runs.out"],
        "seconds_1": ["tool.at"],
    }

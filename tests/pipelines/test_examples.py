"""The examples fit the published files. `benchmarks/public_data.py` runs them whole."""

import pytest

from benchmarks.public_data import prepare
from fabdata.config import load_config
from fabdata.measured.inputs import load_inputs
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.step_rows import read_rows


@pytest.mark.parametrize(
    ("name", "units", "variables", "gaps"), [("secom", 1567, 590, 41_951), ("tablets", 1005, 71, 563)]
)
def test_an_example_loads_every_unit_and_variable(test_data, tmp_path, name, units, variables, gaps):
    prepare(name, test_data, tmp_path / name)
    config = load_config(tmp_path / name / "bbgc.toml")
    load_inputs(config, Warehouse.of(config))
    with Warehouse.of(config).read() as con:
        steps = [read_rows(con, config, step).values for step in config.steps]
    assert {len(step) for step in steps} == {units}
    assert sum(step.shape[1] for step in steps) == variables
    assert sum(step.isna().to_numpy().sum() for step in steps) == gaps

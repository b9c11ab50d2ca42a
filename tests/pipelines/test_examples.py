"""The examples fit the published files. `benchmarks/public_data.py` runs them whole."""

import shutil
import tarfile
from pathlib import Path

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


@pytest.mark.soak
def test_the_polishers_traces_load_as_published(test_data, tmp_path):
    with tarfile.open(test_data / "phm2016_cmp/traces.tar.xz") as archive:
        archive.extractall(tmp_path / "traces", [each for each in archive if "-00" in each.name], filter="data")
    shutil.copy(test_data / "phm2016_cmp/CMP-training-removalrate.csv", tmp_path)
    config = load_config(shutil.copy(Path(__file__).parents[2] / "examples/polishing/bbgc.toml", tmp_path))
    assert not load_inputs(config, Warehouse.of(config)).loaded.refused
    with Warehouse.of(config).read() as con:
        removal = read_rows(con, config, "removal")
        polish = read_rows(con, config, "polish")
    assert set(polish.values.filter(like="seconds_")) == {f"seconds_{chamber}" for chamber in range(1, 7)}
    assert removal.groups["_path"].isin(["1+2+3", "4+5+6"]).mean() > 0.95
    assert 0.6 < removal.values["AVG_REMOVAL_RATE"].notna().mean() < 0.8

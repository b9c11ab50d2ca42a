import os
import re
import socket

import pytest

from fabdata.simulation import simulate_fab
from fabdata.simulation.scoring import score_step
from tests.plant import call_bbgc


def test_the_demo_beats_the_simple_rule_with_honest_intervals(demo):
    fab = simulate_fab()
    with demo.warehouse.read() as con:
        scores = [score_step(con, demo.config, fab, step) for step in fab.truth]
    for score in scores:
        assert score.error_vs_simple < 1 and score.relative_error < 1
        assert re.search(rf"{score.step} +{score.estimates:,} +{score.error_vs_simple:.2f} ", demo.output)
    covered = sum(score.coverage * score.estimates for score in scores) / sum(score.estimates for score in scores)
    assert 0.85 <= covered <= 0.95


def test_the_demos_estimates_lean_on_its_table_of_lots_and_on_its_trace(demo):
    drivers = demo.query("SELECT DISTINCT variable, driver FROM quality.drivers WHERE share > 0.1")
    assert {("cd_center", "bath/bath_hf_percent"), ("defect_count", "deposition/dep_pressure_sd")} <= set(drivers)


def test_the_demo_ends_with_the_path_of_its_report(demo):
    assert (demo.folder / demo.output.splitlines()[-1].removeprefix("Report:").strip()).is_file()


def test_the_demo_overwrites_no_ones_plant(plant):
    before = plant.path.read_text()
    outcome = call_bbgc("demo", plant.folder)
    assert (outcome.code, plant.path.read_text()) == (2, before)
    assert "Name another folder" in outcome.output


@pytest.mark.parametrize("command", ["--help", "status"])
def test_quick_commands_import_nothing_heavy(bbgc, demo, command):
    outcome = bbgc(command, cwd=demo.folder, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = set(re.findall(r"^import time:.*\| +(\w+)", outcome.output, re.MULTILINE))
    assert outcome.code == 0 and "typer" in imported
    assert not imported & {"numba", "great_expectations", "dagster"}


def test_status_counts_the_partitions_of_each_step(demo):
    assert re.search(r"step +done +stale +missing +failed +blocked\ndeposition +10 +0 +0 +0 +0", demo.bbgc("status"))


def test_status_creates_no_warehouse(plant):
    assert "There is no warehouse" in plant.bbgc("status")
    assert [path.name for path in plant.folder.iterdir()] == ["bbgc.toml"]


def test_a_port_in_use_is_named(plant):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"Cannot serve on port {port}" in plant.bbgc("ui", "--port", port, code=2)

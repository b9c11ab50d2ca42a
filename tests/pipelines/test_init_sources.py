"""`bbgc init` sees traces, shared keys, lots, historians, testers and databases."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fabdata.config import load_config
from fabdata.measured.inputs import load_inputs
from fabdata.warehouse.connections import Warehouse
from tests.plant import call_bbgc

START = pd.Timestamp("2026-01-05")


@pytest.fixture
def init(tmp_path, monkeypatch):
    """Gives the config, once all its sources have loaded."""
    monkeypatch.chdir(tmp_path)

    def run(*words, **tables):
        Path("data").mkdir()
        for name, columns in tables.items():
            pd.DataFrame(columns).to_csv(f"data/{name}.csv", index=False)
        outcome = call_bbgc("init", *(words or ["data"]))
        assert outcome.code == 0, outcome.output
        config = load_config()
        assert not load_inputs(config, Warehouse.of(config)).loaded.refused
        return config

    return run


def noise(count):
    return np.random.default_rng(count).uniform(1, 2, count).round(4)


def minutes(counts):
    return START + pd.to_timedelta(counts, "min")


def test_a_trace_has_its_unit_and_phase_and_lends_its_key(init):
    at = np.arange(600)
    stays = at // 30
    tool = {
        "TIMESTAMP": 481_637_082.5 + at + 3600 * stays,
        "WAFER_ID": stays // 2,
        "STAGE": np.where(stays % 2, "B", "A"),
    }
    rates = pd.DataFrame(tool).iloc[::30, 1:][:12].assign(rate=noise(12))
    config = init(tool=tool | {"CHAMBER": at % 30 // 10, "pressure": noise(600)}, rates=rates)
    trace = config.sources["tool"]
    assert (trace.layout, trace.unit, trace.phase) == ("trace", ("WAFER_ID", "STAGE"), "CHAMBER")
    assert (config.steps["rates"].units_from, config.steps["rates"].after) == ("tool", ("tool",))
    assert '# strata = ["_path"]' in Path("bbgc.toml").read_text()


def test_a_lots_table_comes_before_its_wafers_and_sparse_readings_last(init):
    at = np.arange(40)
    sampled = np.where(at % 5, np.nan, noise(40))
    wafers = {"lot": [f"L{each}" for each in at // 10], "wafer": at % 10, "cd_a": sampled, "cd_b": sampled}
    config = init(
        a=wafers | {"etch_a": noise(40), "etch_b": noise(40)}, bath={"lot": ["L0", "L1", "L2"], "ph": noise(3)}
    )
    assert config.steps["cd"].after == ("bath", "etch")
    assert config.join_of("etch", "bath") == "lot"


LOTS = np.repeat(["A", "B", "C", "D"], 10)
WAFERS = {"lot": LOTS, "wafer": [f"W{number:03}" for number in range(40)]}


@pytest.mark.parametrize("lots", [{}, {"lot": [lot + ".1" * (at % 3 > 0) for at, lot in enumerate(LOTS[::2])]}])
def test_a_wafers_own_name_joins_a_table_with_no_lots_or_with_split_ones(init, lots):
    sampled = lots | {"wafer": WAFERS["wafer"][::2], "cd": noise(20)}
    config = init(etch=WAFERS | {"power": noise(40)}, cd=sampled, bath={"lot": LOTS[::10], "ph": noise(4)})
    assert (config.sources["etch"].unit, config.sources["etch"].lot) == (("wafer",), "lot")
    assert (config.steps["cd"].units_from, config.steps["cd"].after) == ("etch", ("bath", "etch"))


def test_slots_keep_their_lot_and_a_table_that_joins_nothing_is_named(init):
    slots = {"lot": LOTS, "wafer": np.arange(40) % 10, "power": noise(40)}
    config = init(etch=slots, cd={"wafer": WAFERS["wafer"], "cd": noise(40)})
    assert (config.sources["etch"].unit, config.steps["cd"].after) == (("lot", "wafer"), ())
    assert 'share too few keys. One here is "W000"' in Path("bbgc.toml").read_text()


def test_rework_needs_no_time_and_a_table_of_times_is_not_its_amounts(init):
    again = {name: [*column, column[3]] for name, column in WAFERS.items()}
    times = {"lime": minutes(np.arange(41)), "coke": minutes(np.arange(41))}
    source = init(added=again | {"lime": noise(41), "coke": noise(41)}, added_at=again | times).sources["added"]
    assert (source.files, source.aggregate) == (("data/added.csv",), None)
    assert "Passed over data/added_at.csv" in Path("bbgc.toml").read_text()


def test_a_table_of_events_takes_the_key_of_the_heats(init):
    at = np.arange(60)
    added = {"key": at // 3, "time": minutes(at * 20), "lime": np.where(at % 2, np.nan, noise(60))}
    heats = {"key": at[:20], "time": minutes(at[:20] * 60 + 50), "temperature": noise(20)}
    config = init(additions=added | {"coke": np.where(at % 2, noise(60), np.nan)}, heats=heats)
    assert (config.sources["additions"].unit, config.steps["heats"].after) == (("key",), ("additions",))
    assert "# blank_means = 0" in Path("bbgc.toml").read_text()


@pytest.mark.parametrize("has_start", [False, True])
def test_a_trace_may_count_seconds_from_the_start_of_each_run(init, has_start):
    at = np.arange(120)
    start = {"started": minutes(at // 20 * 5)} if has_start else {}
    source = init(tool={"wafer": at // 20, "time_s": at % 20 / 2, "rf": noise(120)} | start).sources["tool"]
    assert (source.layout, source.unit, source.elapsed, source.time) == ("trace", ("wafer",), "time_s", tuple(start))


def test_a_wide_trace_keeps_fewer_statistics(init):
    at = np.arange(60)
    sensors = {f"sensor{number}": noise(60) for number in range(51)}
    config = init(tool={"wafer": at // 20, "time": minutes(at / 60)} | sensors)
    assert config.sources["tool"].statistics == ("mean", "sd")


def test_a_historian_is_offered_during(init):
    at = np.arange(100)
    runs = {
        "wafer": at[:10],
        "tool": "T1",
        "started_at": minutes(at[::10]),
        "ended_at": minutes(at[9::10]),
        "x": noise(10),
    }
    init(runs=runs, chiller={"timestamp": minutes(at), "tool": "T1", "flow": noise(100)})
    during = '# during = { source = "runs", start = "started_at", end = "ended_at", same = ["tool"] }'
    assert during in Path("bbgc.toml").read_text()


def test_a_databases_table_is_a_source(init, monkeypatch):
    runs = {"wafer": range(30), "updated_at": minutes(range(30)), "started_at": minutes(range(30)), "x": noise(30)}
    with closing(sqlite3.connect("mes.db")) as con:
        pd.DataFrame(runs).to_sql("Tool Runs", con, index=False)
    monkeypatch.setenv("MES_URL", "sqlite:///mes.db")
    source = init("--url-env", "MES_URL", "Tool Runs").sources["tool_runs"]
    assert (source.query, source.changed, source.time) == ('SELECT * FROM "Tool Runs"', "updated_at", ("started_at",))


def test_a_testers_unit_is_the_die(init, test_data):
    config = init(test_data / "stdf_wafer_sort")
    [source] = config.sources.values()
    [step] = config.steps.values()
    assert source.unit == ("lot", "wafer", "x", "y")
    assert not any(map(step.selects, ["part", "hard_bin", "soft_bin"]))

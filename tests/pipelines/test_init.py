"""`bbgc init` writes a config that loads as it is, and whose guesses are the ones a person would make."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from fabdata.config import load_config
from fabdata.guessing.sentinels import find_sentinels
from fabdata.measured.inputs import load_inputs
from fabdata.simulation import simulate_fab
from fabdata.warehouse.connections import Warehouse
from tests.plant import call_bbgc, tool_rows


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(*files):
    outcome = call_bbgc("init", *files)
    assert outcome.code == 0, outcome.output
    config = load_config()
    report = load_inputs(config, Warehouse.of(config))
    assert not report.loaded.refused
    return config


def test_a_fab_is_recognised(tmp_path):
    fab = simulate_fab(days=4)
    fab.write_files(tmp_path, fab.days)
    config = init(*sorted((tmp_path / "incoming").iterdir()))
    etch, metrology = config.sources["etch"], config.sources["metrology"]
    assert (config.partitions.by, config.partitions.start) == ("date", fab.days[0])
    assert (etch.files, etch.unit, etch.lot) == (("incoming/etch_*.csv",), ("lot", "wafer"), "lot")
    assert (etch.time, etch.groups, etch.missing) == (("started_at",), ("tool", "product"), (-9999,))
    assert (metrology.layout, metrology.variable, metrology.value) == ("long", ("parameter",), "result")
    assert (config.steps["metrology"].units_from, config.steps["etch"].after) == ("etch", ("bath", "deposition"))


def test_the_config_runs_as_it_is_and_the_guesses_are_told():
    tool_rows(0).to_csv("tools.csv", index=False)
    assert 'unit = ["lot", "wafer"]' in call_bbgc("init", "tools.csv").output
    outcome = call_bbgc("run")
    assert outcome.code == 0, outcome.output
    with Warehouse.of(load_config()).read() as con:
        assert con.execute("SELECT count(power), count(flow) FROM imputed.tools").fetchall() == [(12, 12)]


def test_steps_come_from_prefixes():
    names = ["dep_rate", "dep_temp", "etch.power", "etch.flow", "etch.bias"]
    pd.DataFrame(np.random.default_rng(0).normal(size=(9, 5)), columns=names).to_csv("line.csv", index_label="id")
    config = init("line.csv")
    assert {name: step.columns for name, step in config.steps.items()} == {"dep": ("dep_*",), "etch": ("etch.*",)}
    assert config.sources["line"].unit == ("id",)


def test_steps_come_from_a_column_and_sites_from_another(tmp_path):
    rows = (f"L{lot},{op},cd,{site},4{lot}.{site}\n" for lot in range(3) for op in (4200, 4300) for site in (1, 2))
    (tmp_path / "mes.csv").write_text("LotID,Operation,Item,Site,Value\n" + "".join(rows))
    config = init("mes.csv")
    assert config.sources["mes"].variable == ("Item", "Site")
    assert [step.where for step in config.steps.values()] == [{"Operation": ("4200",)}, {"Operation": ("4300",)}]


@pytest.mark.parametrize("timed", [True, False])
def test_steps_follow_the_route_though_the_first_wafer_skipped_one(tmp_path, timed):
    route = ["litho", "etch", "clean", "cmp"]
    visits = [
        {"wafer": f"W{wafer}", "operation": step, "at": f"2026-03-02 {wafer:02d}:{at:02d}", "power": 7.5 + wafer * at}
        for wafer in range(6)
        for at, step in enumerate(route)
        if (wafer, step) != (0, "etch")
    ]
    rows = pd.DataFrame(visits)
    (rows.sort_values("operation") if timed else rows.drop(columns="at")).to_csv("mes.csv", index=False)
    config = init("mes.csv")
    assert config.step_order == tuple(route)
    assert config.steps["clean"].after == ("litho", "etch")


def test_a_loggers_file_has_its_time_for_a_key_and_settles_tomorrows_doubts(tmp_path):
    rows = (
        f"{day}/03/2004;{hour}.00.00;{-200 if hour == 15 else f'{hour},5'};;\n"
        for day in (12, 13)
        for hour in range(10, 20)
    )
    (tmp_path / "air.csv").write_text("Date;Time;CO(GT);;\n" + "".join(rows))
    source = init("air.csv").sources["air"]
    assert source.unit == source.time == ("Date", "Time")
    assert (source.missing, source.decimal, source.date_order) == ((-200,), ",", "dmy")


def test_row_numbers_that_restart_in_each_file_are_no_key(tmp_path):
    for day in (1, 2):
        (tmp_path / f"day{day}.csv").write_text(f"no,x\n1,{day}.5\n2,{day}.7\n3,{day}.1\n")
    assert init("day1.csv", "day2.csv").sources["day"].unit == ("_file", "_line")


def test_odd_names_stay_text(tmp_path):
    (tmp_path / "[a] b'.csv").write_text('"lot ""x""\\",Zeit,=1+1\nA,2026-01-05,1.5\nB,2026-01-06,2.5\n')
    assert init("[a] b'.csv").partitions.start == dt.date(2026, 1, 5)


def test_an_ambiguous_file_needs_its_key_and_no_config_is_overwritten(tmp_path):
    (tmp_path / "a.csv").write_text("lot,time,cd\nL1,01/02/2026,45.1\n")
    outcome = call_bbgc("init", "a.csv")
    assert (outcome.code, (tmp_path / "bbgc.toml").exists()) == (1, False)
    assert "date_order" in outcome.output
    assert "--set" in outcome.output
    assert 'Did you mean "date_order"' in call_bbgc("init", "a.csv", "--set", "dateorder=dmy").output
    assert init("a.csv", "--set", "date_order=dmy").partitions.start == dt.date(2026, 2, 1)
    assert call_bbgc("init", "a.csv", "--set", "date_order=mdy").code == 2
    assert load_config().sources["a"].date_order == "dmy"


def test_a_value_is_a_sentinel_only_if_it_is_ordinary_nowhere():
    warm = np.array([*range(20, 30), -200.0])
    assert find_sentinels([warm]) == {-200: 1}
    assert find_sentinels([warm, np.arange(-210.0, -190)]) == {}
    assert find_sentinels([np.array([-200.0, -100, -200, -100])]) == {}
    assert find_sentinels([np.arange(990.0, 1010)]) == {}

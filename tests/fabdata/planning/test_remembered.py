import datetime as dt

import numpy as np
import pandas as pd
import pytest

from fabdata.config import load_config
from fabdata.measured.inputs import load_inputs
from fabdata.planning.fingerprints import plan_afresh
from fabdata.planning.layout import lay_out
from fabdata.planning.remembered import plan_steps, plans_are_remembered
from fabdata.planning.windows import read_windows
from fabdata.warehouse.connections import Warehouse

CONFIG = """
[partitions]
by = "date"
start = 2025-03-04
timezone = "America/New_York"
day_starts = "06:00"
[model]
window = 12
window_readings = 9
[sources.etch]
files = "etch_*.csv"
unit = ["lot", "wafer"]
lot = "lot"
time = "at"
[sources.cd]
files = "cd_*.csv"
unit = ["lot", "wafer"]
[sources.bath]
files = "bath_*.csv"
unit = "lot"
time = "at"
[steps.etch]
source = "etch"
[steps.bath]
source = "bath"
after = ["etch"]
[steps.cd]
source = "cd"
units_from = "etch"
after = ["etch", "bath"]
"""
FIRST = pd.Timestamp("2025-03-02 07:00")  # The clocks change a week later.


def deliver(folder, rng, day, source, shift=0):
    lots = [f"L{day}-{number}" for number in range(3)]
    rows = pd.DataFrame({"lot": np.repeat(lots, 3), "wafer": np.tile([1, 2, 3], 3), "x": rng.normal(size=9).round(2)})
    rows["at"] = FIRST + pd.to_timedelta((day + shift) * 24 + np.sort(rng.choice(18, 9)), "h")
    kept = {
        "etch": rows,
        "bath": rows[::3].drop(columns="wafer"),
        "cd": rows.drop(columns="at").sample(2, random_state=rng),
    }
    kept[source].to_csv(folder / f"{source}_{day:02}.csv", index=False)


@pytest.fixture
def site(tmp_path):
    (tmp_path / "bbgc.toml").write_text(CONFIG)
    rng = np.random.default_rng(0)
    for day in range(14):
        for source in ("etch", "bath", "cd"):
            deliver(tmp_path, rng, day, source)
    config = load_config(tmp_path / "bbgc.toml")
    load_inputs(config, Warehouse.of(config))
    return config


def assert_plans_are_fresh(config):
    with Warehouse.of(config).read() as con:
        for step, plan in plan_steps(con, config, config.step_order).items():
            fresh = plan_afresh(con, config, step)
            assert plan == fresh and list(plan.partitions) == list(fresh.partitions)


def test_a_remembered_plan_equals_a_fresh_one_after_new_late_and_corrected_files(site):
    rng = np.random.default_rng(1)
    changes = [(14, "etch", 0), (11, "cd", 0), (16, "bath", 0), (12, "etch", 3), (14, "etch", -4), (9, "bath", 2)]
    for day, source, shift in changes:
        deliver(site.folder, rng, day, source, shift)
        load_inputs(site, Warehouse.of(site))
        with Warehouse.of(site).read() as con:
            assert plans_are_remembered(con, site)
        assert_plans_are_fresh(site)


def test_a_remembered_plan_follows_the_config_and_the_calendar(site, monkeypatch):
    site.path.write_text(CONFIG.replace("window = 12", "window = 13"))
    edited = load_config(site.path)
    assert_plans_are_fresh(edited)
    for today in (dt.date(2025, 3, 11), dt.date(2025, 3, 13)):
        monkeypatch.setattr("fabdata.planning.days.open_day", lambda _, today=today: today)
        load_inputs(edited, Warehouse.of(edited))
        assert_plans_are_fresh(edited)


def test_a_layout_from_a_late_day_reads_fewer_units_and_gives_the_same_windows(site):
    day = dt.date(2025, 3, 15)
    with Warehouse.of(site).read() as con:
        for step in site.steps:
            whole = lay_out(con, site, step)
            part = lay_out(con, site, step, day)
            assert len(part.units) < len(whole.units)
            (expected,), (found,) = (read_windows(con, site, layout, [day]) for layout in (whole, part))
            assert found.older == expected.older and found.rows.unit.equals(expected.rows.unit)
            assert found.with_predictors.equals(expected.with_predictors)

"""Wafers and lots inform each other though a lot splits between the steps."""

import datetime as dt

import pytest

from fabdata.planning.fingerprints import plan_afresh
from fabdata.planning.layout import lay_out
from fabdata.planning.remembered import plan_step, remember_plans
from fabdata.planning.windows import read_windows
from tests.loaded import Site, source_toml

ROUTE = {"bath": [], "etch": [], "film": ["etch", "bath"], "test": ["etch", "film"]}
SETTINGS = '[partitions]\nby = "date"\nstart = 2026-01-01\n[model]\nmin_readings = 1\nwindow = 10\n'
NUMBERS = range(1, 9)


@pytest.fixture
def site(tmp_path):
    """Each day's lot has four wafers, of which the last two leave it after etch."""
    text = SETTINGS
    for name, after in ROUTE.items():
        unit = "lot" if name in ("bath", "test") else "wafer"
        text += source_toml(name, files=f"{name}/*", unit=unit, lot="lot", time="at")
        text += f'[steps.{name}]\nsource = "{name}"\nafter = {after}\n'
    site = Site(tmp_path).parse(text)
    wafers = [(day, slot) for day in NUMBERS for slot in range(4)]
    write(site, "bath", [(day, f"L{day}", "", day) for day in NUMBERS])
    write(site, "etch", [(day, f"L{day}", f"W{day}{slot}", 10 * day + slot) for day, slot in wafers])
    write(site, "film", [(day, f"L{day}" + ".1" * (slot > 1), f"W{day}{slot}", 0) for day, slot in wafers])
    write(site, "test", [(day, f"L{day}.1", "", 0) for day in NUMBERS])
    return site.load()


def write(site, step, rows, name="1.csv"):
    lines = (f"2026-01-{day:02} 08:00,{lot},{wafer},{value}\n" for day, lot, wafer, value in rows)
    site.write(name, "at,lot,wafer,x\n" + "".join(lines), step)


def predictor(site, step, name, first_day=None):
    """Of the units of the last day."""
    with site.warehouse.read() as con:
        layout = lay_out(con, site.config, step, first_day)
        [window] = read_windows(con, site.config, layout, [dt.date(2026, 1, 8)])
    return window.predictors[name][window.today].tolist()


def test_a_split_is_followed_both_ways_and_never_by_what_later_days_say(site):
    for first_day in (None, dt.date(2026, 1, 8)):
        assert predictor(site, "film", "bath/x", first_day) == [8, 8, 8, 8]
        assert predictor(site, "test", "etch/x_mean", first_day) == [82.5]
    with site.warehouse.write() as con:
        remember_plans(con, site.config)
        before = [plan_afresh(con, site.config, step) for step in ("film", "test")]

    write(site, "bath", [(9, "L8.1", "", 99)], "2.csv")
    write(site, "etch", [(8, "L0", "W00", 0)], "2.csv")
    write(site, "film", [(9, "L8.1", "W00", 0)], "2.csv")
    assert predictor(site.load(), "film", "bath/x") == [8, 8, 8, 8]
    assert predictor(site, "test", "etch/x_mean") == [82.5]

    write(site, "bath", [(8, "L8.1", "", 99)], "2.csv")
    assert predictor(site.load(), "film", "bath/x") == [8, 8, 99, 99]
    with site.warehouse.read() as con:
        film = plan_step(con, site.config, "film")
        assert film == plan_afresh(con, site.config, "film")
        assert plan_step(con, site.config, "test") == before[1]
    changed = [key for key, planned in before[0].partitions.items() if planned != film.partitions[key]]
    assert changed == ["2026-01-08"]

"""Files that look like another kind, and those whose kind only their content shows."""

import numpy as np
import pytest

from fabdata.config import parse_config
from fabdata.config.sources import FileSettings
from fabdata.guessing.draft import draft_config
from tests.loaded import readings_in

TAGS = {"TT1": 180, "PT2": 2.5, "FT3": 55}
ROWS = range(12)


def at(row):
    return f"2026-03-17 08:{row:02d}:00"


def near(level, row):
    return round(level * (1 + 0.02 * np.sin(7.3 * row + level)), 3)


def historian(good, bad):
    """TT1 is dead in the fifth minute."""
    return [
        (at(row), tag, *((0, bad) if (row, tag) == (4, "TT1") else (near(level, row), good)))
        for row in ROWS
        for tag, level in TAGS.items()
    ]


@pytest.fixture
def init(tmp_path):
    """Gives the config's text, its source, and what that reads."""

    def run(header, rows):
        path = tmp_path / "a.csv"
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), encoding="utf-8")
        text = draft_config([path], FileSettings(), tmp_path).text
        config = parse_config(text, tmp_path / "bbgc.toml")
        return text, config.sources["a"], readings_in(path, config)

    return run


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Aika,Positio,Arvo,Laatu", "Hyvä", "Huono"),
        ("Time,Point,Value,Status", "", "E"),
        ("time,tag,value,IsGood", "True", "False"),
        ("time,tag,value,questionable", "false", "true"),
        ("TimeString,VarName,VarValue,Validity", 1, 0),
        ("Time,Tag,Value,Status", "Good", "Comm Fail"),
    ],
)
def test_quality_is_found_however_it_is_said(init, header, good, bad):
    readings = init(header, historian(good, bad))[2]
    assert readings.shape == (12, 3)
    assert np.argwhere(readings.isna()).tolist() == [[4, 0]]


def test_a_machines_state_is_no_quality(init):
    rows = [
        (at(row), tag, 0 if row == 4 else near(level, row), "Off" if row == 4 else "On")
        for row in ROWS
        for tag, level in TAGS.items()
    ]
    assert init("time,tag,value,mode", rows)[2].iloc[4].tolist() == [0, 0, 0]


@pytest.mark.parametrize(("word", "gaps"), [("Bad", 0), ("Uncertain", 2)])
def test_a_word_that_may_be_a_verdict_on_the_product_is_left_to_the_user(init, word, gaps):
    rows = [(at(row), near(70, row), near(9, row), word if row == 4 else "Good") for row in ROWS]
    text, _, readings = init("Time,Temp,Flow,Quality", rows)
    assert readings.isna().to_numpy().sum() == gaps
    assert ('# quality = ["Quality"]' in text) == (not gaps)


def test_of_two_columns_of_values_the_fuller_is_taken(init):
    rows = [(tag, *((row, "") if tag == 1 else ("", near(tag * 9, row))), at(row)) for row in ROWS for tag in (1, 2, 3)]
    assert init("tagid,intvalue,floatvalue,t_stamp", rows)[1].value == "floatvalue"


def test_an_x_and_a_y_that_were_measured_stay_variables(init):
    rows = [(f"P{row}", near(3, row), near(9, row)) for row in ROWS]
    assert list(init("part,x,y", rows)[2]) == ["x", "y"]


def test_a_unit_of_product_stays_a_key(init):
    rows = [(f"U{row}", tag, near(level, row)) for row in ROWS for tag, level in TAGS.items()]
    assert init("unit,test,result", rows)[1].unit == ("unit",)


def test_places_of_any_name_complete_the_key_before_anything_is_averaged(init):
    places = [(wafer, radius, angle) for wafer in "ABC" for radius in (50, 100, 147.5) for angle in (45, 135)]
    rows = [(*place, tag, near(level, row)) for row, place in enumerate(places) for tag, level in TAGS.items()]
    _, source, readings = init("wafer,radius,theta,parameter,value", rows)
    assert (source.unit, source.aggregate, readings.shape) == (("wafer", "radius", "theta"), None, (18, 3))


def test_a_duration_beside_a_date_is_no_time_of_day(init):
    rows = [(f"2026-03-{row + 1:02d}", f"B{row}", f"01:{30 + row}:00", near(90, row)) for row in ROWS]
    _, source, readings = init("date,batch,hold_time,yield", rows)
    assert (source.time, readings["hold_time"].iloc[0]) == (("date",), 5400)


def test_a_lot_is_filled_down_wherever_it_stands_and_a_remark_is_not(init):
    rows = [(row % 3, near(45, row), *((f"L{row}", f"see {row}") if row % 3 == 0 else ("", ""))) for row in ROWS]
    source = init("wafer,cd,lot,text", rows)[1]
    assert (source.fill_down, source.unit) == (("lot",), ("lot", "wafer"))


def test_a_full_grid_is_a_key_whatever_its_names(init):
    places = [(wafer, x, y) for wafer in (1, 2) for x in range(3, 7) for y in range(11, 15)]
    rows = [("L1", *place, near(4, row)) for row, place in enumerate(places)]
    assert list(init("lot,kiekko,rivi,sarake,kynnys", rows)[2]) == ["kynnys"]


def test_wafers_by_numbered_sites_are_not_turned(init):
    rows = [(f"W{row}", *(near(9, row + site / 5) for site in range(5))) for row in ROWS]
    assert init("wafer,1,2,3,4,5", rows)[2].shape == (12, 5)

"""How text becomes numbers and instants."""

import numpy as np
import pyarrow as pa
import pytest

from fabdata.config.sources import Notation
from fabdata.errors import RefusedFileError
from fabdata.readers.numbers import NumberReader
from fabdata.readers.table import TextTable
from fabdata.readers.times import read_times
from fabdata.readings import State


def table_of(*columns, style="either"):
    cells = pa.table({f"c{at}": pa.array(column, pa.string()) for at, column in enumerate(columns)})
    return TextTable(cells, np.arange(2, len(cells) + 2), style)


def numbers(*columns, style="either", **notation):
    table = table_of(*columns, style=style)
    return NumberReader(table, table.names, Notation(**notation)).read("c0")


def times(*columns, zone="UTC", **notation):
    table = table_of(*columns)
    return read_times(table, table.names, Notation(**notation), zone).instants.astype("datetime64[us]")


@pytest.mark.parametrize(
    ("text", "value"),
    {
        " 1.5 ": 1.5, "0,25": 0.25, "1.234,5": 1234.5, "1,234.5": 1234.5, "1 234,5": 1234.5, "1'234.5": 1234.5,
        "1,234,567": 1234567, "−1.5": -1.5, "(2.5)": -2.5, "2.5-": -2.5, "+3": 3, "2,5E-1": 0.25, "1.0D+02": 100,
        "１２．５": 12.5, "45%": 45, "7.": 7,
    }.items(),
)  # fmt: skip
def test_a_number_is_read_however_it_is_spelled(text, value):
    assert numbers([text]).only(State.READ).tolist() == [value]


@pytest.mark.parametrize(
    ("state", "texts"),
    [
        (State.BLANK, [None, "  ", "NA", "n/a", "NaN", "null", "?", "-", "#N/A", "#DIV/0!", "#NV"]),
        (State.STATUS, ["Bad Input", "I/O Timeout", "inf", "-Infinity", "1e999", "#####"]),
        (State.TEXT, ["10³", "12 nm", "1.2.3", "0x10", "1_000", "3-4"]),
        (State.ABOVE, [">999", ">= 5", "OVER", "OL"]),
        (State.BELOW, ["<0,01", "≤2", "<LOD", "n.d."]),
    ],
)
def test_what_is_not_a_reading_never_becomes_one(state, texts):
    assert numbers(texts).states.tolist() == [state] * len(texts)


def test_a_doubtful_mark_is_settled_by_config_column_or_file_and_else_refused():
    assert numbers(["1.500"], decimal=",").values[0] == 1500
    assert numbers(["1.500", "2.25"]).values[0] == 1.5
    assert numbers(["1.500"], ["0,5"]).values[0] == 1500
    assert numbers(["1.500"], style="point").values[0] == 1.5
    for text, style in (("1.500", "either"), ("1,500", "point")):
        with pytest.raises(RefusedFileError, match=rf'line 3, column "c0": "{text}" is ambiguous.*decimal = '):
            numbers(["7", text], style=style)


@pytest.mark.parametrize(
    "parts",
    [
        "2026-02-13T18:15:00", "2026-02-14 03:15+09:00", "2026-02-13T18:15:00.000Z", "13.02.2026 18:15",
        "2/13/2026 6:15 PM", "13/02/2026 18:15:00", "13-Feb-26 18:15", "February 13, 2026 6:15 pm", "20260213181500",
        "2026/2/13 18:15", "2026. 2. 13. 오후 6:15:00", "2026年2月13日 18時15分", "Fri Feb 13 18:15:00 2026",
        "46066.7604166667", "1771006500", "1771006500000", "13.02.2026|18:15",
        "2026-02-13 00:00:00|1899-12-30 18:15:00", "46066|0.7604166667",
    ],
)  # fmt: skip
def test_a_time_is_read_however_it_is_spelled(parts):
    assert times(*([part] for part in parts.split("|")))[0] == np.datetime64("2026-02-13T18:15")


def test_one_order_of_day_and_month_holds_for_the_whole_file():
    assert times(["01/02/2026", "13/02/2026"])[0] == np.datetime64("2026-02-01")
    assert times(["01/02/2026", "01/13/2026"])[0] == np.datetime64("2026-01-02")
    assert times(["01/02/2026"], date_order="mdy")[0] == np.datetime64("2026-01-02")
    with pytest.raises(RefusedFileError, match="date_order"):
        times(["01/02/2026"])
    with pytest.raises(RefusedFileError, match="line 3"):
        times(["13/01/2026", "01/14/2026"])
    with pytest.raises(RefusedFileError, match="is day first"):
        times(["01/02/2026", "13/02/2026"], date_order="mdy")


def test_a_time_without_an_offset_is_on_the_plants_clock():
    found = times(["2026-01-05 09:00", "2026-07-05 09:00", "2026-07-05 09:00Z"], zone="Europe/Berlin")
    assert [time.hour for time in found.tolist()] == [8, 7, 9]
    assert times(["2026-01-05 09:00"], zone="Europe/Berlin", timezone="Asia/Seoul").tolist()[0].hour == 0


def test_a_time_of_day_that_lost_its_leading_zeros_gets_them_back():
    found = times(["20260105"] * 3, ["101500", "93000", "1500"])
    assert [f"{time:%H:%M}" for time in found.tolist()] == ["10:15", "09:30", "00:15"]


def test_a_placeholder_is_no_time():
    assert np.isnat(times(["1900-01-01", "9999-12-31", "0", "", "2026-02-30"])).all()

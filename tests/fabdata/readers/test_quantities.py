"""Cells that are more than bare numbers: units of measure, durations, codes and overloads."""

import datetime as dt

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fabdata.config.sources import Notation, Source
from fabdata.errors import RefusedFileError
from fabdata.readers.files import read_table
from fabdata.readers.numbers import NumberReader
from fabdata.readers.quantities import measures_noted
from fabdata.readers.table import TextTable
from fabdata.readings import State


def reader_of(columns, notation):
    cells = pa.table({name: pa.array(texts, pa.string()) for name, texts in columns.items()})
    return NumberReader(TextTable(cells, np.arange(2, len(cells) + 2), "point"), list(columns)[-1:], notation)


def listed(numbers):
    return [None if np.isnan(value) else value for value in numbers.only(State.READ)]


def readings(texts, name="x", **notation):
    return listed(reader_of({name: texts.split("|")}, Notation(**notation)).read(name))


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        ("120.5 nm|121nm||Bad", [120.5, 121, None, None]),
        ("21,5 °C|-3 ℃|22° C", [21.5, -3, 22]),
        ("1.2 µm|1.3 um|1.4 ㎛", [1.2, 1.3, 1.4]),
        ("350W|352W", [350, 352]),
        ("5 mTorr|6 MTORR", [5, 6]),
        ("1.5E15 /cm²|2E15 /cm2", [1.5e15, 2e15]),
        ("12 Å/min|13 Å/min", [12, 13]),
        ("4.5 Brix|5 Brix", [4.5, 5]),
        ("1.2 kΩ|1.5 kΩ|980|0", [1.2, 1.5, None, 0]),
        ("0.12|0.13|120 nm", [0.12, 0.13, None]),
        ("00:41:30|1:02:03.5|26:00:00|-0:00:05", [2490, 3723.5, 93_600, -5]),
        ("1 day, 2:00:00|0 days 00:41:30|1.02:00:00", [93_600, 2490, 93_600]),
        ("1h 30m|45m|2 min 5 s|PT1M30S|1時間30分", [5400, 2700, 125, 90, 5400]),
        ("90 s|2 min", [90, 120]),
        ("41:30.5|02:00.0", [2490.5, 120]),
    ],
)
def test_one_unit_throughout_is_read(texts, values):
    assert readings(texts) == values


@pytest.mark.parametrize(
    "texts",
    [
        "120 nm|0.12 µm|121 nm",
        "5 mΩ|5 MΩ",
        "20 °C|70 °F",
        "1A|2A|3A",
        "1st|21st",
        "007m|008m",
        "3 Etch|4 Etch",
        "41:30",
    ],
)
def test_mixed_units_and_labels_are_no_readings(texts):
    assert set(readings(texts)) == {None}


def test_the_notes_name_the_key_that_settles_it():
    assert 'measured_in = { "x" = "nm" }' in reader_of({"x": ["1 nm", "2 nm", "3 µm"]}, Notation()).notes[0]
    assert 'measured_in = { "x" = "mm:ss" }' in reader_of({"x": ["41:30"]}, Notation()).notes[0]


def test_a_stated_unit_converts_what_it_can():
    assert readings("120 nm|0.1215 µm|1.3 kÅ|122|5 V", measured_in={"*": "nm"}) == [120, 121.5, 130, 122, None]
    assert readings("212 °F|273.15 K|32°F", measured_in={"*": "K", "X": "°C"}) == [100, 0, 0]
    assert readings("01:30:00|30 s", "time", measured_in={"time": "min"}) == [90, 0.5]
    assert readings("41:30", measured_in={"x": "mm:ss"}) == [2490]
    assert readings("41:30", measured_in={"x": "hh:mm"}) == [149_400]
    assert readings("-999 µm|9.9E37 µm|1 µm", missing=[-999], measured_in={"x": "nm"}) == [None, None, 1000]


def test_a_bound_and_a_doubtful_mark_are_what_they_are_without_a_unit():
    numbers = reader_of({"x": ["<0.5 ppm", "2 ppm"]}, Notation()).read("x")
    assert (numbers.values[0], numbers.states[0]) == (0.5, State.BELOW)
    with pytest.raises(RefusedFileError, match="decimal"):
        readings("1,500 nm|2,250 nm")


def test_each_variable_of_a_long_file_has_its_own_unit():
    source = Source(files="f", unit="part", layout="long", variable="what", value="x")
    what = ["bore", "angle", "Bore ", "gap", "gap", "count"]
    reader = reader_of({"what": what, "x": ["12 mm", "45 deg", "13 mm", "1 mm", "900 µm", "7"]}, source)
    assert listed(reader.read("x")) == [12, 45, 13, None, None, 7]
    assert dict(measures_noted(reader.notes)) == {"bore": "mm", "angle": "°"}


def test_a_time_of_day_is_no_duration():
    for name in ("start_time", "Uhrzeit", "TrackOut", "Time"):
        assert readings("08:15:00|07:00:00", name) == [None, None]
    assert readings("08:15:00|07:00:00", "time_in_oven") == [29_700, 25_200]
    assert readings("|".join(f"00:0{at}:00" for at in range(8)), "Prozesszeit")[-1] == 420
    assert set(readings("22:00:00|22:30:00|23:00:00|23:30:00|00:10:00|00:40:00|01:00:00", "kello")) == {None}
    assert not reader_of({"day": ["2026-03-17"], "kello": ["08:15:00"]}, Notation()).tally("kello").numeric
    assert reader_of({"day": ["2026-03-17"], "Dauer": ["08:15:00"]}, Notation()).tally("Dauer").numeric


def test_a_typed_duration_is_in_seconds_whatever_it_was_counted_in(tmp_path):
    spans = [dt.timedelta(seconds=2490), None, dt.timedelta(0), dt.timedelta(days=1, seconds=0.5)]
    stored = pa.table({unit: pa.array(spans, pa.duration(unit)) for unit in ("ms", "ns")})
    pq.write_table(stored, tmp_path / "a")
    with duckdb.connect(tmp_path / "b") as con:
        con.execute("CREATE TABLE runs AS FROM stored")
    for table in (read_table(tmp_path / "a"), read_table(tmp_path / "b")):
        for name in ("ms", "ns"):
            assert listed(NumberReader(table, [name], Notation()).read(name)) == [2490, None, 0, 86_400.5]


def test_codes_give_words_their_levels_but_not_among_other_numbers():
    codes = {"PASS": 1, "FAIL": 0, "none": 1.125}
    assert readings("PASS|fail| Pass ||1|None|retest", codes=codes) == [1, 0, 1, None, 1, 1.125, None]
    assert readings("120.5|FAIL", codes=codes) == [120.5, None]
    assert readings("120.5 nm|FAIL", codes=codes) == [120.5, None]
    assert readings("PASS|FAIL") == [None, None]


def test_a_code_for_an_overload_is_invalid_and_a_large_reading_is_not():
    codes = [
        "9.9E+37",
        "-9.90000030E37",
        "+9.91e37",
        "3.4028235E+38",
        "-3.403e38",
        "1.7976931348623157e308",
        "9.999E99",
    ]
    assert reader_of({"x": codes}, Notation()).read("x").states.tolist() == [State.INVALID] * len(codes)
    assert readings("1e21|6.02e23|5e37") == [1e21, 6.02e23, 5e37]
    assert reader_of({"x": codes}, Notation(missing=[9.9e37])).read("x").states[0] == State.BLANK


def test_a_sentinel_that_passed_through_single_precision_is_still_that_sentinel():
    assert readings("-999.9000244140625|-999.900024|-999.90001", missing=[-999.9]) == [None, None, -999.90001]

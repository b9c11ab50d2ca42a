"""Exports whose words, names and orders are not the usual ones."""

import numpy as np
import pytest

from fabdata.config import parse_config
from fabdata.config.sources import FileSettings
from fabdata.errors import RefusedFileError
from fabdata.guessing.draft import draft_config
from fabdata.guessing.origins import sources_in_files
from tests.fabdata.guessing.test_doubts import ROWS, TAGS, at, near
from tests.loaded import readings_in


@pytest.fixture
def read(tmp_path):
    """What the config that `init` writes makes of these lines."""

    def run(header, rows, encoding="utf-8"):
        path = tmp_path / "a.csv"
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), encoding=encoding)
        text = draft_config([path], FileSettings(), tmp_path).text
        return readings_in(path, parse_config(text, tmp_path / "bbgc.toml"))

    return run


def gaps(readings):
    return np.argwhere(readings.isna()).tolist()


@pytest.mark.parametrize(("good", "bad"), [(0, 1), (1, 0), (128, 24), ("正常", "通信異常")])
def test_a_bad_reading_that_looks_alive_is_a_gap(read, good, bad):
    rows = [
        (at(row), tag, near(level, row), bad if (row, tag) == (4, "TT1") else good)
        for row in ROWS
        for tag, level in TAGS.items()
    ]
    assert gaps(read("Time,Tag,Value,Quality", rows)) == [[4, 0]]


def test_a_grade_of_all_tags_at_an_instant_is_no_quality(read):
    rows = [(at(row), tag, near(level, row), 1 + (row == 4)) for row in ROWS for tag, level in TAGS.items()]
    assert gaps(read("Time,Tag,Value,Quality", rows)) == []


@pytest.mark.parametrize("header", ["Time,Temp,Temp Status,Flow,Flow Status", "Time,Temp,Status,Flow,Status"])
@pytest.mark.parametrize("dead", [[4], [4, 7]])
def test_an_unknown_word_among_good_ones_is_bad(read, header, dead):
    def cells(level, row, is_dead):
        return (0, "Drahtbruch") if is_dead else (near(level, row), "Gut")

    rows = [(at(row), *cells(70, row, row == 4), *cells(9, row, row in dead[1:])) for row in ROWS]
    assert gaps(read(header, rows)) == [[row, tag] for tag, row in enumerate(dead)]


def test_a_repeated_time_is_that_of_its_tag(read):
    readings = read("Time,Temp,Time,Flow", [(at(row), 70.5 + row, at(row + 2), 9.5 + row) for row in ROWS])
    assert (len(readings), readings.loc[readings["Temp"] == 72.5, "Flow"].tolist()) == (14, [9.5])


def test_a_repeated_time_between_two_tags_is_refused(read):
    with pytest.raises(RefusedFileError, match="`names`"):
        read("a,Time,b,Time,c", [(1.5, at(row), 2.5, at(row + 2), 3.5) for row in ROWS])


@pytest.mark.parametrize("part", ["Teilenummer", "Kappale"])
def test_the_part_of_a_long_table_may_stand_last(read, part):
    rows = [(tag, near(level, row), f"T{row}") for row in ROWS for tag, level in TAGS.items()]
    assert read(f"Merkmal,Ist,{part}", rows).shape == (12, 3)


def test_the_name_of_a_series_is_no_unit(read):
    rows = [("spindle", at(row), near(70, row)) for row in range(40)]
    assert read("name,time,load", rows).shape == (40, 1)


def test_limits_may_be_decorated_and_followed_by_test_conditions(read):
    limits = [("Upper Limit ----->", 80, 10), ("Lower Limit ----->", 60, 8), ("Bias1", 5, 5)]
    assert len(read("SN,VF,IR", [*limits, *((f"P{row}", near(70, row), near(9, row)) for row in ROWS)])) == 12


def test_chinese_is_not_taken_for_korean(read):
    rows = [(f"L{row}", f"{near(70, row)}毫米") for row in ROWS]
    assert list(read("批号,厚度", rows, "gbk")) == ["厚度"]


def test_web_pages_in_a_folder_are_read_but_for_a_report(tmp_path):
    rows = "".join(f"<tr><td>L{row}<td>{near(9, row)}" for row in ROWS)
    for name, title in [("mes", "Lots"), ("monday", "f: gaps and estimates")]:
        (tmp_path / f"{name}.html").write_text(f"<html><title>{title}</title><table><tr><th>lot<th>cd{rows}</table>")
    sources, passed_over = sources_in_files([tmp_path], FileSettings(), tmp_path)
    assert ([each.name for each in sources], passed_over) == (["mes"], [])


@pytest.mark.parametrize(("name", "good", "bad"), [("Status", "OK", "Ersatzwert"), ("error", 0, 1)])
def test_a_value_that_stands_in_for_each_bad_reading_shows_the_quality(read, name, good, bad):
    rows = [
        (at(row), tag, *((180.5, bad) if tag == "TT1" and row in (4, 9) else (near(level, row), good)))
        for row in ROWS
        for tag, level in TAGS.items()
    ]
    assert gaps(read(f"Time,Tag,Value,{name}", rows)) == [[4, 0], [9, 0]]


@pytest.mark.parametrize(
    ("name", "good", "bad", "is_quality"),
    [
        ("{}_flag", 0, 1, True),
        ("{} OK", "TRUE", "FALSE", True),
        ("{}status", 192, 0, True),
        ("État {}", "OK", "HS", True),
        ("{} running", 1, 0, False),
        ("{} state", 1, 0, False),
    ],
)
def test_a_column_beside_a_tag_judges_it_unless_it_may_be_a_state(read, name, good, bad, is_quality):
    rows = [(at(row), *((0, bad) if row == 4 else (near(70, row), good)), near(9, row), good) for row in ROWS]
    readings = read(f"Time,Pump,{name.format('Pump')},Blower,{name.format('Blower')}", rows)
    assert (gaps(readings), readings.shape[1]) == (([[4, 0]], 2) if is_quality else ([], 4))


def test_a_deviation_may_be_rounded(read):
    rows = [
        (f"T{row}", tag, level, near(level, row), round(near(level, row) - level, 2), "mm")
        for row in ROWS
        for tag, level in {"a": 12, "b": 14}.items()
    ]
    assert list(read("Kappale,Piirre,Nimellinen,Mitattu,Poikkeama,Yksikkö", rows)) == ["a", "b"]


def test_dies_keep_their_places_on_wafers_that_are_only_numbered(read):
    places = [(wafer, x, y) for wafer in (1, 2) for x in (-60.5, 0, 60.5) for y in (-60.5, 0, 60.5)]
    rows = [(near(4, row), "L1", *place) for row, place in enumerate(places)]
    assert list(read("Vt,Lot,Tranche,X (mm),Y (mm)", rows)) == ["Vt"]


@pytest.mark.parametrize("subtotal", ["Total {}", "{} 集計"])
def test_a_subtotal_may_name_its_lot_in_front_or_behind(read, subtotal):
    rows = [
        row
        for lot in ("K1", "K2", "K3")
        for row in [(lot, 1, 4.5), ("", 2, 4.25), ("", 3, 4.0), (subtotal.format(lot), "", 12.75)]
    ]
    assert read("Lot,Wafer,Masse", rows)["Masse"].tolist() == [4.5, 4.25, 4.0] * 3


def test_each_tag_may_head_a_time_and_a_value(read):
    rows = [(at(row), near(70, row), at(row + 2), near(9, row)) for row in ROWS]
    readings = read("TT1,,PT2,\nTime,Value,Time,Value", rows)
    assert (list(readings), len(readings)) == (["TT1_Value", "PT2_Value"], 14)


@pytest.mark.parametrize("part", ["N° de pièce", "板号"])
def test_a_number_of_a_part_is_a_key_wherever_its_name_says_so(read, part):
    rows = [(near(9, row), row + 1, at(row), "L1") for row in ROWS]
    readings = read(f"cd,{part},time,lot", [*rows, (8.5, 4, at(30), "L1")])
    assert (readings.shape, 8.5 in readings["cd"].tolist()) == ((12, 1), True)


def test_what_the_nominal_goes_with_names_the_variable(read):
    rows = [(f"T{row}", tag, near(level, row), level, "mm") for row in ROWS for tag, level in TAGS.items()]
    assert set(read("item,check,measured,target,UoM", rows)) == set(TAGS)


def test_a_code_of_quality_may_be_named_in_one_word(read):
    rows = [(192 * (row != 4), tag, at(row), near(level, row)) for row in ROWS for tag, level in TAGS.items()]
    assert gaps(read("品質コード,タグ,日時,データ", rows)) == [[4, 0], [4, 1], [4, 2]]


@pytest.mark.parametrize("header", ["cd,Platine,time,lot", "cd,housing,time,order"])
def test_a_second_pass_is_seen_whatever_the_parts_are_called(read, header):
    rows = [(near(9, row), row + 1, at(row), "L1") for row in ROWS]
    readings = read(header, [*rows, (8.5, 4, at(30), "L1")])
    assert (readings.shape, 8.5 in readings["cd"].tolist()) == ((12, 1), True)


@pytest.mark.parametrize(("name", "good", "bad", "found"), [("Laatu", 192, 0, [[4, 0]]), ("Tulos", "OK", "NG", [])])
def test_tags_stay_apart_beside_a_code_or_a_verdict_of_any_name(read, name, good, bad, found):
    rows = [
        (at(row), tag, bad if (row, tag) == (4, "TT1") else good, near(level, row))
        for row in ROWS
        for tag, level in TAGS.items()
    ]
    readings = read(f"Aika,Positio,{name},Arvo", rows)
    assert (list(readings), gaps(readings)) == (list(TAGS), found)


def test_the_axis_of_a_rig_is_no_variable(read):
    assert list(read("X_Value,Force", [(row / 2, near(50, row)) for row in ROWS])) == ["Force"]


def test_units_of_measure_under_an_unknown_name_do_not_name_the_readings(read):
    features = [("D1", 20, "mm"), ("A2", 90, "deg")]
    rows = [(f"K{row}", unit, name, near(level, row)) for row in ROWS for name, level, unit in features]
    assert sorted(read("kappale,yksikkö,mitta,tulos", rows)) == ["A2", "D1"]


def test_a_wafer_and_two_coordinates_under_unknown_names_are_keys(read):
    places = [(wafer, x, y) for wafer in (1, 2, 3) for x in range(-2, 2) for y in range(-1, 2)]
    rows = [(near(7, row), x, "L1", wafer, y) for row, (wafer, x, y) in enumerate(places)]
    assert list(read("vt,cx,lot,fetta,cy", rows)) == ["vt"]


def test_a_full_grid_is_a_key_though_no_name_is_known(read):
    places = [(wafer, x, y) for wafer in "AB" for x in range(10, 15) for y in range(20, 24)]
    rows = [(near(7, row), x, f"W{wafer}", y) for row, (wafer, x, y) in enumerate(places)]
    assert list(read("vt,i,plaque,j", rows)) == ["vt"]


def test_numbered_tags_at_like_levels_under_unknown_names(read):
    rows = [(at(row), tag, near(20, row + tag)) for row in ROWS for tag in (3, 4, 9)]
    assert list(read("aika,anturi,lukema", rows)) == ["3", "4", "9"]


def test_numbered_parts_of_a_long_table_under_unknown_names(read):
    rows = [(row + 1, name, near(level, row)) for row in ROWS for name, level in [("D1", 20), ("A2", 90)]]
    assert sorted(read("osa,mitta,tulos", rows)) == ["A2", "D1"]


def test_a_whole_reading_beside_coarse_times_is_no_tag(read):
    rows = [(at(row // 3), 900 + row * 7 % 10, near(20, row)) for row in range(30)]
    assert list(read("aika,nopeus,lukema", rows)) == ["nopeus", "lukema"]


def test_rework_among_shuffled_rows_under_unknown_names(read):
    rows = [("L1", wafer, at(wafer), near(5, wafer)) for wafer in (5, 0, 7, 3, 1, 6, 2, 4)]
    readings = read("erä,kiekko,aika,paino", [("L1", 3, at(30), 9.5), *rows])
    assert readings.shape == (8, 1)
    assert readings["paino"].max() == 9.5

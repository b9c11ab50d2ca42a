"""What a historian writes beside its readings: their quality, and a time for each tag."""

import pytest

from fabdata.errors import ConfigError, RefusedFileError
from tests.loaded import interpreted

INSTANTS = {"unit": "at", "time": "at"}
LONG = INSTANTS | {"layout": "long", "variable": "tag", "value": "value"}
TWO_CLOCKS = """Temp Time,Temp,Flow Time,Flow
2026-03-02 08:00,75.5,2026-03-02 08:01,9.5
2026-03-02 08:01,76.5,2026-03-02 08:02,9.7
2026-03-02 08:02,77.5,,
"""


def minutes(header, *rows):
    return f"at,{header}\n" + "".join(f"2026-03-02 08:{at:02d},{row}\n" for at, row in enumerate(rows))


@pytest.mark.parametrize(
    ("name", "flags", "settings"),
    [
        ("Temp Status", ["192", "0", "216", "64"], {}),
        ("Temp.Quality", ["Good", "Bad_NotConnected", "GoodLocalOverride", "Uncertain"], {}),
        ("Q_Temp", ["0", "0x80320000", "0x00000000", "1083310080"], {}),
        ("Temp품질", ["양호", "불량", "", "불확실"], {"quality": "*품질"}),
        ("flag", ["1", "0", "1", "2"], {"quality": "flag", "good": [1]}),
        ("code", ["0", "-2147483648", "0", "1073741824"], {"quality": "code", "quality_codes": "opc_ua"}),
    ],
)
def test_only_a_good_reading_is_used(tmp_path, name, flags, settings):
    text = minutes(f"Temp,{name}", *(f"{75.5 + at},{flag}" for at, flag in enumerate(flags)))
    found = interpreted(tmp_path, text, **INSTANTS, **settings)
    assert found.fillna(0).to_dict("list") == {"Temp": [75.5, 0, 77.5, 0]}


def test_a_status_judges_its_own_tag_wherever_it_stands(tmp_path):
    text = minutes("Flow Status,Temp Status,Temp,Level,Flow", "192,192,75.5,1.5,9.5", "0,192,76.5,1.6,0")
    found = interpreted(tmp_path, text, **INSTANTS).fillna(-1).to_dict("list")
    assert found == {"Temp": [75.5, 76.5], "Level": [1.5, 1.6], "Flow": [9.5, -1]}


def test_a_bad_reading_is_a_status_word_and_raw_keeps_it(site):
    site.configure(**LONG).write("a.csv", minutes("tag,value,Quality", "T1,75.5,Good", "T1,0,Bad")).load()
    assert [flag[1:4] for flag in site.flags()] == [("T1", "status_word", "bad quality (Bad): 0")]
    assert site.query("SELECT value FROM raw.s WHERE Quality = 'Bad'") == [("0",)]
    assert "quality = []" in site.output
    assert [row[1] for row in site.configure(**LONG, quality=[]).load().rows()] == [75.5, 0]


def test_a_verdict_on_a_part_takes_no_reading_away(tmp_path):
    assert interpreted(tmp_path, "lot,cd,quality\nA,45.5,Good\nB,52.5,Bad\n")["cd"].tolist() == [45.5, 52.5]


def test_a_pumps_state_stays_a_variable(tmp_path):
    found = interpreted(tmp_path, minutes("Pump,Pump Status", "5.5,1", "0,0"), **INSTANTS)
    assert found.to_dict("list") == {"Pump": [5.5, 0], "Pump Status": [1, 0]}


def test_a_code_that_could_mean_either_is_refused(tmp_path):
    with pytest.raises(RefusedFileError, match=r'line 2, column "q".*"0".*quality_codes'):
        interpreted(tmp_path, minutes("Temp,q", "75.5,0"), **INSTANTS, quality="q")


def test_a_misspelt_column_of_quality_is_an_error(site):
    with pytest.raises(ConfigError, match=r'quality: no file has a column "Qualty".*"Quality"'):
        site.configure(quality="Qualty").write("a.csv", "lot,cd,Quality\nA,1.5,Good\n").load()


def test_each_tag_keeps_its_own_times(tmp_path):
    found = interpreted(tmp_path, TWO_CLOCKS, unit=None, tag_times="* Time")
    assert found.fillna(0).to_dict("list") == {"Temp": [75.5, 76.5, 77.5], "Flow": [0, 9.5, 9.7]}


def test_one_tags_time_is_not_taken_for_the_lines(tmp_path):
    keys = {"unit": "Temp Time", "time": "Temp Time"}
    with pytest.raises(RefusedFileError, match=r'"Flow Time".*tag_times'):
        interpreted(tmp_path, TWO_CLOCKS, **keys)
    assert interpreted(tmp_path, TWO_CLOCKS, **keys, tag_times=[])["Flow"].tolist()[:2] == [9.5, 9.7]


def test_a_stamp_just_before_its_slot_counts_to_it(tmp_path):
    text = "at,a,b\n2026-03-02 08:00:59.990,1.5,\n2026-03-02 08:01:00.010,,2.5\n"
    assert len(interpreted(tmp_path, text, unit=None, time="at", every="1min")) == 2
    found = interpreted(tmp_path, text, unit=None, time="at", every="1min", early="1s")
    assert found.to_numpy().tolist() == [[1.5, 2.5]]


@pytest.mark.parametrize(("index", "counts"), [("", True), ("Unnamed: 0", True), ("count", False)])
def test_a_row_counter_is_no_variable(tmp_path, index, counts):
    found = interpreted(tmp_path, f"{index},lot,cd\n0,A,45.5\n1,B,46.5\n2,C,47.5\n")
    assert list(found) == (["cd"] if counts else [index, "cd"])


def test_a_flow_of_about_200_is_no_code(tmp_path):
    assert interpreted(tmp_path, minutes("Temp,Q", "75.5,200", "76.5,193"), **INSTANTS)["Q"].tolist() == [200, 193]


def test_a_new_word_among_good_ones_is_refused(tmp_path):
    with pytest.raises(RefusedFileError, match=r'line 3, column "Status".*"Frozen".*good = '):
        interpreted(tmp_path, minutes("tag,value,Status", "T1,75.5,Good", "T1,0,Frozen"), **LONG)


def test_a_file_of_nothing_but_zeros_is_pointed_out(site):
    site.configure(**INSTANTS).write("a.csv", minutes("Temp,Temp Status", "0,0")).load()
    assert '"Temp Status" may call bad' in site.output


@pytest.mark.soak
def test_bad_samples_stay_out_of_a_unit_that_goes_on_in_the_next_file(site):
    site.configure(unit="wafer", time="at", layout="trace", statistics="mean")
    site.write("a.csv", minutes("wafer,Temp,Temp Status", "W1,70.5,192", "W2,0,0"))
    site.write("b.csv", "at,wafer,Temp,Temp Status\n2026-03-02 08:02,W2,80.5,192\n").load()
    assert [row[:2] for row in site.rows()] == [("W1", 70.5), ("W2", 80.5)]

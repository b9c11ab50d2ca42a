"""What the config makes of a file's lines."""

import pytest

from fabdata.errors import ConfigError
from fabdata.measured import build_measured
from fabdata.warehouse.step_rows import first_readings, read_rows
from fabdata.warehouse.unit_index import unit_index
from tests.loaded import source_toml

LONG = {"layout": "long", "variable": "p", "value": "v"}
STEP = '[steps.s]\nsource = "s"\n'
VALID = STEP + "variables.x.valid = [0, 100]\n"


def test_each_kind_of_gap_has_its_reason(site):
    cells = ["5", "", "N/A", "-9999", "I/O Timeout", "250", ">99", "<0.01", "OVER", "6"]
    site.write("a.csv", "lot,x\n" + "".join(f"{at},{cell}\n" for at, cell in enumerate(cells)))
    site.configure(VALID, missing=[-9999]).load()
    assert [x for _, x in site.rows()] == [5, *[None] * 8, 6]
    assert [flag[2:] for flag in site.flags()] == [
        ("status_word", "I/O Timeout", None, None),
        ("invalid", "250", None, None),
        ("censored", ">99", 99, None),
        ("censored", "<0.01", None, 0.01),
        ("censored", "OVER", None, None),
    ]
    assert "3 censored readings" in site.output


def test_text_columns_are_left_out_aloud_and_a_sensor_that_was_down_is_not(site):
    site.write("1.csv", "lot;x;note\nA;Sensor kaputt;see Bob\nB;Sensor kaputt;1.500\nC;Sensor kaputt;fine\nD;;ok\n")
    site.write("2.csv", "lot;x;note\nE;1;\nF;2;\n").load()
    assert [x for _, x in site.rows()] == [None, None, None, None, 1, 2]
    assert 'left out as text: "note"' in site.output


def test_keys_are_text_as_written(site):
    site.write("a.csv", 'lot,x\n007,1\n 7 ,2\nNA,3\n="008",4\n').load()
    assert site.rows() == [("007", 1), ("008", 4), ("7", 2), ("NA", 3)]


def test_rows_without_key_or_time_are_kept_with_their_lines(site):
    site.write("a.csv", "lot,at,x\nA,2026-01-05,1\n\n ,2026-01-05,2\nC,2026-13-45,3\nD,,4\n#N/A,2026-01-05,5\n")
    site.configure(time="at").load()
    assert site.rows() == [("A", 1)]
    assert [reject[1:] for reject in site.rejects()] == [
        (4, "no_key"),
        (5, "unreadable_time"),
        (6, "no_time"),
        (7, "no_key"),
    ]
    assert "2 rows rejected (no key)" in site.output
    assert site.write("a.csv", "lot,at,x\nA,2026-01-05,1\n").load().rejects() == []


def test_a_file_with_no_readable_time_is_refused_until_their_spelling_is_given(site):
    site.configure(time="at").write("a.csv", "lot,at,x\nA,2026/034,1\nB,2026/035,2\n").load()
    assert "time_format" in site.refusal
    assert site.configure(time="at", time_format="%Y/%j").load().records()[0]["_time"] == "2026-02-03 00:00:00"


def test_a_long_file_turns_wide(site):
    site.write(
        "a.csv", "lot,p,site,v\nA,cd,1,45\nA,CD ,2,46\nB,cd,2,47\nB,cd,2,47.0\nB,mode,,fast\nB,,1,9\nA,depth,,3\n"
    )
    site.configure(**LONG | {"variable": ["p", "site"]}).load()
    assert site.records() == [
        {"lot": "A", "_time": None, "cd_1": 45, "cd_2": 46, "depth": 3},
        {"lot": "B", "_time": None, "cd_1": None, "cd_2": 47, "depth": None},
    ]
    assert site.rejects() == [("in/a.csv", 7, "no_variable")]


def test_a_likely_misspelt_variable_is_pointed_out(site):
    assert '"cd", "cd."' in site.configure(**LONG).write("a.csv", "lot,p,v\nA,cd,1\nB,cd.,2\n").load().output


def test_a_variable_cannot_take_a_keys_name(site):
    assert (
        'line 3 has a variable "Lot"'
        in site.configure(**LONG).write("a.csv", "lot,p,v\nA,x,1\nA,Lot,2\n").load().refusal
    )


@pytest.mark.parametrize(
    ("text", "settings"), [("lot,x\nA,1\nB,5\nA,2\n", {}), ("lot,p,v\nA,x,1\nB,x,5\nA,x,2\n", LONG)]
)
def test_two_values_for_one_cell_are_refused(site, text, settings):
    refusal = site.configure(**settings).write("a.csv", text).load().refusal
    assert 'lines 2 and 4 give unit "A" different values of "x": "1" and "2"' in refusal
    assert "aggregate" in refusal


def test_a_wafer_in_two_lots_is_refused(site):
    site.configure(unit="wafer", lot="lot", **LONG).write("a.csv", "lot,wafer,p,v\nA,1,x,1\nB,1,y,2\n").load()
    assert 'different values of "lot": "A" and "B"' in site.refusal


@pytest.mark.parametrize(
    ("how", "a", "c", "bound"), [("mean", 3, 4, None), ("median", 2, 4, None), ("last", 1, None, 90)]
)
def test_repeats_are_aggregated_and_hide_no_excursion(site, how, a, c, bound):
    rows = ["A,09,1", "A,08,2", "A,07,6", "A,10,Bad", "B,08,5", "B,09,>90", "C,08,4", "C,09,999"]
    text = "lot,at,x\n" + "".join(row.replace(",", ",2026-01-", 1) + "\n" for row in rows)
    site.configure(VALID, time="at", aggregate=how).write("a.csv", text).load()
    assert site.rows() == [("A", a), ("B", None), ("C", c)]
    assert site.flags()[0] == ("B", "x", "censored", ">90", bound, None)
    assert "1 invalid reading" in site.output


def test_where_splits_a_source_into_steps(site):
    steps = "".join(f'[steps.{name}]\nsource = "s"\nwhere = {{ op = [{op}] }}\n' for name, op in (("a", 10), ("b", 20)))
    site.configure(steps).write("a.csv", "lot,op,x\nA,10,1\nA,20,2\nB,10,3\n,30,4\n").load()
    assert (site.rows("a"), site.rows("b"), site.rejects()) == ([("A", 1), ("B", 3)], [("A", 2)], [])


def test_a_reading_is_unmatched_until_its_unit_arrives(site):
    rest = (
        source_toml("m", files="m/*", unit=["batch", "slot"], **LONG)
        + STEP
        + '[steps.cd]\nsource = "m"\nunits_from = "s"\n'
    )
    site.configure(rest, unit=["lot", "wafer"], time="at", groups="tool")
    header = "lot,wafer,at,tool,x\n"
    site.write("1.csv", header + "A,01,2026-01-05,T1,1\nA,02,2026-01-06,T2,2\n").load()
    assert site.rows("cd") == [("A", "01", "T1"), ("A", "02", "T2")]
    site.write("1.csv", "batch,slot,p,v\nA,01,cd,45\nA,3,cd,46\nA,3,depth,9\n", folder="m").load()
    assert site.rejects() == [("m/1.csv", 3, "unmatched"), ("m/1.csv", 4, "unmatched")]
    assert "2 rows rejected (unmatched)" in site.output
    site.write("2.csv", header + "A,3,2026-01-07,T1,3\n").load()
    expected = {"batch": "A", "slot": "3", "tool": "T1", "_time": "2026-01-07 00:00:00", "cd": 46, "depth": 9}
    assert (site.records("cd")[2], site.rejects()) == (expected, [])
    assert len(site.write("2.csv", header).load().rejects()) == 2
    assert len(site.rows("cd")) == 2


def test_a_changed_config_needs_no_file(site):
    site.configure(time="at").write(
        "a.csv", "lot,at,tool,x\nA,2026-01-05 09:00,T1,250\nB,2026-01-05 10:00,T2,5\n"
    ).load()
    site.remove("a.csv").configure(VALID + '[partitions]\ntimezone = "Asia/Seoul"\n', time="at", groups="tool")
    build_measured(site.config, site.warehouse)
    assert site.records()[0] == {"lot": "A", "tool": "T1", "_time": "2026-01-05 00:00:00", "x": None}


def test_rows_come_in_time_then_natural_order_and_a_new_variable_changes_no_digest(site):
    site.configure(time="at").write("1.csv", "lot,at,x\nW10,2026-01-06,1\nW2,2026-01-06,2\nW30,2026-01-05,\n").load()
    with site.warehouse.read() as con:
        before = unit_index(con, "s")
    site.write("2.csv", "lot,at,a,x\nW1,2026-01-07,>1,\n").load()
    with site.warehouse.read() as con:
        assert unit_index(con, "s")[:3].equals(before)
        assert read_rows(con, site.config, "s").unit.tolist() == ["W30", "W2", "W10", "W1"]
        assert {name: time.day for name, time in first_readings(con, "s").items()} == {"x": 6, "a": 7}


@pytest.mark.parametrize(
    ("rest", "settings", "message"),
    [
        ("", {"files": "on/*.csv"}, 'no file matches "on/\\*.csv"'),
        ("", {"unit": "lott"}, 'sources.s.unit: no file has a column "lott". Did you mean "lot"'),
        ("", {"groups": "tol"}, 'Did you mean "tool"'),
        ("", {"unit": "_line"}, "line numbers repeat"),
        (STEP + 'columns = ["tmp"]', {}, 'steps.s.columns: no file has a column "tmp". Did you mean "temp"'),
        (STEP + 'columns = ["too*"]', {}, 'matches no numeric column, only "tool"'),
        (STEP + 'exclude = ["tmp"]', {}, "steps.s.exclude"),
        (STEP + 'exclude = ["temp"]', {}, "no numeric column"),
        (STEP + 'where = { tool = "T9" }', {}, 'no row has "T9" in "tool"'),
        (STEP + "variables.tmp.spec = [1, 2]", {}, 'no variable "tmp". Did you mean "temp"'),
    ],
)
def test_a_config_that_fits_no_file_changes_nothing(site, rest, settings, message):
    site.write("a.csv", "lot,tool,temp\nA,T1,1\nB,T1,2\n").load()
    before = site.warehouse.path.read_bytes()
    site.write("b.csv", "lot,tool,temp\nC,T1,3\n").configure(rest, **settings)
    with pytest.raises(ConfigError, match=message):
        site.load()
    assert site.warehouse.path.read_bytes() == before


def test_a_config_under_which_a_stored_file_would_be_refused_changes_nothing(site):
    site.configure(aggregate="mean").write("a.csv", "lot,x\nA,1\nA,2\n").load()
    with pytest.raises(ConfigError, match=r"does not fit in/a\.csv"):
        site.configure().load()
    assert site.rows() == [("A", 1.5)]


def test_a_bad_first_config_leaves_no_warehouse(site):
    with pytest.raises(ConfigError):
        site.configure(unit="wafer").write("a.csv", "lot,x\nA,1\n").load()
    assert not site.warehouse.path.exists()

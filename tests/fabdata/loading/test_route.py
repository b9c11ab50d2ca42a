"""Rework, tables of additions, and steps whose unit is the lot."""

import pytest

from fabdata.errors import ConfigError
from fabdata.readers.times import NO_TIME
from fabdata.warehouse.reworked import reworked_units
from tests.loaded import source_toml

LONG = {"layout": "long", "variable": "name", "value": "result"}
OTHERS = "B,2026-01-05 09:00,T1,1,1\nC,2026-01-05 09:00,T1,1,1\n"
FIRST = "lot,at,tool,x,y\nA,2026-01-05 08:00,T1,1,2\n" + OTHERS
SECOND = "A,2026-01-06 08:00,T2,5,\n"
LAST_PASS = {"lot": "A", "tool": "T2", "_time": "2026-01-06 08:00:00", "x": 5, "y": None}


def reworked(site):
    with site.warehouse.read() as con:
        return reworked_units(con, "s")


@pytest.mark.parametrize("second_file", [None, "0.csv", "2.csv"])
def test_the_last_pass_counts_whole_and_the_first_stays_in_raw(site, second_file):
    site.configure(time="at", groups="tool").write("1.csv", FIRST if second_file else FIRST + SECOND).load()
    if second_file:
        site.write(second_file, "lot,at,tool,x,y\n" + SECOND).load()
    assert site.records()[0] == LAST_PASS
    assert reworked(site) == {"A": 2}
    assert "1 unit reworked" in site.output
    assert site.query("SELECT x FROM raw.s WHERE lot = 'A' ORDER BY 1") == [("1",), ("5",)]
    site.write(second_file or "1.csv", "lot,at,tool,x,y\n" if second_file else FIRST).load()
    assert reworked(site) == {}
    assert site.rows()[0] == ("A", "T1", 1, 2)


def test_a_correction_is_no_rework_even_if_it_mends_the_time(site):
    site.configure(time="at").write("1.csv", "lot,at,x,y,z\nA,2026-01-06 08:00,1,2,3\n")
    assert site.write("2.csv", "lot,at,x,y,z\nA,2026-01-05 08:00,1,2,4\n").load().rows() == [("A", 1, 2, 4)]
    assert reworked(site) == {}


@pytest.mark.parametrize(
    "text", [FIRST + SECOND.replace("-06", "-05"), FIRST + SECOND + SECOND.replace("A", "B")], ids=["one time", "most"]
)
def test_repeats_that_are_no_rework_are_refused(site, text):
    assert "different values" in site.configure(time="at").write("1.csv", text).load().refusal


def test_without_a_time_a_unit_that_comes_again_after_others_was_reworked(site):
    site.write("1.csv", "lot,x,y\nA,1,2\nB,1,1\nC,1,1\nA,5,\n").load()
    assert site.rows()[0] == ("A", 5, None)
    assert reworked(site) == {"A": 2}
    assert "the lines furthest down for the last pass of 1 unit" in site.output
    assert "lines 2 and 3 give" in site.write("2.csv", "lot,x,y\nD,1,2\nD,5,\nE,1,1\nF,1,1\n").load().refusal


@pytest.mark.parametrize("time", [["at"], []])
def test_a_rolling_file_may_gain_a_second_pass(site, time):
    site.configure(rolling=True, time=time).write("1.csv", FIRST).load().write("1.csv", FIRST + SECOND).load()
    assert (site.rows()[0], reworked(site)) == (("A", 5, None), {"A": 2})


def test_in_a_long_file_a_second_pass_replaces_all_and_one_new_reading_only_itself(site):
    first = [(lot, f"08:0{at}", name, 1) for lot in "ABCD" for at, name in enumerate("xyz")]
    again = [("A", "12:00", "x", 2), ("A", "12:01", "y", 2), ("B", "12:00", "x", 3)]
    lines = (f"{lot},2026-01-05 {at},{name},{result}\n" for lot, at, name, result in first + again)
    site.configure(**LONG, time="at").write("1.csv", "lot,at,name,result\n" + "".join(lines)).load()
    assert site.rows()[:3] == [("A", 2, 2, None), ("B", 3, 1, 1), ("C", 1, 1, 1)]


def test_rework_is_seen_though_an_older_version_kept_no_time_under_units_from(site):
    steps = '[steps.heat]\nsource = "heats"\n[steps.s]\nsource = "s"\nunits_from = "heat"\n'
    site.configure(source_toml("heats", files="heats/*") + steps, time="at").write("1.csv", "lot,t\nA,1\n", "heats")
    site.write("1.csv", "lot,at,x,y\nA,2026-01-05 08:00,1,1\n").load().remove("1.csv")
    with site.warehouse.write() as con:
        con.execute("UPDATE internal.pieces SET time = ?", [NO_TIME])
    assert site.write("2.csv", "lot,at,x,y\nA,2026-01-06 08:00,2,\n").load().rows() == [("A", 2, None)]


def test_additions_add_up_over_files_and_an_overlap_counts_once(site):
    site.configure(**LONG, time="at", aggregate="sum", blank_means=0)
    head = "lot,at,name,result\n"
    site.write("1.csv", head + "A,2026-01-05 23:00,lime,5\nA,2026-01-05 23:00,lime,5\nA,2026-01-05 23:30,lime,1\n")
    assert site.load().rows() == [("A", 11)]
    site.remove("1.csv")
    site.write("2.csv", head + "A,2026-01-05 23:30,lime,2\nA,2026-01-06 00:10,lime,4\nB,2026-01-06 01:00,coke,7\n")
    assert site.load().rows() == [("A", 16, 0), ("B", 0, 7)]
    assert site.records()[0]["_time"] == "2026-01-05 23:00:00"


def test_a_sum_with_an_unknown_entry_is_a_gap_and_only_an_empty_cell_means_nothing(site):
    site.configure(aggregate="sum", blank_means=0, missing=[-9999])
    site.write("1.csv", "lot,x,y\nA,1,\nA,-9999,-\nB,1,#N/A\nB,,2\nC,1,1\n").write("2.csv", "lot,x,y\nC,2,Bad\n").load()
    assert site.rows() == [("A", None, 0), ("B", 1, None), ("C", 3, None)]
    assert [flag[3] for flag in site.flags()] == ["-9999", "#N/A", "Bad"]


def test_a_material_that_is_first_added_later_changes_nothing_that_earlier_fits_rest_on(site):
    def facts():
        digest = site.load().query("SELECT digest FROM internal.units WHERE unit = 'A'")
        return digest, site.query("SELECT variable, unit FROM internal.first_readings ORDER BY ALL")

    head = "lot,at,name,result\n"
    site.configure(**LONG, time="at", blank_means=0).write("1.csv", head + "A,2026-01-05 23:00,lime,5\n")
    digest, _ = facts()
    site.write("2.csv", head + "B,2026-01-06 01:00,coke,Bad\nC,2026-01-07 01:00,coke,7\n")
    assert facts() == (digest, [("coke", "B"), ("lime", "A")])
    assert site.rows() == [("A", 5, 0), ("B", 0, None), ("C", 0, 7)]
    site.configure(**LONG, time="at", blank_means=1)
    assert facts()[0] != digest


def test_a_unit_with_no_row_had_nothing_added(site):
    steps = '[steps.heat]\nsource = "heats"\n[steps.s]\nsource = "s"\nunits_from = "heat"\n'
    site.configure(source_toml("heats", files="heats/*") + steps, blank_means=0)
    assert site.write("1.csv", "lot,t\nA,1\nB,2\n", "heats").write("1.csv", "lot,x\nA,3\n").load().rows() == [
        ("A", 3),
        ("B", 0),
    ]


@pytest.mark.parametrize("unit", [["lot", "wafer"], ["wafer"]])
def test_after_may_join_lots_and_their_wafers(site, unit):
    steps = '[steps.bath]\nsource = "s"\n[steps.etch]\nsource = "w"\nafter = ["bath"]\n'
    steps += '[steps.sort]\nsource = "s"\nafter = ["etch", "bath"]\n'
    config = site.configure(source_toml("w", unit=unit, lot="lot") + steps).config
    joins = [config.join_of("etch", "bath"), config.join_of("sort", "etch"), config.join_of("sort", "bath")]
    assert joins == ["lot", "units of lot", "unit"]
    with pytest.raises(ConfigError, match="set `lot` in the other"):
        site.configure(source_toml("w", unit=["lot", "wafer"]) + steps)

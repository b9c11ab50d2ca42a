"""Files that arrive, change, leave and are refused."""

import os

import duckdb

from fabdata.loading import has_new_files, incoming, load_sources
from fabdata.warehouse.catalog import refused_files


def test_only_new_content_is_loaded(site):
    site.write("a.csv", "lot,x\nA,1\n")
    assert has_new_files(site.config, site.warehouse)
    assert "loaded 1 file, 1 row" in site.load().output
    before = site.warehouse.path.read_bytes()
    site.write("a.csv", "lot,x\nA,1\n")
    assert not has_new_files(site.config, site.warehouse)
    assert site.load().output == ""
    assert site.warehouse.path.read_bytes() == before


def test_a_change_that_keeps_size_and_date_is_seen(site, monkeypatch):
    monkeypatch.setattr(incoming, "_CLOCK_TICK_NS", 0)
    path = site.write("a.csv", "lot,x\nA,1\n").load().folder / "in/a.csv"
    stat = path.stat()
    site.load().write("a.csv", "lot,x\nA,2\n")
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert site.load().rows() == [("A", 2)]


def test_a_changed_file_replaces_its_rows_and_an_archived_one_keeps_them(site):
    site.write("a.csv", "lot,x\nA,1\nB,2\n").write("b.csv", "lot,x\nC,3\n").load()
    site.remove("b.csv").write("a.csv", "lot,x,y\nA,,5\n").load()
    assert site.rows() == [("A", None, 5), ("C", 3, None)]
    assert site.query("SELECT _file, _line, lot, x FROM raw.s ORDER BY ALL") == [
        ("in/a.csv", 2, "A", None),
        ("in/b.csv", 2, "C", "3"),
    ]
    assert site.remove("a.csv").load().rows() == [("A", None, 5), ("C", 3, None)]


def test_columns_may_come_go_move_and_change_case(site):
    site.configure(groups="tool").write("1.csv", "lot,tool,Temp,flow\nA,T1,1,2\n").load()
    site.write("2.csv", "power, TEMP ,LOT\n3,4,B\n").load()
    assert site.records()[1] == {"lot": "B", "tool": None, "_time": None, "Temp": 4, "flow": None, "power": 3}
    assert 'has no column "tool"' in site.output
    assert 'new in these files: "power"' in site.output


def test_the_later_file_wins_cell_by_cell_whenever_it_arrives(site):
    site.configure(groups="tool").write("day10.csv", "lot,tool,w,x,y,z\nA,,>9,,20,Bad Input\n").load()
    site.write("day9.csv", "lot,tool,w,x,y,z\nA,T1,0,1,2,3\n").load()
    assert site.rows() == [("A", "T1", None, 1, 20, 3)]
    assert site.flags() == [("A", "w", "censored", ">9", 9, None)]
    assert "2 conflicts" in site.output
    site.write("day10-fixed.csv", "lot,w\nA,8\n").load()
    assert (site.rows(), site.flags()) == ([("A", "T1", 8, 1, 20, 3)], [])


def test_a_refused_file_stops_no_other_and_leaves_its_earlier_rows(site):
    site.write("a.csv", "lot,x,y\nA,1,2\n").load()
    site.write("a.csv", "lot,x,y\nA,7,7\nB,3").write("b.csv", "lot,x,y\nC,5,6\n").load()
    assert site.rows() == [("A", 1, 2), ("C", 5, 6)]
    assert site.refusal.startswith("in/a.csv: line 3 has 2 fields")
    assert not has_new_files(site.config, site.warehouse)
    assert site.load().refusal.startswith("in/a.csv")
    site.write("a.csv", "lot,x,y\nA,7,7\nB,3,4\n").load()
    assert (site.rows()[:2], site.report.refused) == ([("A", 7, 7), ("B", 3, 4)], ())


def test_a_refusal_ends_when_the_config_settles_it_or_the_file_goes(site):
    site.configure(time="at").write("a.csv", "lot,at,x\nA,01/02/2026,1\n").write("b.csv", "").load()
    assert len(site.report.refused) == 2
    site.configure(time="at", date_order="dmy").load()
    assert site.records()[0]["_time"] == "2026-02-01 00:00:00"
    site.remove("b.csv").load()
    with site.warehouse.read() as con:
        assert refused_files(con, site.config) == []


def test_a_file_that_grows_while_it_is_read_is_read_again(site, monkeypatch):
    def interrupted(path, *arguments, read=incoming.read_table):
        table = read(path, *arguments)
        site.write("a.csv", "lot,x\nA,45.1\n")
        return table

    with monkeypatch.context() as patch:
        patch.setattr(incoming, "read_table", interrupted)
        assert "changed while" in site.write("a.csv", "lot,x\nA,4").load().refusal
    assert site.load().rows() == [("A", 45.1)]


def test_a_file_without_its_key_is_refused_alone(site):
    site.write("a.csv", "lot,x\nA,1\n").write("b.csv", "lots,x\nB,1\n").load()
    assert site.refusal == 'in/b.csv: it has no column "lot", which `unit` names. Did you mean "lots"?'


def test_our_own_tables_are_not_taken_for_readings(site):
    assert '"_imputed"' in site.write("a.csv", "lot,x,_imputed\nA,1,a\n").load().refusal


def test_lock_files_are_passed_over_and_odd_file_names_are_not(site):
    site.write("~$a.xlsx", b"\x01\x02").write("it's [1].csv", "lot,x\nA,1\n")
    site.write(os.fsdecode(b"\xc4tzen.csv"), "lot,x\nB,2\n").load()
    assert (site.rows(), site.report.refused) == ([("A", 1), ("B", 2)], ())


def test_a_rolling_export_keeps_what_drops_out_and_stores_each_row_once(site):
    site.configure(rolling=True)
    for rows in ("A,1\nB,2\n", "B,2\nC,3\n", "C,4\nD,5\n", "C,3\nD,5\n"):
        site.write("last.csv", "lot,x\n" + rows).load()
    assert site.rows() == [("A", 1), ("B", 2), ("C", 3), ("D", 5)]
    assert site.query("SELECT lot, count(*) FROM raw.s GROUP BY lot ORDER BY lot") == [
        ("A", 1),
        ("B", 1),
        ("C", 3),
        ("D", 1),
    ]


def test_a_wafer_half_out_of_a_rolling_export_keeps_its_mean(site):
    site.configure(rolling=True, aggregate="mean")
    for rows in ("A,1\nA,3\nB,10\n", "A,3\nB,10\nB,20\n"):
        site.write("last.csv", "lot,x\n" + rows).load()
    assert site.rows() == [("A", 2), ("B", 15)]


def test_a_rolling_exports_new_rows_are_read_in_the_light_of_its_old_ones(site):
    old = "lot;at;x\nA;31/01/2026;0,5\n"
    site.configure(rolling=True, time="at").write("last.csv", old + "B;soon;1\n").load()
    assert site.rejects() == [("in/last.csv", 3, "unreadable_time")]
    site.write("last.csv", old + "B;01/02/2026;1.500\n").load()
    site.remove("last.csv").configure(rolling=True, time="at", missing=[-1]).load()
    assert (site.records()[1], site.rejects()) == ({"lot": "B", "_time": "2026-02-01 00:00:00", "x": 1500}, [])


def test_a_table_of_another_duckdb_file_is_loaded_whenever_it_changes(site):
    site.configure(files="mes.duckdb", table="runs")
    for statement in ("CREATE TABLE runs AS SELECT '007' AS lot, 0.1::DOUBLE AS x", "INSERT INTO runs VALUES ('7', 2)"):
        with duckdb.connect(site.folder / "mes.duckdb") as con:
            con.execute(statement)
        site.load()
    assert site.rows() == [("007", 0.1), ("7", 2)]


def test_a_rolling_version_whose_new_rows_are_all_bad_is_not_refused(site):
    old = "lot,at,x\nA,2026-01-05,1\n"
    site.configure(rolling=True, time="at").write("last.csv", old).load()
    site.write("last.csv", old + "B,soon,2\nC,later,3\n").load()
    assert (site.report.refused, len(site.rejects())) == ((), 2)


def test_a_load_that_stopped_before_measured_is_taken_up(site):
    site.write("a.csv", "lot,x\nA,1\n").load().write("b.csv", "lot,x\nB,2\n")
    load_sources(site.config, site.warehouse)
    assert has_new_files(site.config, site.warehouse)
    assert site.load().rows() == [("A", 1), ("B", 2)]

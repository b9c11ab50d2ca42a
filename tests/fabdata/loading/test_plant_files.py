"""Whole files as plants write them, from their bytes to `measured`."""

import datetime as dt
import gzip
import io
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from fabdata.config import parse_config
from fabdata.config.sources import FileSettings
from fabdata.errors import RefusedFileError
from fabdata.guessing.draft import draft_config
from fabdata.loading import source_load
from tests.plant import call_bbgc, tool_rows

STEP = '[steps.s]\nsource = "s"\n'
EXPORTS = {
    "german": "lot;at;Dicke µm\r\nA;13.02.2026 18:15;1.234,5\r\nB;14.02.2026 06:00;#NV\r\n".encode("cp1252"),
    "korean": "lot,at,두께\nA,2026-02-13 오후 6:15:00,1234.5\nB,2026-02-14 오전 6:00:00,\n".encode("cp949"),
    "unicode text": "lot\tat\tx\r\nA\t2/13/2026 6:15 PM\t1,234.5\r\nB\t2/14/2026 6:00 AM\tN/A\r\n".encode("utf-16"),
    "historian": gzip.compress(b"lot,at,x\nA,13-Feb-26 18:15:00,1.2345E3\nB,14-Feb-26 06:00:00,I/O Timeout\n"),
    "report": b"Daily report\n\nlot,at,x\n,,nm\nA,2026-02-13 18:15,1234.5\nB,2026-02-14 06:00,\n\nExported 2 rows\n",
}


def parquet(**columns):
    content = io.BytesIO()
    pq.write_table(pa.table(columns), content)
    return content.getvalue()


def singles(*values):
    return pa.array(np.float32(values))


@pytest.mark.parametrize("kind", EXPORTS)
def test_an_export_needs_no_settings(site, kind):
    site.configure(time="at").write("export", EXPORTS[kind]).load()
    assert [list(record.values()) for record in site.records()] == [
        ["A", "2026-02-13 18:15:00", 1234.5],
        ["B", "2026-02-14 06:00:00", None],
    ]


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_zoned_times_in_the_hour_that_repeats_keep_their_instants(site, unit):
    twice = [dt.datetime(2025, 10, 26, 2, 30, fold=fold, tzinfo=ZoneInfo("Europe/Berlin")) for fold in (0, 1)]
    times = pa.array(twice, pa.timestamp(unit, "Europe/Berlin"))
    site.configure(time="at").write("a.parquet", parquet(lot=["A", "B"], at=times, x=[1, 2])).load()
    assert [record["_time"] for record in site.records()] == ["2025-10-26 00:30:00", "2025-10-26 01:30:00"]


@pytest.mark.parametrize(("value", "shown_as"), [(-1e12, "yyyy-mm-dd"), (1e15, "[h]:mm:ss")])
def test_a_cell_on_which_the_parser_fails_refuses_its_workbook_alone(site, value, shown_as):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, ["lot", "x"])
        sheet.write(1, 0, "A")
        sheet.write(1, 1, value, workbook.add_format({"num_format": shown_as}))
    site.write("a.xlsx", content.getvalue()).write("b.csv", "lot,x\nB,1\n").load()
    assert site.refusal.startswith("in/a.xlsx: the reader failed on it")
    assert site.rows() == [("B", 1)]


def test_a_failure_after_parsing_refuses_the_file_too_and_ctrl_c_does_not(site, monkeypatch):
    def fail(*_):
        raise failure

    monkeypatch.setattr(source_load, "interpret", fail)
    failure = OverflowError("too far")
    assert "OverflowError: too far" in site.write("a.csv", "lot,x\nA,1\n").load().refusal
    failure = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        site.write("b.csv", "lot,x\nB,1\n").load()


def test_sentinels_and_valid_ends_match_in_single_precision(site):
    site.write("a.parquet", parquet(lot=list("ABCDEF"), x=singles(-999.9, 99999999, 0.7, 1.1, 1.1001, 0.9)))
    site.configure(STEP + "variables.x.valid = [0.7, 1.1]", missing=[-999.9, 99999999]).load()
    assert [x for _, x in site.rows()] == [None, None, 0.7, 1.1, None, float(np.float32(0.9))]
    assert [(flag[0], flag[2]) for flag in site.flags()] == [("E", "invalid")]


def test_so_they_do_in_a_long_file(site):
    site.write("a.parquet", parquet(lot=list("AABB"), p=list("xyxy"), v=singles(-999.9, 1.1, 1.1, 2)))
    site.configure(STEP + "variables.y.valid = [0, 1.1]", layout="long", variable="p", value="v", missing=[-999.9])
    assert site.load().rows() == [("A", None, 1.1), ("B", float(np.float32(1.1)), None)]


def test_a_double_next_to_a_sentinel_is_a_reading(site):
    site.configure(missing=[99999999]).write("a.parquet", parquet(lot=["A", "B"], x=[1e8, 0.1])).load()
    assert site.rows() == [("A", 1e8), ("B", 0.1)]


def test_init_finds_a_sentinel_in_single_precision(site):
    site.write("a.parquet", parquet(lot=list("ABCDEF"), x=singles(-999.9, 1.5, 2.5, 1.7, 2.1, 1.9)))
    text = draft_config([site.folder / "in/a.parquet"], FileSettings(), site.folder).text
    [source] = parse_config(text, site.folder / "bbgc.toml").sources.values()
    assert source.missing == (-999.9,)


@pytest.mark.parametrize("name", ["filled.csv", "filled.tsv.gz", "filled.xlsx", "filled.parquet"])
def test_what_impute_wrote_is_not_taken_for_readings(site, name):
    site.configure(unit="wafer", time="at").write("runs.csv", tool_rows(0).to_csv(index=False))
    filled = site.folder / "in" / name
    assert call_bbgc("impute", site.folder / "in/runs.csv", "--output", filled, "--model", "paper").code == 0

    site.load()
    assert site.query("SELECT count(*), count(power) FROM measured.s") == [(12, 10)]
    assert ["must not pass for readings" in refusal.message for refusal in site.report.refused] == [True, True]
    with pytest.raises(RefusedFileError, match=r"filled\.uncertainty\..* beside it"):
        draft_config([filled], FileSettings(), site.folder)
    again = call_bbgc("impute", filled, "--output", site.folder / "again.csv")
    assert (again.code, "must not pass for readings" in again.output) == (1, True)


def test_impute_refuses_an_export(site):
    site.write("etch.csv", "lot,x,_imputed\nA,1,[]\n")
    outcome = call_bbgc("impute", site.folder / "in/etch.csv", "--output", site.folder / "again.csv")
    assert (outcome.code, "an export of bbgc" in outcome.output) == (1, True)


def test_a_plants_own_uncertainties_do_not_pass_for_ours(site):
    site.write("a.csv", "lot,x\nA,1\n").write("a.uncertainty.csv", "lot,x_sd\nA,0.5\n").load()
    assert site.rows() == [("A", 1, 0.5)]

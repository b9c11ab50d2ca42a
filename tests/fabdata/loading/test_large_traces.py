"""A large trace is read and summarised in sections, and gives what it would if it were held whole."""

import gzip

import numpy as np
import pandas as pd
import pytest

from fabdata.loading import packing, raw
from fabdata.measured import rereading
from fabdata.readers import blocks, sections
from tests.loaded import Site

TRACE = {"layout": "trace", "time": "at", "phase": "step", "groups": ["tool"], "statistics": ["mean", "sd", "count"]}
ROWS = 600


@pytest.fixture
def shrink(monkeypatch):
    """Once it is called, 600 rows are a large file."""

    def apply():
        monkeypatch.setattr(blocks, "BLOCK_BYTES", 1000)
        monkeypatch.setattr(sections, "SECTION_BYTES", 8000)
        monkeypatch.setattr(sections, "SECTION_CELLS", 1200)
        for module in (packing, raw, rereading):
            monkeypatch.setattr(module, "BLOCK_LINES", 64)

    return apply


def samples(first=0):
    """Lots of 70 samples, an hour apart. There are status words, a row with no lot, and a step that only one has."""
    at = first + np.arange(ROWS)
    rows = pd.DataFrame(
        {
            "lot": [f"L{each}" for each in at // 70],
            "at": pd.Timestamp("2026-01-01") + pd.to_timedelta(at, "h"),
            "step": np.where(at > 580, 9, at % 70 // 35),
            "tool": "Öfen",
            "x": np.random.default_rng(first).normal(size=ROWS).round(4).astype(str),
            "y": np.where(at // 70 == 2, "Bad", np.where(at == 390, ">9", at.astype(str))),
        }
    )
    rows.loc[500, "lot"] = None
    return rows


def facts(site):
    return site.records(), site.flags(), site.rejects(), site.query("SELECT name, rows FROM internal.files")


def as_text(rows):
    return "Exported by the tool\n\n" + rows.to_csv(index=False) + "End of report\n"


FORMS = {
    "a preamble and a footer": as_text,
    "units that alternate": lambda rows: gzip.compress(as_text(rows.sample(frac=1, random_state=0)).encode()),
    "days that only later lines tell from months": lambda rows: rows.to_csv(
        index=False, sep=";", date_format="%d/%m/%Y %H:%M", lineterminator="\r\n"
    ).encode("utf-16"),
    "Parquet": lambda rows: rows.to_parquet(),
}


@pytest.mark.parametrize(
    "form", [pytest.param(form, marks=[pytest.mark.soak] if at else []) for at, form in enumerate(FORMS)]
)
def test_sections_give_what_the_whole_file_does(tmp_path, shrink, form):
    def load(folder):
        return Site(tmp_path / folder).configure(**TRACE).write("1", FORMS[form](samples())).load()

    whole = facts(load("whole"))
    assert len(whole[0]) == 9
    shrink()
    site = load("cut")
    assert site.query("SELECT shown IS NOT NULL FROM internal.files") == [(True,)], "it was not cut into sections"
    assert facts(site) == whole


@pytest.mark.soak
def test_a_large_file_is_read_back_for_a_later_file_and_for_new_settings(tmp_path, shrink):
    def load(folder):
        site = Site(tmp_path / folder).configure(**TRACE | {"statistics": "min"})
        site.write("1", samples().to_csv(index=False, date_format="%d/%m/%Y %H:%M")).load().remove("1")
        late = samples().iloc[[30]].assign(at="2026-01-02 06:30", x=99)
        return facts(site.configure(**TRACE).write("2", late.to_csv(index=False)).load())

    whole = load("whole")
    assert whole[0][0]["x_count_0"] == 36
    shrink()
    assert load("cut") == whole


def test_a_refusal_names_the_line_of_the_file_and_keeps_no_section(site, shrink):
    shrink()
    lines = as_text(samples()).splitlines(keepends=True)
    lines[449] = "L6,2026-01-19 14:00:00,0,A,1,2,3\n"
    assert "line 450 has 7 fields" in site.configure(**TRACE).write("1", "".join(lines)).load().refusal
    assert site.query("SELECT count(*) FROM raw.s") == [(0,)]


def test_sections_that_differ_in_their_order_of_day_and_month_are_refused(site, shrink):
    shrink()
    rows = samples().assign(at=["13/01/2026 08:00"] * 190 + ["01/02/2026 08:00"] * 210 + ["02/13/2026 08:00"] * 200)
    assert "date_order" in site.configure(**TRACE).write("1", rows.to_csv(index=False)).load().refusal


def test_what_cannot_be_cut_is_refused_before_it_is_read(site, shrink, monkeypatch):
    shrink()
    monkeypatch.setattr(sections, "MAX_WHOLE_BYTES", 8000)
    assert "under `rolling`" in site.configure(**TRACE, rolling=True).write("1", as_text(samples())).load().refusal

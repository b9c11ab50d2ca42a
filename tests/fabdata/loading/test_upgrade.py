"""After an upgrade a warehouse holds what a new one would, though an earlier reader took its files wrongly."""

from dataclasses import replace

import duckdb
import pytest

from fabdata.loading import has_new_files, preparation
from fabdata.loading.incoming import IncomingFile
from fabdata.loading.quality import QualityColumns


def day(number, last="76.5,192"):
    return f"at,Temp,Temp Status\n2026-03-0{number} 08:00,75.5,192\n2026-03-0{number} 08:01,{last}\n"


def as_format_7(site):
    with duckdb.connect(site.warehouse.path) as con:
        con.execute("UPDATE internal.format SET version = 7")


@pytest.mark.parametrize("rolling", [False, pytest.param(True, marks=pytest.mark.soak)])
def test_misread_files_are_read_again_and_the_others_stay(site, monkeypatch, rolling):
    site.configure(unit="at", time="at", rolling=rolling)
    site.write("archived.csv", day(1, last="0,0")).write("cut.csv", day(2)).write("right.csv", day(3))
    read = IncomingFile.read

    def read_wrongly(file, *settings):
        table = read(file, *settings)
        return replace(table, cells=table.cells[:1], lines=table.lines[:1]) if "cut" in file.name else table

    with monkeypatch.context() as earlier:
        earlier.setattr(IncomingFile, "read", read_wrongly)
        earlier.setattr(preparation, "plain_quality", lambda *_: QualityColumns({}))
        assert [row[1] for row in site.load().rows()] == [75.5, 0, 75.5, 75.5, 76.5]
    as_format_7(site.remove("archived.csv"))

    assert not has_new_files(site.config, site.warehouse)
    assert [row[1:] for row in site.load().rows()] == [(75.5,), (None,), *[(75.5,), (76.5,)] * 2]
    assert [file.name for file in site.report.files] == ["in/cut.csv"]
    assert 'took "Temp Status"' in site.output
    assert not has_new_files(site.config, site.warehouse)
    assert site.load().output == ""


@pytest.mark.soak
def test_a_file_that_is_refused_now_stands_refused_and_keeps_its_rows(site, monkeypatch):
    read = IncomingFile.read
    site.write("good.csv", "lot,cd\nA,1.5\n").write("bad.csv", "lot,cd\nB,2.5\nC,3.5,4.5\nD,1.5\n")
    with monkeypatch.context() as earlier:
        earlier.setattr(IncomingFile, "read", lambda file, dialect, *rest: read(file, footless(file, dialect), *rest))
        before = site.load().rows()
    as_format_7(site)
    for _ in range(2):
        assert site.load().rows() == before
        assert "bad.csv: line 3" in site.refusal
        assert not has_new_files(site.config, site.warehouse)


def footless(file, dialect):
    return dialect.model_copy(update={"footer": 2}) if "bad" in file.name else dialect

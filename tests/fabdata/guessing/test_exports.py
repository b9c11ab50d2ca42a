"""Of each kind of export, `init` writes a config that gives the true readings, and `impute` reads the same."""

import sqlite3
from contextlib import closing

import pandas as pd
import pytest

from fabdata.config import parse_config
from fabdata.config.sources import FileSettings
from fabdata.guessing.draft import draft_config, draft_for_database
from fabdata.guessing.one_table import ColumnChoices, OneTable
from fabdata.readings import State
from tests.exports import KINDS, WORDS, Exporter
from tests.loaded import readings_in
from tests.plant import call_bbgc


def drafted(path):
    return parse_config(draft_config([path], FileSettings(), path.parent).text, path.with_name("bbgc.toml"))


def read_by_impute(path):
    table = OneTable(path, FileSettings(), ColumnChoices())
    return pd.DataFrame(table.cells.only(State.READ), columns=table.variables)


def in_order(readings):
    names = sorted(readings)
    return readings[names].astype(float).sort_values(names, ignore_index=True)


def check(kind, seed, folder, suffix=".csv"):
    path = (folder / "export").with_suffix(suffix)
    export = Exporter(seed).write(kind, path)
    config = drafted(path)
    pd.testing.assert_frame_equal(in_order(readings_in(path, config)), in_order(export.truth), obj="run")
    specs = {name: known.spec for step in config.steps.values() for name, known in step.variables.items()}
    assert specs == export.spec
    every_pass = pd.concat([export.truth, export.earlier_passes])  # It gives each row of the file back.
    pd.testing.assert_frame_equal(in_order(read_by_impute(path)), in_order(every_pass), obj="impute")


@pytest.mark.parametrize("kind", KINDS)
def test_an_export_is_read_right(tmp_path, kind):
    check(kind, KINDS.index(kind), tmp_path)


@pytest.mark.soak
@pytest.mark.parametrize("kind", KINDS)
def test_so_it_is_in_each_language(tmp_path, kind):
    for seed in range(100, 100 + len(WORDS)):
        check(kind, seed, tmp_path)


@pytest.mark.soak
@pytest.mark.parametrize("suffix", [".xlsx", ".zip", ".html", ".parquet", ".jsonl"])
def test_so_it_is_in_each_container(tmp_path, suffix):
    for seed, kind in enumerate(KINDS):
        if kind not in ("parts_across", "limit_rows") or suffix not in (".parquet", ".jsonl"):
            check(kind, seed, tmp_path, suffix)


@pytest.mark.soak
@pytest.mark.parametrize("kind", KINDS)
def test_impute_gives_the_file_back_with_its_gaps_filled(tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    export = Exporter(5).write(kind, tmp_path / "in.csv")
    outcome = call_bbgc("impute", "in.csv", "--output", "out.parquet", "--model", "paper")
    assert outcome.code == 0, outcome.output
    completed, gaps = pd.read_parquet("out.parquet"), pd.read_parquet("out.uncertainty.parquet")
    assert set(gaps["status"]) <= {"imputed"}
    for variable, estimates in gaps.groupby("variable")["value"]:
        assert estimates.between(export.truth[variable].min(), export.truth[variable].max()).all()
    if kind in ("quality_by_row", "quality_by_tag"):
        assert gaps["reason"].tolist() == ["status_word"] * 2
    numbers = set(completed.select_dtypes("number").to_numpy().ravel())
    assert set(export.truth.drop(columns="leak", errors="ignore").stack().dropna()) | set(gaps["value"]) <= numbers
    if kind not in ("parts_across", "limit_rows"):
        assert len(completed) == len(export.table)


def test_init_proposes_no_key_that_a_query_cannot_have(tmp_path, monkeypatch):
    with closing(sqlite3.connect(tmp_path / "mes.db")) as con:
        Exporter(0).lot_once().table.to_sql("runs", con, index=False)
    monkeypatch.setenv("MES_URL", "sqlite:///mes.db")
    text = draft_for_database("MES_URL", ["runs"], FileSettings(), tmp_path).text
    assert "fill_down" not in text

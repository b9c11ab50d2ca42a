"""Of each kind of export, `init` writes a config that gives the true readings, and `impute` reads the same."""

import pandas as pd
import pytest

from fabdata.config import parse_config
from fabdata.config.sources import FileSettings
from fabdata.guessing.draft import draft_config
from fabdata.guessing.one_table import ColumnChoices, OneTable
from fabdata.readings import State
from tests.exports import KINDS, WORDS, Exporter
from tests.loaded import readings_in


def drafted(path):
    return parse_config(draft_config([path], FileSettings(), path.parent).text, path.with_name("bbgc.toml"))


def read_by_impute(path):
    table = OneTable(path, FileSettings(), ColumnChoices())
    return pd.DataFrame(table.cells.only(State.READ), columns=table.variables)


def in_order(readings):
    names = sorted(readings)
    return readings[names].astype(float).sort_values(names, ignore_index=True)


def check(kind, seed, folder):
    path = folder / "export.csv"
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
    for seed in range(100, 100 + 2 * len(WORDS)):
        check(kind, seed, tmp_path)

"""Rows of limits and statistics whose labels say nothing that we know."""

import numpy as np
import pytest

from fabdata.config.sources import Dialect
from fabdata.errors import RefusedFileError
from fabdata.readers.files import read_table

READINGS = np.random.default_rng(1).normal([25, 140], [0.01, 0.05], (12, 2)).round(4)
PARTS = [f"S{at}" for at in range(len(READINGS))]


def line(label, numbers):
    return ",".join([label, *(f"{number:.4f}" for number in numbers)])


@pytest.fixture
def read(tmp_path):
    def run(above=(), below=(), expected=("Osa",), **keys):
        path = tmp_path / "a.csv"
        path.write_text("\n".join(["Osa,a,b", *above, *map(line, PARTS, READINGS), *below]), encoding="utf-8")
        return read_table(path, Dialect(**keys), expected)

    return run


def labels(table):
    return table.cells["Osa"].to_pylist()


@pytest.mark.parametrize("end", ["above", "below"])
def test_round_numbers_that_enclose_the_readings_are_limits(read, end):
    table = read(**{end: ["Nimellis,25,140", "Yläraja,25.05,140.3", "Alaraja,24.95,139.7"]})
    assert labels(table) == PARTS
    assert table.row_limits == {"a": (24.95, 25.05), "b": (139.7, 140.3)}
    assert "`skip_rows`" not in " ".join(table.notes)


@pytest.mark.parametrize(
    "above",
    [
        ["Floor,24.9,", "Ceiling,25.1,141"],
        ["Lim1,24.9,139", "Lim2,25.1,141"],
        ["Print,25,140", "Over,0.05,0.4", "Under,-0.02,-0.2"],
        ["Go,24.9,139", "NoGo,25.1,141", "Print,25,140.1"],
    ],
)
def test_limits_may_be_open_or_uneven(read, above):
    assert labels(read(above)) == PARTS


@pytest.mark.parametrize(
    "below",
    [
        [line("Keskiarvo", READINGS.mean(axis=0))],
        [line("Pienin", READINGS.min(axis=0)), line("Hajonta", READINGS.std(axis=0, ddof=1))],
        [line("Q1", np.percentile(READINGS, 25, axis=0)), line("P99", np.percentile(READINGS, 99, axis=0))],
    ],
)
def test_the_readings_own_statistics_are_no_units(read, below):
    table = read(below=below)
    assert labels(table) == PARTS
    assert not table.row_limits


def test_units_with_other_names_stay(read):
    table = read(["Golden,25.0031,139.9712", "Spare,24.9917,140.0233"], ["Q1,25.0112,139.9514", "Retain,25,140"])
    assert labels(table) == ["Golden", "Spare", *PARTS, "Q1", "Retain"]
    assert "`skip_rows`" in " ".join(table.notes)


def test_rows_that_enclose_the_readings_but_look_measured_need_a_key_unless_a_config_reads_them(read):
    above = ["Blank,24.1234,131.4321", "Spike,26.4321,148.1234"]
    with pytest.raises(RefusedFileError, match=r"line 2.*line 3.*`skip_rows`.*footer = 0"):
        read(above, expected=())
    assert labels(read(above, expected=(), skip_rows=["Blank", "Spike"])) == PARTS
    assert labels(read(above, expected=(), footer=0)) == ["Blank", "Spike", *PARTS]
    assert labels(read(above)) == ["Blank", "Spike", *PARTS]


def test_one_unit_that_equals_the_greatest_readings_stays(read):
    assert labels(read(below=[line("Retain", READINGS.max(axis=0))])) == [*PARTS, "Retain"]

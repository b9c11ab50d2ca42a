"""Random tables, written in random dialects, read back as they were. Only an ambiguous one may be refused."""

import csv
import datetime as dt
import gzip
import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fabdata.config.sources import FileSettings
from fabdata.errors import RefusedFileError
from fabdata.readers.files import read_table
from fabdata.readers.numbers import NumberReader
from fabdata.readers.table import distinct_labels
from fabdata.readers.times import read_times
from fabdata.readings import State
from tests.fabdata.readers.fuzzing import try_seed
from tests.fabdata.readers.random_files import random_file
from tests.plant import SOAK

NAMES = {
    "utf-8": ["Dicke µm", "두께", "膜厚"],
    "utf-8-sig": ["Dicke µm", "두께"],
    "utf-16": ["Dicke µm", "膜厚"],
    "cp1252": ["Dicke µm", "Température °C"],
    "cp949": ["두께", "압력"],
    "shift_jis": ["膜厚", "圧力"],
}
PLAIN_NAMES = ["temp", "flow rate", "cd (nm)", 'gap "a"', "a,b", "a;b", "select", "=1+1"]
KEYS = st.sampled_from(["007", "7", "1234.10", "1234.1", "1E5", "NA", "L 1", "A,1", "x;y", 'a"b', "W12", "2026-01"])
READINGS = st.none() | st.floats(-1e15, 1e15) | st.integers(-(10**7), 10**7).map(lambda whole: whole / 1000)
TIMES = st.datetimes(dt.datetime(2001, 1, 1), dt.datetime(2030, 1, 1)).map(lambda time: time.replace(microsecond=0))
FORMATS = {
    "%Y-%m-%d %H:%M:%S": None,
    "%Y-%m-%dT%H:%M:%SZ": None,
    "%d %b %Y %H:%M:%S": None,
    "%d.%m.%Y %H:%M:%S": "dmy",
    "%d/%m/%Y %H:%M:%S": "dmy",
    "%m/%d/%Y %I:%M:%S %p": "mdy",
}


@st.composite
def files(draw):
    def choose(*choices):
        return draw(st.sampled_from(choices))

    encoding, delimiter, decimal, spelling = choose(*NAMES), choose(*",;\t|"), choose(*".,"), choose(*FORMATS)
    names = draw(st.lists(st.sampled_from(NAMES[encoding] + PLAIN_NAMES), min_size=1, max_size=4, unique=True))
    rows = draw(st.lists(st.tuples(KEYS, TIMES, *[READINGS] * len(names)), min_size=1, max_size=12))
    gap, grouping, pad = choose("", "NA", "NaN", "#N/A", "?", "-", "  "), choose("", ","), choose("", " ")
    marks = str.maketrans(".,", ",.") if decimal == "," else {}

    def number(value):
        return gap if value is None else pad + format(value, grouping).translate(marks)

    header = [pad + choose(str, str.upper)(name) for name in ("lot", "time")] + names
    lines = [header, *([key, time.strftime(spelling), *map(number, values)] for key, time, *values in rows)]
    if choose(False, True):
        lines.insert(1, ["", "", *["nm"] * len(names)])
    if choose(False, True):
        lines.insert(choose(*range(1, len(lines) + 1)), choose([], [""] * len(header)))
    filler = choose([], [""] * (len(header) - 1))
    lines = [*choose([], [["Line 2 report", *filler], []]), *lines, *choose([], [[], ["Exported by MES", *filler]])]
    text = io.StringIO()
    quoting = choose(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=choose("\n", "\r\n", "\r")).writerows(lines)
    content = choose(bytes, gzip.compress)(
        choose(str, lambda all: all.rstrip("\r\n"))(text.getvalue()).encode(encoding)
    )
    return content, names, rows, FileSettings(decimal=decimal, date_order=FORMATS[spelling])


def read_back(path, reading, expected):
    table = read_table(path, reading, expected)
    codes, keys = distinct_labels(table.cells[table.names[0]])
    times = read_times(table, table.names[1:2], reading, "UTC").instants.astype("datetime64[us]").tolist()
    reader = NumberReader(table, table.names[2:], reading)
    values = [
        [None if np.isnan(each) else each for each in reader.read(name).only(State.READ)] for name in table.names[2:]
    ]
    return table.names[2:], list(zip(keys.take(codes).to_pylist(), times, *values, strict=True))


@pytest.mark.soak
@settings(max_examples=3000 if SOAK else 200, derandomize=True, deadline=None, database=None)
@given(files(), st.sampled_from([(), ("lot", "time")]))
def test_a_table_reads_back(tmp_path_factory, file, expected):
    content, names, rows, stated = file
    path = tmp_path_factory.getbasetemp() / "round_trip"
    path.write_bytes(content)
    assert read_back(path, stated, expected) == (names, rows)
    try:
        assert read_back(path, FileSettings(), expected) == (names, rows)
    except RefusedFileError as error:
        assert re.search(r'"(-?\d{1,3}[.,]\d{3}|(0\d|1[012])/(0\d|1[012])/.*)" is ambiguous', str(error))


def check_reads_back(seed, path):
    written = random_file(seed)
    path.write_bytes(written.content)
    reading = FileSettings(**written.settings)
    for expected in ((), (written.key,)):
        table = read_table(path, reading, expected)
        assert set(table.names) == written.columns.keys(), f"seed {seed}"
        reader = NumberReader(table, written.columns.keys() - {written.key, "time"}, reading)
        for name, right in written.columns.items():
            if name == written.key:
                found = [text.strip() for text in table.cells[name].to_pylist()]
            elif name == "time":
                found = read_times(table, [name], reading, "UTC").instants.astype("datetime64[us]").tolist()
            else:
                found = [None if np.isnan(each) else each for each in reader.read(name).only(State.READ)]
            assert found == right, f"seed {seed}"
        assert table.row_limits == written.limits, f"seed {seed}"


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 5000 if SOAK else 300), marks=pytest.mark.soak)])
def test_parts_read_back_from_any_container_without_the_rows_round_them(tmp_path, seeds):
    for seed in seeds:
        check_reads_back(seed, tmp_path / "file")


@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 9000 if SOAK else 900), marks=pytest.mark.soak)])
def test_damaged_files_and_cells_are_read_or_refused_and_crash_nothing(tmp_path, seeds):
    for seed in seeds:
        try_seed(seed, tmp_path / "file")

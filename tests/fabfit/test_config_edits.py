"""No edit of the config loses an estimate that was once given out, though the files have been archived."""

import shutil

import duckdb
import pytest

from tests.plant import day

CELL = "wafer, variable, value, lower, upper"
EDITS = {
    "a later start": (f"start = {day(0)}", f"start = {day(2)}"),
    "no partitions": (f'by = "date"\nstart = {day(0)}\nend = {day(59)}', ""),
    "another time zone": ('by = "date"', 'by = "date"\nday_starts = "12:00"'),
    "other keys": ('unit = ["wafer"]', 'unit = ["lot", "wafer"]'),
    "a variable less": ('source = "tools"', 'source = "tools"\nexclude = ["flow"]'),
    "fewer units": ('source = "tools"', 'source = "tools"\nwhere = { tool = "A" }'),
    "a blocking check": ("[compute]", '[checks]\nmax_missing = 0\nseverity.missing_rate = "block"\n[compute]'),
    "the step in capitals": ("steps.etch", "steps.ETCH"),
    "another step in its place": ("steps.etch", "steps.strip"),
}


@pytest.fixture
def archived(three_days):
    shutil.rmtree(three_days.folder / "in")
    (three_days.folder / "in").mkdir()
    three_days.snapshot = True
    return three_days


def edit(plant, old, new):
    text = plant.path.read_text()
    assert old in text
    plant.path.write_text(text.replace(old, new))
    return plant


@pytest.mark.parametrize("name", EDITS)
def test_every_estimate_stays_or_goes_to_history_with_when_it_held(archived, name):
    given_out = set(archived.query(f"SELECT {CELL} FROM uncertainty.etch"))
    began = set(archived.written_at().values())
    edit(archived, *EDITS[name]).run(code=int(name == "a blocking check"))
    known = f"SELECT {CELL} FROM uncertainty.etch UNION SELECT {CELL} FROM history.etch"
    assert given_out <= set(archived.query(known))
    assert set(archived.column("SELECT epoch_us(_valid_from) FROM history.etch")) <= began
    with duckdb.connect(archived.warehouse.snapshot_dir / "results.duckdb", read_only=True) as analyst:
        assert given_out <= set(analyst.sql(known).fetchall())


def test_an_edit_that_is_taken_back_leaves_no_empty_column_that_looks_up_to_date(archived):
    before = archived.everything()
    old, new = EDITS["a variable less"]
    edit(archived, old, new).run("--partition", day(2))
    edit(archived, new, old).run()
    assert archived.everything() == before

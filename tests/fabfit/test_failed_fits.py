"""A fit that fails costs no rows that were there before it."""

import os
from unittest import mock

import pytest

from fabfit.day_fit import DayTask
from quality_checks.profile import profile_gaps
from tests.plant import WAFERS, day, short_of_memory, tool_rows


def correct(plant, number):
    return plant.write(f"tools_{number}", tool_rows(number).fillna({"flow": 61.0}))


def test_a_failed_first_fit_fails_alone_and_is_tried_again(plant):
    with short_of_memory(day(1)):
        output = plant.deliver(0, 1, 2).run(code=1)
    reason = f"etch: {day(1)} failed: The fit of {day(1)} failed: MemoryError: no room."
    assert reason in output
    assert reason in plant.bbgc("status")
    counts = plant.query("SELECT _partition, count(*) FROM imputed.etch GROUP BY ALL")
    assert dict(counts) == {day(0): WAFERS, day(2): WAFERS}
    assert plant.rerun() == [day(1)]


def test_a_failed_refit_keeps_the_rows_as_stale_with_the_failure_beside_them(three_days, tmp_path):
    plant = three_days
    before = plant.everything()
    began = plant.written_at()[day(2)]
    with short_of_memory(day(2)):
        output = correct(plant, 2).run(code=1)
        plant.run(code=1)
    after = plant.everything()
    assert {table for table in before if after[table] != before[table]} == {"models.partitions"}
    assert plant.table("history.etch") == []

    reason = f"The fit of {day(2)} failed: MemoryError: no room. Its earlier rows are kept."
    assert f"etch: {day(2)} stale: {reason}" in output
    assert f"etch: {day(2)} stale: {reason}" in plant.bbgc("status")
    assert reason in plant.bbgc("export", "etch", "-o", tmp_path / "etch.csv")
    assert "1 stale partition" in plant.bbgc("export", "etch", "-o", tmp_path / "etch.csv", "--draws", 2, code=1)
    plant.bbgc("report")
    assert reason in (plant.folder / "report.html").read_text(encoding="utf-8")

    assert plant.rerun() == [day(2)]
    assert "Everything is up to date." in plant.bbgc("status")
    assert plant.column("SELECT DISTINCT epoch_us(_valid_from) FROM history.etch") == [began]


@pytest.mark.soak
def test_a_forced_refit_that_fails_is_tried_again(three_days):
    before = three_days.everything()
    with short_of_memory(day(1)):
        three_days.run("--force", "--partition", day(1), code=1)
    assert three_days.rerun() == [day(1)]
    assert three_days.everything() == before


@pytest.mark.soak
def test_old_partitions_stay_until_their_units_are_written_under_new_ones(three_days):
    plant = three_days
    before = plant.results(without=["_partition"])
    with short_of_memory(day(1)):
        plant.configure("lot").run(code=1)
    assert plant.results(without=["_partition"]) == before
    plant.run()
    assert plant.column("SELECT DISTINCT _partition FROM imputed.etch ORDER BY 1") == [f"L{lot}" for lot in range(6)]
    assert plant.table("history.etch") == []


@pytest.mark.soak
def test_a_lot_is_not_blocked_on_the_part_of_it_that_survived(plant):
    one_lot = {number: tool_rows(number).assign(lot="L") for number in (0, 1)}
    one_lot[1].loc[:6, "flow"] = None  # Too many gaps for that day, but not for the lot.
    plant.configure("lot", extra='[checks.severity]\nmissing_rate = "block"')
    plant.write("tools_0", one_lot[0]).write("tools_1", one_lot[1]).run()
    first_day_fails = mock.patch(
        "fabfit.day_fit.profile_gaps", side_effect=[MemoryError(), mock.DEFAULT], wraps=profile_gaps
    )
    with first_day_fails:
        assert "L stale" in plant.run("--force", code=1)
    assert plant.column("SELECT count(*) FROM imputed.etch") == [2 * WAFERS]


@pytest.mark.soak
def test_workers_that_are_always_killed_cost_no_rows(three_days):
    before = three_days.results()
    three_days.configure(compute="workers = 2")
    with mock.patch.object(DayTask, "__reduce__", lambda _: (os._exit, (9,))):  # A worker dies as it takes a task.
        assert "its worker was killed twice" in three_days.run("--force", code=1)
    assert three_days.results() == before

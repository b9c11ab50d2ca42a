import datetime as dt

import pandas as pd
import pytest

from fabfit import plant_run
from tests.plant import WAFERS, day, tool_rows

LOTS = ["a|b", "x...y", "50%", "O'Neil; DROP", '"quoted", [1]', "로트 7", "1234.10", "1234.1", "../up", "<b>", "[red]"]


def units_by_partition(plant):
    return dict(plant.query("SELECT _partition, count(*) FROM imputed.etch GROUP BY ALL"))


@pytest.mark.soak
def test_only_the_selected_days_are_computed(dagster_plant):
    plant = dagster_plant.deliver(0, 1, 2, 3)
    plant.run("--from", day(1), "--to", day(2))
    assert sorted(plant.written_at()) == [day(1), day(2)]
    assert f"etch: {day(0)}, {day(3)} missing" in plant.bbgc("status")
    assert plant.rerun("--partition", day(3), "--partition", day(2)) == [day(3)]


@pytest.mark.parametrize(
    ("by", "arguments", "message"),
    [
        ("date", ["--partition", "3/3/2025"], "they are dates, written like 2025-03-03"),
        ("date", ["--partition", "2024-01-01"], "they run from 2025-03-03"),
        ("date", ["--from", day(2), "--to", day(1)], "The range is empty"),
        ("lot", ["--partition", "L00"], 'Did you mean "L0"?'),
        ("all", ["--partition", "L0"], 'the only one is "all"'),
    ],
)
def test_a_key_that_names_no_partition_is_bad_usage(plant, by, arguments, message):
    assert message in plant.configure(by).deliver(0).run(*arguments, code=2)


def test_a_bad_config_gives_one_message_and_leaves_the_warehouse_as_it_was(three_days):
    plant = three_days
    file = plant.warehouse.path
    before = file.read_bytes()
    plant.deliver(3)
    mistakes = {
        "colums = []": 'Did you mean "columns"?',
        'columns = ["powr"]': "powr",
        '[sources.oven]\nfiles = "oven*.csv"\nunit = "wafer"\ntime = "at"\n[steps.bake]\nsource = "oven"': "oven*.csv",
        '[[checks.steps.etch.expect]]\nname = "mine"\ntype = "expect_nothing"': "expect_nothing",
    }
    for extra, message in mistakes.items():
        output = plant.configure(extra=extra).run(code=2)
        assert message in output
        assert output.startswith("Error: ") and output.count("Error") == 1
        assert file.read_bytes() == before


def test_a_refused_file_stops_nothing_else(plant):
    plant.deliver(0).write("tools_1", tool_rows(1).drop(columns="wafer"))
    assert "tools_1.csv" in plant.run(code=1)
    assert units_by_partition(plant) == {day(0): WAFERS}
    assert "tools_1.csv" in plant.bbgc("status")
    assert "tools_1.csv" in plant.run(code=1)


def test_shift_days_daylight_saving_and_days_with_no_rows(plant):
    plant.configure(calendar='start = 2025-10-20\ntimezone = "Europe/Berlin"\nday_starts = "06:00"')
    hours = pd.date_range("2025-10-25 03:00", periods=27, freq="h", tz="UTC").append(
        pd.date_range("2025-10-28 12:00", periods=9, freq="h", tz="UTC")
    )
    rows = pd.concat(map(tool_rows, range(3))).assign(at=[moment.isoformat() for moment in hours])
    plant.write("tools_0", rows).run()
    assert units_by_partition(plant) == {"2025-10-24": 1, "2025-10-25": 25, "2025-10-26": 1, "2025-10-28": 9}
    assert plant.query("SELECT status, units FROM models.partitions WHERE partition = '2025-10-27'") == [("done", 0)]


def test_the_open_day_grows_and_the_future_is_reported(plant):
    now = dt.datetime.now(dt.UTC)
    began = now - dt.timedelta(hours=12)
    plant.configure(calendar=f'start = {began.date()}\nday_starts = "{began:%H:%M}"')
    rows = tool_rows(0).assign(at=[f"{now - dt.timedelta(minutes=WAFERS - n):%F %T}" for n in range(WAFERS)])
    plant.write("tools_0", rows[:8]).run()
    assert units_by_partition(plant) == {str(began.date()): 8}
    rows.loc[11, "at"] = f"{now + dt.timedelta(days=3):%F %T}"
    assert "in the future or outside the partitions" in plant.write("tools_0", rows).run()
    assert units_by_partition(plant) == {str(began.date()): 11}


@pytest.mark.soak
def test_lots_and_steps_may_have_any_name(dagster_plant):
    plant = dagster_plant.configure("lot").write("tools_0", tool_rows(0).assign(lot=[*LOTS, None]))
    plant.path.write_text(plant.path.read_text().replace("steps.etch", "steps.\"Ätzen/1 '*'\""), encoding="utf-8")
    plant.run("--partition", "a|b")
    assert plant.column("SELECT _partition FROM imputed.\"Ätzen/1 '*'\"") == ["a|b"]
    plant.run()
    found = plant.query("SELECT lot, _partition FROM imputed.\"Ätzen/1 '*'\" ORDER BY wafer")
    assert found == [*zip(LOTS, LOTS, strict=True), (None, "(no lot)")]


def test_a_step_without_time_or_partitions_has_one_fit(dagster_plant):
    plant = dagster_plant
    plant.path.write_text('[sources.etch]\nfiles = "in/tools_*.csv"\nunit = "wafer"')
    plant.deliver(0, 1).run()
    assert units_by_partition(plant) == {"all": 2 * WAFERS}
    assert plant.query("SELECT day, rows FROM models.fits") == [(None, 2 * WAFERS)]


def test_days_before_a_steps_first_reading_have_units_and_no_gaps(plant):
    plant.configure(metrology=True).deliver(1).write("tools_0", tool_rows(0)).run()
    found = plant.query("SELECT _partition, count(*), count(width) FROM imputed.cd GROUP BY ALL ORDER BY ALL")
    assert found == [(day(0), WAFERS, 0), (day(1), WAFERS, WAFERS)]
    assert plant.column("SELECT DISTINCT _partition FROM uncertainty.cd") == [day(1)]


def test_a_blocking_check_withholds_its_partition_alone(plant):
    plant.configure(extra='[checks.severity]\nmissing_rate = "block"').deliver(0, 1, 2).run()
    plant.write("tools_1", tool_rows(1).assign(flow=None))
    assert f"etch: {day(1)} blocked: missing_rate" in plant.run(code=1)
    assert units_by_partition(plant) == {day(0): WAFERS, day(2): WAFERS}
    assert day(1) not in plant.column("SELECT _partition FROM uncertainty.etch")
    assert f"etch: {day(1)} blocked" in plant.run(code=1)
    plant.deliver(1).run()
    assert day(1) in units_by_partition(plant)


@pytest.mark.soak
def test_an_interrupted_backfill_resumes(dagster_plant, finished_days, monkeypatch):
    plant = dagster_plant
    write = plant_run.write_batch

    def interrupted(config, warehouse, finished):
        if any(day(1) in each.keys for each in finished):
            raise KeyboardInterrupt
        return write(config, warehouse, finished)

    with monkeypatch.context() as patch:
        patch.setattr(plant_run, "_SECONDS_BETWEEN_WRITES", 0)
        patch.setattr(plant_run, "write_batch", interrupted)
        assert "Run it again" in plant.deliver(0, 1, 2).run(code=130)
    assert plant.rerun() == [day(1), day(2)]
    assert plant.everything() == finished_days.everything()

import pandas as pd
import pytest

from tests.plant import WAFERS, Plant, day, metrology_rows, tool_rows


def corrected(number, row=0):
    rows = tool_rows(number)
    rows.loc[row, "power"] = 930.5
    return rows


def test_a_correction_redoes_only_the_days_whose_fits_saw_it(plant):
    plant.configure(model="window = 6").deliver(0, 1, 2, 3).run()
    assert plant.write("tools_1", corrected(1, row=0)).rerun() == [day(1)]
    assert plant.write("tools_1", corrected(1, row=0).assign(flow=lambda rows: rows["flow"] + 1)).rerun() == [
        day(1),
        day(2),
    ]


def test_a_late_reading_replaces_its_estimate_which_goes_to_history(two_steps):
    plant = two_steps
    old = [row for row in plant.table("uncertainty.cd") if row["_partition"] == day(2)]
    began = plant.written_at("cd")[day(2)]
    plant.run("--force", "--partition", day(2))  # Which changes no estimate, and so not when it began to hold.
    etch = plant.written_at("etch")

    plant.write("metrology_9", pd.DataFrame({"wafer": ["W2-03"], "parameter": "width", "result": 45.25}))
    assert plant.rerun(step="cd") == [day(2)]
    assert plant.written_at("etch") == etch
    assert plant.query("SELECT width, _imputed FROM imputed.cd WHERE wafer = 'W2-03'") == [(45.25, [])]
    assert "W2-03" not in plant.column("SELECT wafer FROM uncertainty.cd")
    assert plant.table("history.cd", without=("_valid_from", "_valid_to", "_revised_at")) == old
    held = plant.query("SELECT DISTINCT epoch_us(_valid_from), epoch_us(_valid_to) FROM history.cd")
    assert held == [(began, plant.written_at("cd")[day(2)])]


def test_a_correction_upstream_makes_the_steps_after_it_stale(two_steps):
    plant = two_steps
    plant.write("tools_0", corrected(0)).run("--partition", day(2))
    status = plant.bbgc("status")
    assert f"etch: {day(0)} stale: its readings are new or corrected." in status
    assert f"cd: {day(0)}, {day(1)} stale: readings in its window or in an `after` step changed." in status
    assert plant.rerun(step="cd") == [day(0), day(1)]
    assert "Everything is up to date." in plant.bbgc("status")


def test_settings_make_partitions_stale_only_if_results_depend_on_them(three_days):
    plant = three_days
    assert "Nothing to compute" in plant.configure(compute="workers = 2", extra='[schedule]\nat = "03:00"').run()
    status = plant.configure(model="window = 12\nseed = 1").bbgc("status")
    assert "stale: the settings or the set of variables changed" in status
    assert plant.rerun() == [day(0), day(1), day(2)]


def test_an_upgrade_makes_nothing_stale_but_is_counted(three_days):
    plant = three_days
    with plant.warehouse.write() as con:
        con.execute("UPDATE models.partitions SET model_version = model_version - 1 WHERE partition = ?", [day(0)])
    assert plant.rerun() == []
    assert "1 partition from an older model version" in plant.bbgc("status")


@pytest.mark.soak
@pytest.mark.parametrize(("by", "column", "place"), [("date", "at", f"{day(1)} 23:00:00"), ("lot", "lot", "L3")])
def test_a_unit_that_moves_is_never_in_two_partitions(plant, by, column, place):
    plant.configure(by).deliver(0, 1).run()
    rows = tool_rows(0)
    rows.loc[1, column] = place
    new = place.split()[0]
    plant.write("tools_0", rows).run("--partition", new)
    for table in ("imputed.etch", "uncertainty.etch"):
        assert plant.column(f"SELECT _partition FROM {table} WHERE wafer = 'W0-01'") == [new]
    assert "one of its units moved" in plant.bbgc("status")


@pytest.mark.soak
def test_a_lot_that_loses_every_unit_leaves_no_row_behind(plant, tmp_path):
    plant.configure("lot").deliver(0).run()
    renamed = tool_rows(0).replace({"lot": {"L0": "L0.1"}})
    plant.write("tools_0", renamed).run()
    rebuilt = Plant(tmp_path / "rebuilt").configure("lot").write("tools_0", renamed)
    rebuilt.run()
    assert plant.everything() == rebuilt.everything()
    assert sorted(plant.written_at()) == ["L0.1", "L1"]


def test_changing_from_dates_to_lots_keeps_every_value(three_days):
    plant = three_days
    by_date = plant.results(without=["_partition"])
    plant.configure("lot").run()
    assert plant.results(without=["_partition"]) == by_date
    assert sorted(plant.written_at()) == ["L0", "L1", "L2", "L3", "L4", "L5"]
    assert plant.table("history.etch") == []


@pytest.mark.soak
def test_a_reading_of_an_unknown_wafer_waits_for_it(plant):
    plant.configure(metrology=True).deliver(0).write("metrology_1", metrology_rows(1)).run()
    assert "rejected (unmatched)" in plant.bbgc("status")
    plant.write("tools_1", tool_rows(1)).run()
    assert "rejected" not in plant.bbgc("status")
    assert plant.column(f"SELECT count(*) FROM imputed.cd WHERE _partition = '{day(1)}'") == [WAFERS]
    assert plant.column("SELECT _imputed FROM imputed.cd WHERE wafer = 'W1-02'") == [[]]

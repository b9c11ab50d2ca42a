"""What a step gets from those in `after`: readings and labels, between wafers and lots."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from fabdata.measured.inputs import load_inputs
from fabdata.planning.layout import lay_out
from fabdata.planning.remembered import plan_step
from fabdata.planning.staleness import StepState
from fabdata.planning.windows import read_windows
from fabdata.warehouse.model_tables import PartitionRecord
from fabfit.plant_run import StepWork, compute_steps
from tests.plant import day, tool_rows

BATHS = """{etch}
[sources.baths]
files = "in/baths.csv"
unit = "lot"
time = "at"

[steps.bath]
source = "baths"
{bath}
"""
LOTS = pd.DataFrame({"lot": ["L0", "L1"], "at": f"{day(0)} 22:00:00", "acid": [1.5, 2.5]})


def planned(plant, step):
    """The fingerprint and the predictors of the first day."""
    load_inputs(plant.config, plant.warehouse)
    with plant.warehouse.read() as con:
        layout = lay_out(con, plant.config, step)
        (window,) = read_windows(con, plant.config, layout, list(layout.fits)[:1])
        return plan_step(con, plant.config, step).partitions[day(0)].fingerprint, window.predictors


def test_each_wafer_gets_its_lots_readings(plant):
    plant.configure(extra=BATHS.format(etch='after = "bath"', bath="")).deliver(0).write("baths", LOTS)
    before, predictors = planned(plant, "etch")
    assert predictors["bath/acid"].tolist() == [1.5] * 6 + [2.5] * 6
    assert planned(plant.write("baths", LOTS.assign(acid=[1.5, 3.5])), "etch")[0] != before


def test_a_lot_gets_the_summaries_of_its_wafers_so_far(plant):
    plant.configure(model="min_readings = 1", extra=BATHS.format(etch="", bath='after = "etch"'))
    before, predictors = planned(plant.deliver(0).write("baths", LOTS), "bath")
    expected = tool_rows(0).groupby("lot")["power"].agg(["mean", "std"]).to_numpy()
    assert predictors[["etch/power_mean", "etch/power_sd"]].to_numpy() == pytest.approx(expected)

    after, unchanged = planned(plant.write("tools_1", tool_rows(1).assign(lot="L0")), "bath")
    assert after == before and np.array_equal(unchanged, predictors)
    assert planned(plant.write("tools_0", tool_rows(0).assign(flow=61.5)), "bath")[0] != before


def first_window(plant, step):
    load_inputs(plant.config, plant.warehouse)
    with plant.warehouse.read() as con:
        layout = lay_out(con, plant.config, step)
        return read_windows(con, plant.config, layout, list(layout.fits)[:1])[0]


def test_a_lot_gets_a_label_only_if_its_wafers_share_it(plant):
    plant.configure(extra=BATHS.format(etch="", bath='after = "etch"')).write("baths", LOTS)
    window = first_window(plant.write("tools_0", tool_rows(0).assign(tool=["A"] * 7 + ["B"] * 5)), "bath")
    assert window.earlier_labels["etch/tool"].fillna("none").tolist() == ["A", "none"]


def test_an_inherited_label_is_given_once(plant):
    assert list(first_window(plant.configure(metrology=True).deliver(0), "cd").groups) == ["tool", "lot"]


FILM = """
[sources.film]
files = "in/film.csv"
unit = "wafer"
time = "at"
groups = "tool"

[steps.film]
source = "film"
after = "etch"
"""


def film_rows(number):
    return tool_rows(number)[["wafer", "at"]].assign(tool="F1", thickness=np.arange(12.0))


def test_a_label_is_unknown_until_the_day_on_which_its_unit_passed(plant):
    etched = tool_rows(0)
    etched.loc[10:, "at"] = f"{day(1)} 08:00:00"
    plant.configure(extra=FILM).write("tools_0", etched).write("film", film_rows(0))
    groups = first_window(plant, "film").groups
    assert groups.fillna("none").to_dict("list") == {"tool": ["F1"] * 12, "etch/tool": ["A", "B"] * 5 + ["none"] * 2}


@pytest.mark.parametrize("step_size", [1.1, 10])
def test_a_thickness_that_follows_the_upstream_chamber_is_estimated_to_near_its_noise(plant, step_size):
    rng = np.random.default_rng(0)
    chamber = rng.integers(4, size=240)
    times = pd.date_range(f"{day(0)} 08:00", periods=240, freq="min")
    wafers = pd.DataFrame({"wafer": [f"W{number:03d}" for number in range(240)], "at": times})
    truth = 100 + step_size * np.array([0, 2, 3, 1])[chamber] + rng.normal(0, 0.2, 240)
    is_gap = np.arange(240) % 3 == 0
    plant.configure(model="", extra="estimate = false\n" + FILM)
    plant.write("tools_0", wafers.assign(lot="L0", tool=[f"C{at}" for at in chamber], power=rng.normal(size=240)))
    plant.write("film", wafers.assign(tool="F1", thickness=np.where(is_gap, np.nan, truth))).run()
    estimates = np.array(plant.column("SELECT thickness FROM imputed.film ORDER BY wafer"))
    assert np.sqrt(np.mean((estimates - truth)[is_gap] ** 2)) < 0.26


@pytest.mark.parametrize("number", [0, 1])
def test_an_after_step_that_matches_no_unit_is_an_error(plant, number):
    film = film_rows(number)
    plant.configure(extra="estimate = false\n" + FILM).deliver(0)
    plant.write("film", film.assign(wafer=film["wafer"].str.replace("-", "_")))
    load_inputs(plant.config, plant.warehouse)
    with plant.warehouse.read() as con:
        plan = plan_step(con, plant.config, "film")
    (batch,) = compute_steps(plant.config, plant.warehouse, [StepWork(plan, list(plan.partitions))])
    assert f'film has keys such as "W{number}_00", and etch such as "W0-00"' in str(batch.errors["film"])
    assert not batch.records
    why = str(batch.errors["film"])
    assert StepState(plan, {}).unfinished == {day(number): ("failed", why)}
    written = PartitionRecord(
        day(number), "done", "", str(plan.partitions[day(number)].fingerprint), 1, dt.datetime.min
    )
    assert StepState(plan, {day(number): written}).unfinished == {day(number): ("stale", why)}


def test_an_after_step_whose_files_are_behind_is_no_error(plant):
    plant.configure(extra=FILM).deliver(0).write("film", film_rows(1))
    load_inputs(plant.config, plant.warehouse)
    with plant.warehouse.read() as con:
        plan = plan_step(con, plant.config, "film")
        assert lay_out(con, plant.config, "film").after["etch"].matches.empty and not plan.broken_joins
    assert list(first_window(plant, "film").groups) == ["tool"]

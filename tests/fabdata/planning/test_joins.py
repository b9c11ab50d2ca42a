"""`after` between a step of wafers and a step of lots."""

import numpy as np
import pandas as pd
import pytest

from fabdata.measured.inputs import load_inputs
from fabdata.planning.plan import plan_step
from fabdata.planning.windows import read_windows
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
        plan = plan_step(con, plant.config, step)
        (window,) = read_windows(con, plant.config, plan, list(plan.fits)[:1])
    return plan.partitions[day(0)].fingerprint, window.predictors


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

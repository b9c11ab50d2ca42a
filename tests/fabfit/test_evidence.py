"""What a run stores and says about its own estimates, on a plant whose metrology is a day late."""

import numpy as np
import pandas as pd
import pytest

from tests.plant import Plant, day, metrology_rows

SPEC = "variables.width.spec = [41, 49]\n"


def wafers(number):
    """`width` follows `power`. On day 1 it is 5 higher for no cause that a sensor sees. Day 2 ends in a new regime."""
    rng = np.random.default_rng(number)
    cause = rng.normal(size=200).clip(-2.5, 2.5)
    cause[5] = 5 if number == 2 else 0
    flow = rng.normal(size=200)
    flow[-10:] += 7 * (number == 2)
    return pd.DataFrame(
        {
            "wafer": [f"W{number}-{wafer:03d}" for wafer in range(200)],
            "lot": [f"L{number}-{wafer // 10}" for wafer in range(200)],
            "at": pd.date_range(f"{day(number)} 01:00", periods=200, freq="5min"),
            "tool": ["A", "B"] * 100,
            "power": 900 + 9 * cause,
            "flow": 60 + flow,
            "result": 45 + cause + rng.normal(0, 0.2, 200) + 5 * (number == 1),
        }
    )


def deliver(plant, tools, metrology):
    plant.write(f"tools_{tools}", wafers(tools).drop(columns="result"))
    measured = wafers(metrology)[["wafer", "result"]].assign(parameter="width")
    return plant.write(f"metrology_{metrology}", measured[measured.index % 4 < 2])


@pytest.fixture(scope="module")
def first_nights(tmp_path_factory):
    """Days 0 to 2, of which only the first is measured."""
    plant = Plant(tmp_path_factory.mktemp("evidence")).configure(model="", metrology=True, extra=SPEC)
    plant.path.write_text(plant.path.read_text().replace('source = "tools"\n', 'source = "tools"\nestimate = false\n'))
    deliver(deliver(deliver(plant, 0, 0), 1, 0), 2, 0).run()
    return plant


def test_it_leads_with_the_simple_rule(first_nights):
    ((error, beats),) = first_nights.query("SELECT error_vs_simple, beats_simple FROM quality.recent_validation")
    assert error < 0.5 and beats
    assert first_nights.column("SELECT DISTINCT beats_simple FROM uncertainty.cd") == [True]
    (stored,) = first_nights.column(
        f"SELECT error_vs_simple FROM models.partitions WHERE partition = '{day(2)}' AND step = 'cd'"
    )
    assert f"cd: held-out error is {stored:.2f} of the simple rule's" in first_nights.bbgc("status")
    assert first_nights.column("SELECT DISTINCT arg_max(driver, share) FROM quality.drivers GROUP BY day") == [
        "etch/power"
    ]


def test_too_few_readings_are_not_given_a_number(two_steps):
    first = f"step = 'cd' AND partition = '{day(0)}'"
    assert two_steps.column(f"SELECT error_vs_simple FROM models.partitions WHERE {first}") == [None]
    assert two_steps.column(f"SELECT DISTINCT beats_simple FROM uncertainty.cd WHERE _partition = '{day(0)}'") == [None]


def test_units_to_measure_are_the_risky_and_then_the_novel_each_with_its_reasons(first_nights):
    units = first_nights.query(
        f"""SELECT unit, reason, novelty, moved_by[1], moved_by_values[1], moved_by_effects[1]
        FROM quality.units_to_measure WHERE partition = '{day(2)}' ORDER BY rank"""
    )
    unit, _, _, driver, value, effect = units[0]
    assert (unit, driver, value) == ("W2-005", "etch/power", 945) and effect > 2
    novel = {unit for unit, reason, novelty, *_ in units if reason == "novel" and novelty > 0.99}
    assert novel >= {f"W2-{wafer}" for wafer in range(190, 200)}


def test_late_readings_that_miss_their_intervals_are_an_alarm(first_nights, tmp_path):
    plant = first_nights.copy_to(tmp_path / "plant")
    estimates = plant.query(f"SELECT wafer, value, lower, upper FROM uncertainty.cd WHERE _partition = '{day(1)}'")
    deliver(plant, 2, 1).run()
    record = plant.query(
        "SELECT unit, estimate, lower, upper FROM quality.track_record WHERE estimated_at < measured_at"
    )
    assert len(record) == 100 and set(record) <= set(estimates)
    failed = "SELECT partition FROM quality.verdicts WHERE check_name = 'track_record' AND NOT passed ORDER BY 1"
    assert plant.column(failed) == [day(1), day(2)]
    assert "intervals of width held 0% of the 100 readings that came later" in plant.bbgc("status")
    plant.bbgc("report")
    page = (plant.folder / "report.html").read_text(encoding="utf-8")
    assert "Missed later readings" in page.partition('id="trust"')[2].partition("</ul>")[0]
    assert "L1-" in page.partition('id="hold"')[2].partition('id="measure"')[0]
    assert "<td>tool B</td>" in page


def test_the_record_follows_a_reading_that_is_corrected_or_withdrawn(two_steps):
    rows = metrology_rows(2)
    late = pd.DataFrame({"wafer": ["W2-01", "W2-03"], "parameter": "width", "result": [45.5, 44.5]})
    two_steps.write("metrology_2", pd.concat([rows, late])).run()
    first, _ = two_steps.table("quality.track_record", without=["step"])[::-1]
    assert (first["unit"], first["actual"]) == ("W2-01", 45.5)
    two_steps.write("metrology_2", pd.concat([rows, late[:1].assign(result=45.25)])).run()
    assert two_steps.table("quality.track_record", without=["step"]) == [first | {"actual": 45.25}]

"""What a fit sees: measured units from further back, later days with `hindsight`, or nothing at all."""

import numpy as np
import pytest

from fabdata.planning.staleness import step_state
from tests.plant import Plant, day, metrology_rows, tool_rows

REACHING = "window = 4\nwindow_readings = 14"


def stale(plant, step):
    with plant.warehouse.read() as con:
        return list(step_state(con, plant.config, step).unfinished)


@pytest.mark.soak
def test_a_fit_reaches_back_for_measured_units_and_equals_a_rebuild(plant, tmp_path):
    plant.configure(model=REACHING, metrology=True).deliver(0, 1, 2).run()
    # The day's 12 and the 4 before hold 8 measured units, so 6 more are fetched.
    assert plant.column("SELECT rows FROM models.fits WHERE step = 'cd' ORDER BY day") == [12, 20, 22]
    assert plant.column("SELECT DISTINCT rate FROM quality.missingness WHERE step = 'cd'") == [0.5]

    corrected = metrology_rows(0)
    corrected.iloc[0, -1] += 0.1
    assert plant.write("metrology_0", corrected).rerun(step="cd") == [day(0), day(1)]
    corrected.iloc[-1, -1] += 0.1
    assert plant.write("metrology_0", corrected).rerun(step="cd") == [day(0), day(1), day(2)]

    rebuilt = Plant(tmp_path / "rebuilt").configure(model=REACHING, metrology=True).deliver(0, 1, 2)
    rebuilt.write("metrology_0", corrected).run()
    assert plant.everything() == rebuilt.everything()


def test_results_from_before_fits_reached_back_are_not_stale(plant):
    """Such a version stored fingerprints of three parts, from a window of 2,000 units."""
    for number in range(3):
        rows = tool_rows(number)
        many = rows.loc[np.tile(rows.index, 175 if number == 1 else 1)]
        plant.write(f"tools_{number}", many.assign(wafer=[f"W{number}-{at:02d}" for at in range(len(many))]))
    plant.write("metrology_0", metrology_rows(0))
    plant.configure(model="window = 2000\nmin_readings = 9000", metrology=True).run()
    plant.configure(model="min_readings = 9000", metrology=True)
    assert stale(plant, "cd") == [day(2)]
    with plant.warehouse.write() as con:
        con.execute("UPDATE models.partitions SET fingerprint = regexp_replace(fingerprint, '-[0-9a-f]*$', '')")
    assert stale(plant, "cd") == stale(plant, "etch") == []


@pytest.mark.soak
def test_hindsight_is_one_fit_that_sees_later_days(plant):
    plant.configure(model="hindsight = true", metrology=True, extra="variables.width.spec = [44, 46]\n")
    plant.write("tools_0", tool_rows(0)).deliver(1).run()
    assert plant.query("SELECT day::VARCHAR, rows FROM models.fits WHERE step = 'cd'") == [(day(1), 24)]
    assert plant.query("SELECT count(*), count(width) FROM imputed.cd") == [(24, 24)]
    for query in (
        "SELECT DISTINCT day FROM quality.missingness",
        "SELECT period_start FROM quality.ppk WHERE period = 'day'",
    ):
        assert sorted(map(str, plant.column(query))) == [day(0), day(1)]
    assert plant.deliver(2).rerun(step="cd") == [day(0), day(1), day(2)]
    assert plant.query("SELECT day::VARCHAR FROM models.fits WHERE step = 'cd'") == [(day(2),)]
    plant.bbgc("report")


def test_a_step_that_is_not_estimated_still_informs_and_is_checked(two_steps):
    before = two_steps.table("imputed.cd")
    text = two_steps.path.read_text()
    two_steps.path.write_text(text.replace('source = "tools"\n', 'source = "tools"\nestimate = false\n'))
    assert two_steps.rerun() == [day(0), day(1), day(2)]
    assert two_steps.query("SELECT count(*), count(power) FROM imputed.etch") == [(36, 30)]
    assert two_steps.query("SELECT DISTINCT status, value FROM uncertainty.etch") == [("not_estimated", None)]
    assert two_steps.query("FROM models.fits WHERE step = 'etch'") == []
    assert two_steps.column("SELECT count(*) FROM quality.verdicts WHERE step = 'etch' AND check_name = 'ranges'") == [
        3
    ]
    assert two_steps.table("imputed.cd") == before
    two_steps.bbgc("report")
    assert "Turned off" in (two_steps.folder / "report.html").read_text(encoding="utf-8")

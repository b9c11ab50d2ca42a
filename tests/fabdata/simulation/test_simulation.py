import numpy as np
import pandas as pd
import pytest

from fabdata.config import load_config
from fabdata.simulation import simulate_fab
from fabdata.simulation.exports import is_simulated


@pytest.fixture(scope="module")
def fab():
    return simulate_fab()


def test_it_looks_like_a_fab(fab):
    etch = fab.exports["etch"]
    assert set(etch.groupby("lot").size()) == {25}
    assert etch["tool"].nunique() == 3
    measured = fab.exports["metrology"].groupby("lot")
    assert set(measured["wafer"].nunique()) == {7}
    assert 0.5 < len(measured) / etch["lot"].nunique() < 0.85
    assert set((measured["started_at"].min() - etch.groupby("lot")["started_at"].min()).dropna().dt.days) == {3}
    assert set(fab.exports["inspection"]["defect_grade"]) == {0, 1, 2, 3, 4}
    assert etch.filter(like="etch_").isna().groupby(etch["lot"]).all().any(axis=None), "no outage lasts a whole lot"


def test_the_exported_readings_are_the_truth_but_for_a_few_slips(fab):
    exported = fab.exports["metrology"].pivot(index=["lot", "wafer"], columns="parameter", values="result")
    ratios = (exported / fab.truth["cd"].loc[exported.index, exported.columns]).to_numpy()
    assert set(ratios.round(3).flat) == {0.1, 1}
    assert (ratios != 1).sum() < 12


def test_the_samples_of_the_trace_have_the_true_statistics(fab):
    samples = fab.exports["deposition"].set_index(["lot", "wafer"])["dep_pressure"]
    readings = pd.to_numeric(samples, errors="coerce").where(lambda values: values > 0).dropna()
    found = readings.groupby(["lot", "wafer"]).agg(["mean", "std"])
    assert len(found) > 800
    truth = fab.truth["deposition"].loc[found.index, ["dep_pressure_mean", "dep_pressure_sd"]]
    np.testing.assert_allclose(found, truth, atol=1e-5)


def test_a_longer_history_begins_with_the_shorter_one(fab):
    shorter = simulate_fab(days=3).exports["etch"]
    pd.testing.assert_frame_equal(shorter, fab.exports["etch"].iloc[: len(shorter)])


def test_an_edited_demo_is_no_longer_taken_for_ours(fab, tmp_path):
    path = fab.write_config(tmp_path)
    assert load_config(path).step_order == ("deposition", "bath", "etch", "cd", "inspection")
    assert is_simulated(tmp_path)
    path.write_text(path.read_text().replace("[42.5, 47.5]", "[42, 48]"))
    assert not is_simulated(tmp_path)

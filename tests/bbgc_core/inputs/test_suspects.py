"""A gross error is set aside and moves nothing. A real excursion is kept."""

import numpy as np
import pandas as pd
import pytest

from bbgc_core import impute
from bbgc_core.inputs.context import Context
from bbgc_core.inputs.suspects import find_suspects
from tests.bbgc_core.fab import step


def suspects_of(values, groups=None, strata=None):
    values = np.asarray(values, float).reshape(len(values), -1)
    context = Context.of(np.arange(len(values)), groups, pd.RangeIndex(len(values)))
    found = find_suspects(values, np.zeros(len(values), int) if strata is None else np.asarray(strata), context)
    return set(zip(found.rows.tolist(), found.columns.tolist(), strict=True))


def test_gross_errors_move_nothing_and_stay_as_they_were_read():
    fab = step(targets=(40, 100, 250))
    clean = fab.impute()
    read = fab.table.index[fab.table["y"].notna()]
    fab.table.loc[read[5], "y"] *= 10
    fab.table.loc[read[40], "y"] = 9999
    fab.table.loc[read[90], "y"] /= 10
    fab.table.loc[[read[7], 300, 301], "s1"] = 0
    fab.table.loc[500, "s4"] = 85.25
    post = fab.impute()
    cells = [(read[5], "y"), (read[40], "y"), (read[90], "y"), (read[7], "s1"), (300, "s1"), (301, "s1"), (500, "s4")]
    assert set(post.suspect.stack().loc[lambda flags: flags].index) == set(cells)
    assert all(post.completed.loc[cell] == fab.table.loc[cell] for cell in cells)

    gaps = fab.table["y"].isna()
    assert np.sqrt(np.mean(((post.mean - clean.mean) / clean.sd)["y"][gaps] ** 2)) < 0.15
    assert (post.sd / clean.sd)["y"][gaps].mean() == pytest.approx(1, abs=0.05)
    assert not set(post.held_out["row"]) & {read[5], read[40], read[90]}
    listed = post.suspect_readings.set_index(["row", "variable"]).loc[read[40], "y"]
    assert listed["value"] == 9999
    assert listed["lower"] < listed["expected"] < listed["upper"]
    assert listed["expected"] == pytest.approx(fab.truth[read[40]], rel=0.03)


def test_an_excursion_of_one_wafer_that_its_sensors_show_is_kept_and_another_is_estimated():
    push = np.zeros(800)
    push[[200, 600]] = 25
    fab = step(push=push)
    fab.table.loc[[200, 600], "y"] = [fab.truth[200], np.nan]
    post = fab.impute()
    assert not post.suspect.any(axis=None)
    assert post.mean["y"][600] - 100 == pytest.approx(fab.truth[600] - 100, rel=0.3)


def test_a_shift_that_persists_on_one_tool_is_kept_though_no_sensor_shows_it(rng):
    tool = np.arange(600) % 6
    values = 100 + rng.normal(size=600) + 30 * ((tool == 2) & (np.arange(600) > 575))
    assert not suspects_of(values, tool)
    assert len(suspects_of(values)) == 4
    assert len(suspects_of(np.where(values > 120, values * 28, values), tool)) == 4


def test_a_slip_is_found_in_a_product_of_two_readings(rng):
    strata = np.repeat([0, 1, 2], [50, 50, 2])
    values = np.array([40, 90, 150])[strata] * (1 + rng.normal(size=102) / 100)
    for factor in (10, 0.1):
        assert suspects_of(values * np.where(np.arange(102) == 100, factor, 1), strata=strata) == {(100, 0)}


def test_a_code_is_no_level_of_a_grade_and_does_not_make_it_negative(rng):
    grades = rng.integers(1, 4, 200).astype(float)
    grades[[3, 60]] = 9999, -999
    grades[100:140] = np.nan
    post = impute(grades)
    assert np.flatnonzero(post.suspect).tolist() == [3, 60]
    assert set(np.concatenate([end[100:140] for end in post.interval(0.9999)])) == {1, 3}


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: 100 + rng.normal(size=shape),
        lambda rng, shape: rng.lognormal(0, 1.5, shape),
        lambda rng, shape: rng.standard_t(3, shape),
        lambda rng, shape: rng.poisson(0.1, shape),
        lambda rng, shape: rng.random(shape) < 0.98,
        lambda rng, shape: rng.exponential(size=shape) * (rng.random(shape) < 0.1),
    ],
)
@pytest.mark.parametrize("n", [12, 500])
def test_clean_readings_are_hardly_ever_flagged(draw, n, rng):
    flagged = sum(len(suspects_of(draw(rng, (n, 1)))) for _ in range(200))
    assert flagged <= 6


def test_the_papers_model_sets_nothing_aside(rng):
    values = np.r_[100 + rng.normal(size=50), 9999, np.nan]
    assert not impute(values, model="paper").suspect.any()
    assert impute(values).suspect.sum() == 1

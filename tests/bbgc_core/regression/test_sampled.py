"""The regression finds what was planted for it, through `impute`."""

import numpy as np
import pandas as pd
import pytest

from bbgc_core import impute
from tests.bbgc_core.fab import step


def error_and_coverage(x, truth, measured, **options):
    post = impute(np.c_[np.where(measured, truth, np.nan), x], columns=[0], n_jobs=1, **options)
    lower, upper = (end[:, 0] for end in post.interval(0.9))
    error = np.sqrt(np.mean((post.mean[:, 0] - truth)[~measured] ** 2))
    return error, np.mean(((lower <= truth) & (truth <= upper))[~measured])


def test_five_sensors_are_picked_out_of_a_hundred_and_fifty(rng):
    x = rng.normal(size=(700, 150))
    error, coverage = error_and_coverage(x, x[:, :5].sum(axis=1) + 0.5 * rng.normal(size=700), rng.random(700) < 0.3)
    assert error < 0.62
    assert 0.85 < coverage < 0.96


def test_a_response_may_bend_and_differ_by_tool(rng):
    x, tool = rng.normal(size=(900, 4)), np.arange(900) % 3
    truth = x[:, 0] * (tool + 0.5) + 0.5 * x[:, 0] ** 2 + 0.2 * rng.normal(size=900)
    error, coverage = error_and_coverage(x, truth, rng.random(900) < 0.25, groups=tool)
    assert error < 0.27
    assert 0.85 < coverage < 0.96


def test_unmeasured_lots_are_estimated_with_the_slopes_of_the_measured_ones():
    fab = step(measured=1)
    fab.table["y"] = fab.table["y"].where(fab.groups["lot"] % 8 == 7)
    post = fab.impute()
    assert fab.percent_error(post) < 0.27
    assert 0.85 < fab.coverage(post) < 0.97


def test_a_unit_whose_sensors_are_missing_gets_a_wider_interval():
    fab = step()
    blind = fab.table.index % 7 == 0
    fab.table.loc[blind, "s0":"s5"] = np.nan
    post, gaps = fab.impute(), fab.table["y"].isna()
    assert post.sd["y"][gaps & blind].mean() == pytest.approx(1, abs=0.2)
    assert post.sd["y"][gaps & ~blind].mean() == pytest.approx(0.23, abs=0.05)


def test_levels_and_censored_readings(rng):
    x = rng.normal(size=(800, 3))
    latent, measured = x[:, 0] + 0.2 * rng.normal(size=800), rng.random(800) < 0.25
    grade = np.digitize(latent, [-0.5, 0.8]) * 5.0
    over = measured & (latent > 0.7)
    table = pd.DataFrame({"grade": grade, "y": latent}).where(pd.Series(measured), axis=0).join(pd.DataFrame(x))
    table.loc[over, "y"] = np.nan
    lower = np.where(np.outer(over, table.columns == "y"), 0.7, np.nan)
    post = impute(table, censored=(lower, None), n_jobs=1)
    assert (post.weights.loc[["grade", "y"]].filter(like="regression").sum(axis=1) > 0.5).all()
    assert (post.completed["grade"] == grade)[~measured].mean() > 0.85
    assert set(post.sample(1)[0]["grade"]) == {0, 5, 10}
    assert post.interval(0.99)[0]["y"][over].min() >= 0.7
    high = ~measured & (x[:, 0] > 1)
    assert post.mean["y"][high].mean() == pytest.approx(latent[high].mean(), abs=0.15)


def test_a_site_that_was_measured_corrects_the_one_that_was_not(rng):
    x, unseen = rng.normal(size=(900, 2)), rng.normal(size=900)
    truth = (x[:, :1] + unseen[:, None] + 0.1 * rng.normal(size=(900, 2))).round(4)
    table = np.c_[np.where(rng.random((900, 1)) < 0.3, truth, np.nan), x]
    lost = ~np.isnan(table[:, 0]) & (np.arange(900) % 8 == 0)
    table[lost, 1] = np.nan
    post = impute(table, n_jobs=1)
    assert np.sqrt(np.mean((post.mean[lost, 1] - truth[lost, 1]) ** 2)) < 0.3
    assert post.sd[lost, 1].mean() < 0.4


def test_another_seed_hardly_moves_an_estimate():
    fab = step(targets=(50, 120))
    one, other = fab.impute(random_state=1), fab.impute(random_state=2)
    assert np.sqrt(np.mean(((one.mean - other.mean) / one.sd)["y"][fab.table["y"].isna()] ** 2)) < 0.1


def test_a_sensor_that_only_a_small_product_has_informs_that_product(rng):
    product = (np.arange(1000) % 5 == 0).astype(int)
    x = rng.normal(size=(1000, 2))
    truth = 50 + 30 * product + np.where(product, x[:, 1], x[:, 0]) + 0.2 * rng.normal(size=1000)
    x[np.arange(1000), 1 - product] = np.nan
    error, _ = error_and_coverage(x, truth, rng.random(1000) < 0.3, groups=product)
    assert error < 0.25

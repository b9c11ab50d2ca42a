"""Each product has its own level and spread, and all share the physics."""

import numpy as np
import pandas as pd
import pytest

from bbgc_core import Posterior, impute
from bbgc_core.inputs.levels import StratumLevels
from tests.bbgc_core.fab import step

TARGETS = (30, 55, 90, 140, 210, 300)


def test_six_products_are_estimated_as_well_as_one():
    fab = step(targets=TARGETS)
    post = fab.impute()
    assert post.strata == ["product"]
    assert fab.percent_error(post) < 0.26
    assert 0.86 < fab.coverage(post) < 0.95
    assert not post.unread_strata.any(axis=None)


def test_the_chains_work_within_strata_too(rng):
    fab = step(targets=TARGETS, measured=1)
    whole = fab.table
    fab.table = whole.mask(rng.random(fab.table.shape) < 0.3)
    post = fab.impute(columns=None)
    assert "regression" not in post.weights
    assert fab.percent_error(post) < 0.36
    lower, upper = post.interval(0.9)
    assert 0.87 < ((lower <= whole) & (whole <= upper)).to_numpy()[fab.table.isna()].mean() < 0.93


def test_neither_a_lot_nor_a_tool_with_a_small_bias_is_a_stratum(rng):
    fab = step()
    fab.table["y"] += 3 * rng.normal(size=80)[fab.groups["lot"]] + 0.5 * fab.groups["tool"]
    assert fab.impute().strata == []


def test_strata_can_be_named_switched_off_and_kept_from_the_lot():
    fab = step(n=200, targets=(30, 300))
    assert fab.impute(strata=["tool", "product"]).strata == ["tool", "product"]
    assert fab.impute(strata=[]).strata == []
    assert "product" not in fab.impute(lot="product").strata
    with pytest.raises(ValueError, match=r"`strata` names 'produkt', .* Did you mean 'product'"):
        fab.impute(strata=["produkt"])


@pytest.fixture
def new_product():
    """The last 60 wafers are of a product that has no reading yet."""
    fab = step(targets=(*TARGETS, 170), product=np.r_[np.arange(740) // 10 % 6, [6] * 60])
    fab.table.loc[740:, "y"] = np.nan
    return fab


def test_a_product_with_no_reading_is_not_invented(new_product, tmp_path):
    post, new = new_product.impute(), np.arange(800) >= 740
    np.testing.assert_array_equal(post.unread_strata["y"], new)
    assert post.sd["y"][new].min() > 0.8 * np.std(TARGETS)
    assert new_product.coverage(post, new) == 1
    assert np.std([table["y"][new].mean() for table in post.sample(20)]) > 0.5 * np.std(TARGETS)
    post.save(tmp_path / "fit")
    loaded = Posterior.load(tmp_path / "fit")
    assert loaded.strata == ["product"]
    pd.testing.assert_frame_equal(loaded.unread_strata, post.unread_strata)
    pd.testing.assert_frame_equal(loaded.sd, post.sd)


def test_three_readings_are_enough_for_a_new_product(new_product):
    new_product.table.loc[[745, 760, 790], "y"] = new_product.truth
    rest = new_product.table["y"].isna() & (np.arange(800) >= 740)
    post = new_product.impute()
    assert new_product.percent_error(post, rest) < 0.36
    assert new_product.coverage(post, rest) > 0.8


@pytest.mark.parametrize("others", [[0], [0, 1]])
def test_a_sensor_that_a_product_never_has_is_not_filled_from_the_others(others, rng):
    fab = step(n=300, targets=(50, 100, 200), measured=1)
    has = fab.groups["product"].isin(others)
    fab.table["gas"] = (20 + rng.normal(size=300)) * np.where(has, 1, np.nan)
    np.testing.assert_array_equal(fab.impute(columns=["gas"]).unread_strata["gas"], ~has)


def test_a_setting_that_never_varied_is_still_unknown_for_another_product():
    table = pd.DataFrame({"setting": [5.5] * 40 + [np.nan] * 10})
    post = impute(table, groups=pd.DataFrame({"product": [0] * 40 + [1] * 10}), strata=["product"])
    assert post.sd["setting"][40:].min() > 1


@pytest.mark.parametrize("in_proportion", [False, True])
def test_a_small_stratum_takes_its_spread_from_the_trend_of_the_others(in_proportion, rng):
    stratum = np.repeat([0, 1, 2, 3], [200, 200, 200, 2])
    level = np.array([10.0, 40, 90, 400])
    spread = level / 100 if in_proportion else np.full(4, 0.3)
    values = level[stratum] + spread[stratum] * rng.normal(size=602)
    found = StratumLevels.fit(values[:, None], stratum, np.arange(602), np.zeros(1, bool))
    np.testing.assert_allclose(found.spread[:, 0], spread, rtol=0.2)
    np.testing.assert_allclose(found.level[:, 0], level, rtol=0.02)

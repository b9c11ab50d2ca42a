"""What a fit says of itself: its error against the simple rule, how novel each unit is, and what it leans on."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bbgc_core import impute
from tests.bbgc_core.fab import step


def test_the_simple_rule_is_the_median_plus_the_ewma_of_each_tools_earlier_deviations(rng):
    tool = rng.integers(3, size=400)
    y = pd.Series(50 + 0.7 * tool + 0.2 * rng.normal(size=400)).where(rng.random(400) < 0.3)
    post = impute(y, np.arange(400), tool, strata=[])
    bias = (y - y.median()).groupby(tool).transform(lambda own: own.ewm(alpha=0.2, ignore_na=True).mean().ffill())
    np.testing.assert_allclose(post.simple[y.isna()], (y.median() + bias.fillna(0))[y.isna()])


@pytest.mark.parametrize("model", ["auto", "paper"])
def test_knowing_only_the_product_beats_the_mean_but_not_the_simple_rule(model, rng):
    fab = step(targets=(30, 100, 300))
    fab.table["y"] = fab.table["y"] * 0 + np.array([30, 100, 300])[fab.groups["product"]] + rng.normal(size=800)
    fab.table.loc[:, "s0":"s5"] = fab.groups["product"].to_numpy()[:, None] * 20 + rng.normal(size=(800, 6))
    scores = fab.impute(model=model).validation.loc["y"]
    assert scores["beats_mean"]
    assert not scores["beats_simple"]
    assert scores["error_vs_simple"] > 0.95


def test_the_claim_holds_for_late_results_with_a_code_among_them(rng):
    fab = step(n=1500)
    drift = np.cumsum(rng.normal(0, 0.05, 1500))
    fab.truth += drift
    fab.table["y"] = (fab.table["y"] + drift).where(fab.table.index < 1400)
    fab.table.loc[fab.table["y"].first_valid_index(), "y"] = 9999
    claimed = fab.impute(rows=np.arange(1500) >= 1400).validation.loc["y"]
    between_readings = fab.impute(rows=np.arange(1500) < 1400).validation.loc["y"]
    assert claimed["beats_simple"]
    assert claimed["error_vs_simple"] > 1.25 * between_readings["error_vs_simple"]


def test_with_too_few_readings_no_number_is_claimed():
    scores = step(n=200, measured=0.04).impute().validation.loc["y"]
    assert 0 < scores["cells"] < 10
    assert np.isnan(scores["error_vs_simple"])
    assert scores["beats_simple"] is pd.NA


@pytest.fixture(scope="module")
def shifted():
    """One tool's last wafers are 6 sd off and unmeasured, and only 6 sensors of 106 matter."""
    far = (np.arange(1000) >= 900) & (np.arange(1000) % 3 == 0)
    fab = step(n=1000, push=6.0 * far)
    fab.table.loc[far, "y"] = np.nan
    fab.table = fab.table.join(pd.DataFrame(np.random.default_rng(1).normal(size=(1000, 100))).add_prefix("idle"))
    return fab, far, fab.impute()


def test_novelty_is_uniform_on_ordinary_units_and_high_on_a_shifted_tool(shifted):
    fab, far, post = shifted
    ordinary = fab.table["y"].isna() & ~far
    assert stats.kstest(post.novelty[ordinary], "uniform").statistic < 0.11
    assert post.novelty[far].mean() > 0.99
    assert post.sd["y"][far].mean() > 1.5 * post.sd["y"][ordinary].mean()
    assert fab.coverage(post, far) > 0.85


def test_drivers_are_the_sensors_that_matter(shifted):
    _, far, post = shifted
    drivers = post.drivers.query("variable == 'y'")
    assert all(name.startswith("s") for name in drivers["driver"][:4])
    assert drivers["share"].is_monotonic_decreasing
    assert 0.9 < drivers["share"].sum() <= 1 + 1e-9
    reasons = post.reasons(far, count=2)
    assert len(reasons) == 2 * far.sum()
    assert set(reasons["driver"]) <= {"s0", "s1", "s2", "s3"}
    assert (reasons["effect"] > 0).all()


def test_scattered_gaps_have_drivers_reasons_and_novelty_too(rng):
    time, tool = np.arange(900), np.arange(900) % 3
    x = rng.normal(size=(900, 5))
    x[-1, 1:] = 7
    table = pd.DataFrame(x, columns=list("abcde"))
    table["a"] = 10 * (x[:, 1] + 0.8 * tool + 1.2 * np.sin(time / 50) + 0.2 * x[:, 0])
    table = table.mask((rng.random(table.shape) < 0.15) & (time < 899)[:, None])
    table.loc[899, "a"] = np.nan
    post = impute(table, time, pd.DataFrame({"tool": tool}), rows=time >= 800, strata=[])
    shares = post.drivers.query("variable == 'a'").set_index("driver")["share"]
    np.testing.assert_allclose(shares[["b", "tool", "time"]], np.array([1, 0.43, 0.72]) / 2.15, atol=0.1)
    reasons = post.reasons(np.arange(800, 899), count=1).query("variable == 'a'")
    reasons = reasons[table["b"].notna()[reasons["row"]].to_numpy() & (reasons["effect"].abs() > 2)]
    assert set(reasons["driver"]) == {"b"}
    np.testing.assert_allclose(reasons["effect"], 10 * reasons["value"], atol=4)
    assert post.novelty[899] == 1
    assert 0.35 < post.novelty[800:899].mean() < 0.65

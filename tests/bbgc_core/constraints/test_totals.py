import numpy as np
import pandas as pd
import pytest

from bbgc_core import impute
from bbgc_core.constraints.total_search import find_totals
from bbgc_core.inputs import arguments
from bbgc_core.inputs.context import Context
from bbgc_core.inputs.problem import Settings
from bbgc_core.inputs.tables import GivenTable

N = 900


def totals_in(table, time, groups=None):
    given = GivenTable.of(table)
    problem, _ = arguments.problem_of(given, Context.of(time, groups, given.frame.index), Settings("auto", 0), 1)
    return find_totals(problem)


@pytest.fixture(scope="module")
def line():
    rng = np.random.default_rng(2)
    tool = pd.Series(rng.choice(["A", "B", "C"], N))
    hours = rng.exponential(1, N)
    truth = pd.DataFrame(
        {
            "energy": (hours * rng.gamma(20, 1, N)).cumsum().round(1),
            "rf_hours": pd.Series(rng.gamma(2, 1, N)).groupby(tool).cumsum().round(2) + tool.map(ord) * 500,
            "stock": 9000.0 - rng.poisson(3, N).cumsum(),
            "pad": pd.Series(rng.gamma(3, 1, N)).groupby(np.arange(N) // 130).cumsum().round(2),
        }
    )
    table = truth.mask(rng.random(truth.shape) < 0.25)
    table.iloc[[*range(4), *range(300, 330), *range(N - 6, N)]] = np.nan
    shuffled = rng.permutation(N)
    post = impute(table.iloc[shuffled], time=hours.cumsum()[shuffled], groups=tool.iloc[shuffled])
    return truth, table, tool, post


def test_estimates_draws_and_interval_ends_never_turn_back(line):
    _, table, tool, post = line
    for filled in (post.completed, post.median, *post.sample(3)):
        filled = filled.sort_index()
        assert filled["energy"].diff().min() >= 0
        assert filled["rf_hours"].groupby(tool).diff().min() >= 0
        assert filled["stock"].diff().max() <= 0
        assert (filled["stock"] % 1 == 0).all()
    lower, upper = (end.sort_index() for end in post.interval(0.99))
    for name in ("energy", "pad"):
        before = table[name].ffill()
        after = table[name].bfill()
        assert not ((lower[name] < before) | (upper[name] > after))[before <= after].any()


def test_they_are_close_and_cover(line):
    truth, table, _, post = line
    lower, upper = (end.sort_index() for end in post.interval())
    coverage = ((lower <= truth) & (truth <= upper)).where(table.isna()).astype(float).mean()
    assert coverage.between(0.82, 0.99).all(), coverage
    error = (post.completed - truth).abs().where(table.isna()).mean()
    assert error["energy"] < 0.5 * (table.interpolate() - truth).abs().where(table.isna()).mean()["energy"]
    assert error["rf_hours"] < 2
    assert post.validation["beats_simple"].all()


def test_rows_of_one_day_lie_between_the_days_around_them(rng):
    day = np.arange(300) // 10
    order = np.lexsort((rng.random(300), day))
    table = pd.DataFrame({"total": rng.gamma(2, 1, 300).cumsum()[order]}).mask(rng.random((300, 1)) < 0.2)
    [total] = totals_in(table, day)
    bridges = total.bridges(table["total"].to_numpy())
    inner = (day[bridges.rows] > 0) & (day[bridges.rows] < 29)
    by_day = table["total"].groupby(day)
    np.testing.assert_array_equal(bridges.start[inner], by_day.max()[day[bridges.rows[inner]] - 1])
    np.testing.assert_array_equal(bridges.end[inner], by_day.min()[day[bridges.rows[inner]] + 1])


@pytest.mark.parametrize("wild", [0, 700])
def test_a_lone_wild_reading_is_no_neighbour(rng, wild):
    total = 10 + rng.gamma(2, 1, 200).cumsum()
    total[[100, 101]] = wild, np.nan
    [found] = totals_in(total, np.arange(200))
    assert found.bridges(total).start.tolist() == [total[99]]


def test_short_series_walks_and_noisy_trends_are_no_totals(rng):
    for n in (6, 10, 14, 30, 200):
        time = np.arange(n)
        walks = rng.normal(size=(n, 30)).cumsum(axis=0)
        trends = time[:, None] + rng.normal(0, 3, (n, 10))
        waves = np.sin(time[:, None] / 3 + rng.random(5))
        events = rng.poisson(0.2, (n, 10))
        table = pd.DataFrame(np.hstack([walks, trends, waves, events])).mask(rng.random((n, 55)) < 0.15)
        assert totals_in(table, time, {"tool": time % 2, "lot": time // 3}) == []


def test_without_a_time_only_the_gaps_between_readings_follow_the_rows_order(rng):
    total = rng.gamma(2, 1, 60).cumsum()
    total[[20, 58, 59]] = np.nan
    [found] = totals_in(total, None)
    assert found.bridges(total).rows.tolist() == [20]

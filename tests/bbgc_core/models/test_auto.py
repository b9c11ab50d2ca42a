"""Each structure finds what was planted for it, and the weighted model is honest about what it cannot know."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from bbgc_core import impute


@pytest.fixture
def chains_alone(monkeypatch):
    """Leaves out the regression, which would otherwise take the sampled columns."""
    monkeypatch.setattr("bbgc_core.models.regressions.sampled_sets", lambda *_: [])


def outcome(truth, hidden, **options):
    """The posterior, its RMSE and its coverage."""
    post = impute(np.where(hidden, np.nan, truth), n_jobs=1, **options)
    lower, upper = post.interval(0.9)
    error = np.sqrt(np.mean((post.mean - truth)[hidden] ** 2))
    return post, error, np.mean(((lower <= truth) & (truth <= upper))[hidden])


def test_drift_comes_close_to_the_exact_smoother_with_rows_in_any_order(rng, chains_alone):
    time = np.round(rng.uniform(0, 300, 600))
    covariance = np.exp(-np.abs(time[:, None] - time) / 20) + 0.2 * np.eye(600)
    truth = np.linalg.cholesky(covariance) @ rng.normal(size=(600, 8))
    gone = rng.random(600) < 0.4
    exact = covariance[gone][:, ~gone] @ np.linalg.solve(covariance[~gone][:, ~gone], truth[~gone])
    stamps = pd.Timestamp("2026-03-01", tz="Europe/Berlin") + pd.to_timedelta(time, "h")
    post, error, covered = outcome(truth, np.outer(gone, [True] * 8), time=stamps)
    assert error < 1.07 * np.sqrt(np.mean((exact - truth[gone]) ** 2))
    assert 0.86 < covered < 0.94
    assert post.diagnostics.weights["drift"] > 0.7


def test_groups_shift_estimates_and_unseen_or_empty_labels_are_less_sure(rng):
    lot = np.arange(800) // 20
    truth = rng.normal(size=(40, 3))[lot] + 0.3 * rng.normal(size=(800, 3))
    labels = np.where(np.arange(800) % 50 == 0, None, lot.astype(str))
    hidden, unknown = (rng.random(800) < 0.3) | (lot >= 37), (lot >= 37) | pd.isna(labels)
    post, _, _ = outcome(truth, np.outer(hidden, [True] * 3), groups=labels)
    assert np.sqrt(np.mean((post.mean - truth)[hidden & ~unknown] ** 2)) < 0.35
    assert post.sd[hidden & ~unknown].mean() < 0.4 < 0.8 < post.sd[hidden & unknown].mean()


def test_each_tool_may_drift_its_own_way(rng):
    tool, paths = rng.integers(2, size=800), lfilter([0.14], [1, -0.99], rng.normal(size=(800, 3)), axis=0)
    truth = paths * (2 * tool[:, None] - 1) + 0.3 * rng.normal(size=(800, 3))
    assert outcome(truth, rng.random(truth.shape) < 0.3, time=np.arange(800), groups=tool)[1] < 0.42


def test_regimes_with_opposite_relations(rng, chains_alone):
    regime, x = rng.choice([-1, 1], 800), rng.normal(size=800)
    truth = np.c_[x, 3 * regime + 0.3 * rng.normal(size=800), regime * x + 0.2 * rng.normal(size=800)]
    post, error, _ = outcome(truth, np.outer(rng.random(800) < 0.3, [False, False, True]))
    assert error < 0.3
    assert post.weights.loc[2, "mixture"] > 0.8


@pytest.mark.soak
def test_a_wide_table_of_few_factors(rng):
    truth = rng.normal(size=(120, 4)) @ rng.normal(size=(4, 260)) + rng.normal(size=(120, 260))
    post, error, covered = outcome(truth, rng.random(truth.shape) < 0.2, max_iterations=20)
    assert error < 1.1
    assert 0.87 < covered < 0.94
    assert post.diagnostics.weights["low_rank"] > 0.5


def test_where_nothing_predicts_the_mean_is_matched_and_no_more_is_claimed(rng):
    truth = rng.standard_t(5, size=(500, 20))
    hidden = rng.random(truth.shape) < 0.4
    post, error, covered = outcome(truth, hidden, time=np.arange(500), groups=np.arange(500) % 7)
    assert error < 1.01 * truth[hidden].std()
    assert 0.88 < covered < 0.93
    assert post.validation["beats_mean"].sum() <= 1
    assert "drift" not in post.diagnostics.weights


def test_intervals_hold_with_only_ten_readings(rng):
    covered = []
    for _ in range(12):
        truth = rng.normal(size=(120, 8)) + rng.normal(size=(120, 1))
        truth[:, -2:] = np.exp(truth[:, -2:] / 2)
        hidden = (rng.random(truth.shape).argsort(axis=0) >= 10) & (np.arange(8) >= 3)
        covered.append(outcome(truth, hidden)[2])
    assert 0.86 < np.mean(covered) < 0.95


def test_tails_pass_the_readings_but_not_the_valid_range(rng):
    values = np.r_[rng.uniform(1, 9, 12), np.nan]
    lower, upper = (end[-1] for end in impute(values).interval(0.9999))
    assert 0 <= lower < np.nanmin(values) < np.nanmax(values) < 10 < upper
    assert impute(values, valid={0: (0.9, 10)}).interval(0.9999)[1][-1] == 10
    assert impute(values, model="paper").interval(0.9999)[1][-1] == pytest.approx(np.nanmax(values))

"""Readings are hidden in the shape of the real gaps."""

import numpy as np

from bbgc_core import impute
from bbgc_core.evidence.holdout import hide, hide_as_asked


def hidden_in(gaps, rng, **options):
    values = np.where(gaps, np.nan, rng.normal(size=gaps.shape))
    problem = impute(values, model="paper", **options)._saved.problem
    folds = np.array([fold.hidden for fold in hide(problem, 2, rng)])
    assert not (folds & gaps).any()
    assert not folds.all(axis=0).any()
    assert (folds.sum(axis=1) <= 0.34 * (~gaps).sum(axis=0)).all()
    return folds[0]


def test_readings_are_hidden_as_skipped_steps_where_steps_are_skipped(rng):
    hidden = hidden_in(np.outer(rng.random(600) < 0.7, [False, True, True, True]), rng)
    assert {tuple(row) for row in hidden.tolist()} == {(False,) * 4, (False, True, True, True)}


def test_readings_are_hidden_in_runs_where_sensors_go_out(rng):
    hidden = hidden_in((np.arange(900)[:, None] + [0, 50]) % 150 < 15, rng)
    assert hidden.sum() / np.count_nonzero(np.diff(hidden.astype(int), axis=0) == 1) > 9


def test_whole_lots_are_hidden_where_whole_lots_are_skipped(rng):
    lot = rng.permutation(600) // 10
    hidden = hidden_in(np.outer(lot % 2 == 0, [False, True]), rng, groups=lot)
    assert set(np.bincount(lot, hidden[:, 1])) == {0, 10}


def folds_for(measured, wanted, rng, groups=None):
    values = np.c_[np.where(measured, rng.normal(size=len(measured)), np.nan), rng.normal(size=len(measured))]
    problem = impute(values, np.arange(len(measured)), groups, "paper", rows=wanted)._saved.problem
    folds = hide_as_asked(problem, 2, np.array([0]), rng)
    assert np.sum([fold.scored for fold in folds], axis=0).max() == 1
    return [(fold.hidden[:, 0], fold.scored[:, 0]) for fold in folds]


def test_late_results_are_tested_as_far_ahead_of_the_readings_as_tonights_units_lie(rng):
    time = np.arange(3000)
    measured = (time % 5 == 0) & (time < 2700)
    horizons = []
    for hidden, scored in folds_for(measured, time >= 2900, rng):
        stay = time[measured & ~hidden]
        horizons += [row - stay[stay < row].max() for row in time[scored]]
        assert np.abs(time[scored, None] - stay).min() >= 200
    assert len(horizons) > 100
    assert 200 <= min(horizons) < max(horizons) <= 320


def test_sampled_lots_are_tested_whole_even_if_only_two_wafers_of_each_are_measured(rng):
    lot = np.arange(2000) // 25
    measured = (lot % 4 == 3) & (np.arange(2000) % 25 < 2)
    for hidden, scored in folds_for(measured, None, rng, lot):
        assert scored.any()
        assert not set(lot[scored]) & set(lot[measured & ~hidden])

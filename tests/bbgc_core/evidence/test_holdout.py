"""Readings are hidden in the shape of the real gaps."""

import numpy as np

from bbgc_core import impute
from bbgc_core.evidence.holdout import hide


def hidden_in(gaps, rng, **options):
    values = np.where(gaps, np.nan, rng.normal(size=gaps.shape))
    folds = hide(impute(values, model="paper", **options)._saved.problem, 2, rng)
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

import numpy as np
import pytest
from scipy import special, stats

from bbgc_core import cdf_band
from bbgc_core.inputs.variables import Variables
from bbgc_core.marginals.bootstrap import Bootstrap
from bbgc_core.marginals.curves import Marginals
from bbgc_core.marginals.kernels import VALUE_GRID, WARP_GRID


def marginals_of(column, smoothed=False, tails=False):
    values = np.array(column, float)[:, None]
    variables = Variables.detect(values, [None], np.array([[-np.inf, np.inf]]))
    return Marginals.fit(values, None, variables.ordinal, smoothed, tails)


def drawn_cdfs(marginals, count, rng):
    bootstrap = Bootstrap(marginals, np.zeros(1, int))
    return special.ndtr(WARP_GRID + np.concatenate([bootstrap.draw(rng) for _ in range(count)]))


def test_scores_are_the_normal_quantiles_of_rank_over_n_plus_one():
    scores = marginals_of([3.5, np.nan, 1.5, 9.5, 4.5]).scores[:, 0]
    np.testing.assert_allclose(scores, special.ndtri(np.array([2, np.nan, 1, 4, 3]) / 5), rtol=1e-6)


def test_a_level_has_the_interval_between_its_cut_points():
    lower, upper = marginals_of([1] * 20 + [2] * 50 + [3] * 29).bounds[:, [0, 20, 70], 0]
    cuts = special.ndtri(np.array([20.5, 70.5]) / 100)
    np.testing.assert_allclose([upper[:2], lower[1:]], [cuts, cuts], rtol=1e-6)
    assert lower[0] < -10 < 10 < upper[2]


def test_ties_are_never_broken_by_row_order():
    column = np.r_[np.zeros(60), 7.25, 7.25, np.random.default_rng(0).exponential(size=100)]
    marginals = marginals_of(column)
    assert len(set(marginals.scores[:60, 0])) == 1
    assert marginals.scores[60, 0] == marginals.scores[61, 0]
    assert (marginals.bounds[0] < marginals.bounds[1])[:, 0].tolist() == [True] * 60 + [False] * 102


@pytest.mark.parametrize("smoothed", [False, True])
def test_changing_sign_changes_the_scores_sign(smoothed):
    column = np.random.default_rng(1).lognormal(size=200)
    np.testing.assert_allclose(
        marginals_of(-column, smoothed).scores, -marginals_of(column, smoothed).scores, atol=1e-5
    )


def test_a_smoothed_curve_takes_each_score_back_to_its_reading():
    column = np.r_[np.random.default_rng(2).gamma(2, size=300), 1e6]
    marginals = marginals_of(column, smoothed=True)
    np.testing.assert_allclose(np.interp(marginals.scores[:, 0], VALUE_GRID, marginals.curves[0]), column, rtol=1e-4)
    assert (np.diff(marginals.curves[0]) > 0).all()


def test_a_draw_of_f_is_dirichlet():
    n = 39
    middle = drawn_cdfs(marginals_of(np.arange(n) + 0.5), 3000, np.random.default_rng(3))[:, len(WARP_GRID) // 2]
    weights = np.random.default_rng(4).dirichlet(np.ones(n), 3000)
    below = weights[:, :19].sum(axis=1) + weights[:, 19] / 2
    assert stats.ks_2samp(middle, (n * below + 0.5) / (n + 1)).pvalue > 0.01


@pytest.mark.parametrize("n", [50, 400])
def test_draws_of_f_keep_the_finite_sample_bound(n):
    rng, distances = np.random.default_rng(n), []
    for _ in range(60):
        marginals = marginals_of(rng.random(n))
        true = np.interp(WARP_GRID, VALUE_GRID, marginals.curves[0])
        distances += np.abs(drawn_cdfs(marginals, 10, rng) - true).max(axis=1).tolist()
    for bound in (0.5, 0.1, 0.01):
        delta = np.sqrt(2 * np.log(4 / bound) / (n - 1)) + 2 * n / (n**2 - 1)
        assert np.mean(np.array(distances) > delta) <= bound
    assert 0.7 < np.mean(distances) * np.sqrt(n) < 1.4


def test_a_band_is_that_of_simulated_dirichlet_weights():
    band = cdf_band([1, 2, 2, np.nan, 5, 7, 8, 9], level=0.9)
    weights = np.random.default_rng(5).dirichlet(np.ones(7), 100_000)
    cdfs = weights.cumsum(axis=1)[:, [0, 2, 3, 4, 5]] * 7 / 8
    assert band.value.tolist() == [1, 2, 5, 7, 8, 9]
    expected = [cdfs.mean(axis=0), *np.quantile(cdfs, [0.05, 0.95], axis=0)]
    np.testing.assert_allclose([band.mean[:-1], band.lower[:-1], band.upper[:-1]], expected, atol=0.004)


def test_bands_cover_the_true_cdf():
    bands = [cdf_band(sample, 0.9) for sample in np.random.default_rng(6).random((300, 60))]
    assert 0.88 < np.mean([(band.lower <= band.value) & (band.value <= band.upper) for band in bands]) < 0.92

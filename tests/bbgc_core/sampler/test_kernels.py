"""Each compiled kernel beside a closed form or plain NumPy."""

import itertools
import re
import sys

import numba
import numpy as np
import pandas as pd
import pytest
from numba.core.dispatcher import Dispatcher
from scipy import special, stats

from bbgc_core import impute
from bbgc_core.inputs.kernels import sum_jumps, summarise_strata
from bbgc_core.marginals import kernels as curves
from bbgc_core.sampler.cells import KnownScores, Scores
from bbgc_core.sampler.kernels import effects, moments, normal
from bbgc_core.sampler.kernels.lanes import get, put
from bbgc_core.sampler.kernels.regressions import draw_coefficients
from bbgc_core.sampler.structures.low_rank import Loadings
from bbgc_core.sampler.structures.mixture import Regimes
from bbgc_core.sampler.structures.terms import Term
from bbgc_core.sampler.wishart import STRENGTHS, draw_wishart, log_evidence


def covariance_of(rng, p):
    root = rng.normal(size=(p, p + 2))
    return root @ root.T / p + 0.1 * np.eye(p)


def conditional(row, centre, covariance):
    """The mean and covariance of a row's gaps, and the log density of its other cells."""
    m, o = np.isnan(row), ~np.isnan(row)
    if not o.any():
        return centre, covariance, 0.0
    slopes = np.linalg.solve(covariance[o][:, o], covariance[o][:, m]).T
    density = stats.multivariate_normal(centre[o], covariance[o][:, o]).logpdf(row[o])
    return centre[m] + slopes @ (row[o] - centre[o]), covariance[m][:, m] - slopes @ covariance[o][:, m], density


def table_with_every_gap_count(rng, n, p):
    return np.where(rng.random((n, p)) < np.linspace(0, 1, n)[:, None], np.nan, rng.normal(size=(n, p)))


def test_a_fit_with_every_structure_warms_all_kernels(rng):
    time = np.arange(200)
    values = rng.normal(size=(200, 120)) + np.sin(time / 20)[:, None]
    values[:, 0] = values[:, 0] > 0
    values[rng.random(values.shape) < 0.1] = np.nan
    assert np.isfinite(impute(values, time=time, max_iterations=8).mean).all()
    product = rng.integers(2, size=200)
    sampled = values[:, 1:5] + 10 * product[:, None]
    sampled[time % 3 > 0, 0] = np.nan
    post = impute(sampled, time=time, groups=product, max_iterations=8)
    assert len(post.validation) == 4
    modules = [module for name, module in sys.modules.items() if re.match(r"bbgc_core\..*kernels", name)]
    compiled = {own for module in modules for own in vars(module).values() if isinstance(own, Dispatcher)}
    assert [own.__name__ for own in compiled if own.targetoptions.get("nogil") and not own.signatures] == []


@pytest.mark.parametrize(
    ("function", "exact", "points", "tolerance"),
    [
        (normal.log, np.log, np.geomspace(1e-30, 1e30, 1600), 2e-6),
        (normal.exp, np.exp, np.linspace(-79, 0, 1600), 2e-5),
        (normal.cdf, special.ndtr, np.linspace(-12, 6, 1600), 5e-5),
        (normal.quantile, special.ndtri, np.r_[np.geomspace(1e-35, 0.4, 800), np.linspace(0.4, 1 - 1e-6, 800)], 5e-6),
    ],
)
def test_vector_functions(function, exact, points, tolerance):
    @numba.njit
    def apply(values):
        for slot in range(len(values) // 16):
            put(values, slot, function(get(values, slot)))

    values = points.astype(np.float32)
    expected = exact(values.astype(float))
    apply(values)
    np.testing.assert_allclose(values, expected, rtol=tolerance)


def test_normal_draws_are_normal_and_independent(rng):
    one, other = normal.standard_normal(rng, 200_001), normal.standard_normal(rng, 200_001)
    assert stats.kstest(one, "norm").pvalue > 0.01
    for pair in ((one, other), (one[1:], one[:-1]), (one[16:], one[:-16]), (one**2, other**2)):
        assert abs(np.corrcoef(*pair)[0, 1]) < 0.008


@pytest.mark.parametrize(("lower", "upper"), [(-50, 50), (0, 1), (-50, -2), (7, 50), (-9, -8.5), (2.0, 2.01)])
def test_truncated_draws(rng, lower, upper):
    draws = normal.truncated_normal(rng, *np.array([[1], [1.5], [lower], [upper]]).repeat(20_000, axis=1))
    assert stats.kstest(draws, stats.truncnorm((lower - 1) / 1.5, (upper - 1) / 1.5, 1, 1.5).cdf).pvalue > 0.001


def test_a_bound_beyond_all_reach_is_still_respected(rng):
    draws = normal.truncated_normal(rng, np.zeros(2), np.full(2, 0.01), np.array([3, -50]), np.array([50, -3]))
    assert draws.tolist() == [3, -3]


@pytest.mark.parametrize("p", [1, 2, 7, 33])
def test_gaps_have_their_conditional_mean_and_variance(rng, p):
    table, centre, covariance = table_with_every_gap_count(rng, 53, p), rng.normal(size=p), covariance_of(rng, p)
    scores = Scores(KnownScores(table))
    scores.draw(centre, np.linalg.inv(covariance), rng, variances=True)
    for row, (values, means, variances) in zip(table, scores.layers.transpose(1, 0, 2), strict=True):
        mean, spread, _ = conditional(row, centre, covariance)
        np.testing.assert_allclose(means[np.isnan(row)], mean, atol=1e-4)
        np.testing.assert_allclose(variances[np.isnan(row)], spread.diagonal(), rtol=1e-4)
        np.testing.assert_array_equal(values[~np.isnan(row)], row[~np.isnan(row)].astype(np.float32))


def test_a_rows_gaps_are_drawn_jointly(rng):
    row, centre, covariance = np.array([np.nan, 1, np.nan, np.nan, -2]), rng.normal(size=5), covariance_of(rng, 5)
    scores = Scores(KnownScores(np.tile(row, (40_000, 1))))
    scores.draw(centre, np.linalg.inv(covariance), rng, variances=False)
    mean, spread, _ = conditional(row, centre, covariance)
    np.testing.assert_allclose(scores.values[:, np.isnan(row)].mean(axis=0), mean, atol=0.02)
    np.testing.assert_allclose(np.cov(scores.values[:, np.isnan(row)].T), spread, atol=0.03)


def test_a_level_is_drawn_from_its_truncated_conditional(rng):
    covariance, bounds = np.array([[1, 0.8], [0.8, 1]]), np.zeros((2, 20_000, 2), np.float32)
    bounds[1, :, 0] = 1
    scores = Scores(KnownScores(np.tile([0.5, 2.0], (20_000, 1)), bounds))
    scores.draw(np.zeros(2), np.linalg.inv(covariance), rng, variances=False)
    assert stats.kstest(scores.values[:, 0], stats.truncnorm(-1.6 / 0.6, -0.6 / 0.6, 1.6, 0.6).cdf).pvalue > 0.001
    assert (scores.values[:, 1] == 2).all()


def mixture_of(rng, p, shares):
    centres, covariances = rng.normal(size=(len(shares), p)) / 2, [covariance_of(rng, p) for _ in shares]
    precisions = np.linalg.inv(covariances)
    log_weights = np.log(shares) + np.linalg.slogdet(precisions)[1] / 2
    return Regimes(log_weights, centres.astype(np.float32), precisions.astype(np.float32)), covariances


def test_regimes_are_weighed_with_the_gaps_integrated_out(rng):
    shares, table = np.array([0.5, 0.3, 0.2]), table_with_every_gap_count(rng, 30, 11)
    (regimes, covariances), scores = mixture_of(rng, 11, shares), Scores(KnownScores(table))
    regimes.condition(scores, rng, variances=True)
    for row, (_, means, variances) in zip(table, scores.layers.transpose(1, 0, 2), strict=True):
        parts = [conditional(row, *gaussian) for gaussian in zip(regimes.centres, covariances, strict=True)]
        weights = special.softmax(np.log(shares) + [part[2] for part in parts])
        mean = weights @ [part[0] for part in parts]
        np.testing.assert_allclose(means[np.isnan(row)], mean, atol=1e-3)
        spread = weights @ [part[1].diagonal() + (part[0] - mean) ** 2 for part in parts]
        np.testing.assert_allclose(variances[np.isnan(row)], spread, rtol=2e-3)


def test_empty_rows_are_drawn_from_the_mixture(rng):
    shares, scores = np.array([0.7, 0.3]), Scores(KnownScores(np.full((30_000, 3), np.nan)))
    regimes, covariances = mixture_of(rng, 3, shares)
    drawn = regimes.condition(scores, rng, variances=False)
    np.testing.assert_allclose(np.bincount(drawn) / len(drawn), shares, atol=0.01)
    np.testing.assert_allclose(np.cov(scores.values[drawn == 0].T), covariances[0], atol=0.06)


def test_low_rank_conditionals_are_those_of_its_full_covariance(rng):
    table, loadings = table_with_every_gap_count(rng, 20, 9), rng.normal(size=(9, 2)).astype(np.float32)
    centre, noise, scores = np.ones(9, np.float32), np.linspace(0.2, 1, 9, dtype=np.float32), Scores(KnownScores(table))
    Loadings(centre, loadings, noise).condition(scores, rng, variances=True)
    for row, (_, means, variances) in zip(table, scores.layers.transpose(1, 0, 2), strict=True):
        mean, spread, _ = conditional(row, centre, loadings @ loadings.T + np.diag(noise))
        np.testing.assert_allclose(means[np.isnan(row)], mean, atol=1e-4)
        np.testing.assert_allclose(variances[np.isnan(row)], spread.diagonal(), rtol=1e-4)


def test_low_rank_draws_have_its_full_covariance(rng):
    loadings, noise = rng.standard_normal((4, 2), np.float32), np.full(4, 0.3, np.float32)
    row, scores = (
        np.array([1, np.nan, np.nan, np.nan]),
        Scores(KnownScores(np.tile([1, np.nan, np.nan, np.nan], (50_001, 1)))),
    )
    Loadings(np.zeros(4, np.float32), loadings, noise).condition(scores, rng, variances=False)
    _, spread, _ = conditional(row, np.zeros(4), loadings @ loadings.T + np.diag(noise))
    np.testing.assert_allclose(np.cov(scores.values[:, 1:].T), spread, atol=0.05)


def test_wishart_draws_have_their_moments(rng):
    scale, count = covariance_of(rng, 3), 20_000
    draws = draw_wishart(np.tile(np.linalg.inv(scale), (count, 1, 1)), np.full(count, 12.0), rng)
    np.testing.assert_allclose(draws.matrices.mean(axis=0), 12 * scale, atol=0.25)
    np.testing.assert_allclose(
        draws.matrices.var(axis=0), 12 * (scale**2 + np.outer(*[scale.diagonal()] * 2)), rtol=0.06
    )
    np.testing.assert_allclose(draws.log_determinants, np.linalg.slogdet(draws.matrices)[1], atol=1e-8)
    whitened = np.einsum("ki,kij,kj->k", draws.deviations, draws.matrices, draws.deviations)
    assert stats.kstest(whitened, stats.chi2(3).cdf).pvalue > 0.001


def test_the_evidence_for_a_strength_is_prior_times_likelihood_over_posterior(rng):
    z, anywhere = rng.normal(size=(30, 3)), covariance_of(rng, 3)
    exact = [
        stats.invwishart(4 + s, s * np.eye(3)).logpdf(anywhere)
        - stats.invwishart(34 + s, s * np.eye(3) + z.T @ z).logpdf(anywhere)
        for s in STRENGTHS
    ]
    np.testing.assert_allclose(np.diff(log_evidence(z.T @ z, 30)), np.diff(exact), atol=1e-6)


def test_spike_and_slab_draws_follow_the_enumerated_posterior(rng):
    x = rng.multivariate_normal(np.zeros(4), covariance_of(rng, 4), 12)
    scatter, noise, slab, odds = x.T @ x, 0.8, 0.3, -0.5
    logs, means, squares = [], [], []
    for subset in map(np.array, itertools.product([False, True], repeat=3)):
        own = x[:, :3] * subset
        logs.append(stats.multivariate_normal(None, noise * np.eye(12) + slab * own @ own.T).logpdf(x[:, 3]))
        logs[-1] += odds * subset.sum()
        spread = np.linalg.inv(own.T @ own / noise + np.eye(3) / slab) * np.outer(subset, subset)
        means.append(spread @ own.T @ x[:, 3] / noise)
        squares.append(spread + np.outer(means[-1], means[-1]))
    coefficients, draws = np.zeros((4, 4)), []
    for _ in range(8000):
        randoms = (rng.logistic(size=(4, 4)) - odds).astype(np.float32), rng.standard_normal((4, 4), np.float32)
        left = draw_coefficients(scatter[None], np.zeros(4, int), np.full(4, noise), slab, *randoms, coefficients)
        draws.append(coefficients[3, :3].copy())
    draws, chances = np.array(draws), special.softmax(logs)
    np.testing.assert_allclose(draws.mean(axis=0), chances @ means, atol=0.015)
    np.testing.assert_allclose(draws.T @ draws / len(draws), np.tensordot(chances, squares, 1), atol=0.015)
    np.testing.assert_allclose(left, ((x - x @ coefficients.T) ** 2).sum(axis=0))


def test_a_series_is_solved_as_its_dense_matrix_would_be(rng):
    term = Term(np.arange(6), np.array([0, 0.9, 0.5, 0, 0.8, 0.3]))
    prior = np.array([[np.prod(term.memory[min(i, j) + 1 : max(i, j) + 1]) for i in range(6)] for j in range(6)])
    seen, pull = np.array([[1, 0, 0, 3, 2, 0]], np.float32), rng.standard_normal(6, np.float32)
    posterior = np.linalg.inv(2 * np.linalg.inv(prior) + np.diag(seen[0]))
    pulls, noises = np.tile(pull, (6, 1)), np.eye(6, dtype=np.float32)
    pivots = effects.solve_series(term.links, np.full(6, 2.0), seen, pulls, noises)
    np.testing.assert_allclose(pulls[0], posterior @ pull, atol=1e-5)
    np.testing.assert_allclose(noises.T @ noises, posterior, atol=1e-5)
    np.testing.assert_allclose(np.log(pivots[0]).sum(), np.linalg.slogdet(posterior)[1], atol=1e-4)


def test_a_columns_effects_move_to_their_conditional_mean_and_best_size(rng):
    level, known = np.arange(40, dtype=np.int32) % 4, (rng.random((1, 40)) < 0.7).astype(np.float32)
    values = (np.array([1, -1, 0.5, 0])[level] + 0.3 * rng.normal(size=(1, 40))).astype(np.float32)
    residuals, found, links = values.copy(), np.zeros((1, 4), np.float32), Term(level, np.zeros(4)).links
    precision, tightness, no_noise = np.float32([[4]]), np.float32([[2]]), np.zeros((1, 5), np.float32)
    readings = effects.sum_by_level(known, level, 4)
    effects.draw_by_column(residuals, known, readings, precision, level, links, found, tightness, no_noise, 0.0)
    sums, counts = (4 * effects.sum_by_level(table, level, 4)[0] for table in (values * known, known))
    np.testing.assert_allclose(counts, 4 * np.bincount(level, known[0]))
    mean = sums / (counts + 2)
    size = mean @ sums / (mean**2 @ counts + 2 * np.mean(mean**2))
    np.testing.assert_allclose(found[0], size * mean, rtol=1e-4)
    effects.add_by_level(values, level, -found)
    np.testing.assert_allclose(residuals[known == 1], values[known == 1], atol=1e-5)


def test_a_warp_interpolates_and_can_be_undone(rng):
    shifts, scores = np.float32([0.3 * np.sin(curves.WARP_GRID)]), np.float32(rng.uniform(-3, 3, (500, 1)))
    warped, back = np.empty_like(scores), np.empty_like(scores)
    curves.warp(scores, np.zeros(1, int), shifts, warped)
    np.testing.assert_allclose(warped, scores + np.interp(scores, curves.WARP_GRID, shifts[0]), atol=1e-5)
    curves.warp(warped, np.zeros(1, int), curves.undo(shifts), back)
    np.testing.assert_allclose(back, scores, atol=3e-3)


def test_chosen_cells_are_warped_as_the_whole_table_is(rng):
    scores = rng.normal(size=(20, 3)).astype(np.float32)
    shifts = rng.normal(size=(3, 65)).astype(np.float32)
    chosen = rng.random(scores.shape) < 0.5
    whole, some = np.empty_like(scores), np.zeros_like(scores)
    curves.warp(scores, np.arange(3), shifts, whole)
    curves.warp_cells(scores.ravel(), np.flatnonzero(chosen).astype(np.int32), shifts, some.ravel())
    np.testing.assert_allclose(some, whole * chosen, atol=1e-6)


def test_strata_are_summarised_as_pandas_does(rng):
    values = 1e6 + table_with_every_gap_count(rng, 90, 3)
    stratum, order = rng.integers(3, size=90), rng.permutation(90)
    summaries, jumps = np.zeros((5, 3, 3)), np.zeros((2, 3))
    summarise_strata(values, stratum, order, summaries)
    sum_jumps(values, stratum, order, summaries[1], jumps)
    for j in range(3):
        readings = pd.Series(values[order, j], stratum[order]).dropna()
        own = readings.groupby(level=0)
        steps = own.diff().abs().groupby(level=0).mean()
        expected = [own.count(), own.mean(), own.var(ddof=0) * own.count(), steps, own.last()]
        np.testing.assert_allclose(summaries[:, :, j], expected, rtol=1e-8)
        changes = np.diff(readings.index) != 0
        sizes = np.abs(np.diff([readings - own.transform("mean"), readings]))
        np.testing.assert_allclose(jumps[:, j], sizes @ changes, rtol=1e-8)


def test_moments_pass_through_a_straight_warp_exactly():
    sums, totals, cell = np.zeros((2, 1)), np.zeros((2, 1)), np.zeros(1, np.int32)
    for mean in (0.0, 1.0):
        moments.add_means(np.float32([mean]), cell, sums)
    moments.add_unwarped(sums, 2, np.float32([0.75]), cell, cell, np.float32([0.1 + 0.5 * curves.WARP_GRID]), totals)
    np.testing.assert_allclose(totals[:, 0], [0.85, 0.85**2 + 1.5**2], rtol=1e-5)


def test_weight_below_is_a_cumulative_sum(rng):
    order, weights, ranks = np.int32([rng.permutation(9)]), rng.random(9), np.array([[0, 2, 2.5, 6]])
    running = np.r_[0, np.cumsum(weights[order[0, :6]])]
    found = curves.weight_below(order, np.array([6]), ranks, weights)
    np.testing.assert_allclose(found, np.interp(ranks, np.arange(7), running) / running[-1])


def test_values_are_read_off_the_curve(rng):
    curve, deviates, out = np.exp(curves.VALUE_GRID)[None], rng.normal(0, 4, (1, 50)), np.ones((1, 50))
    curves.add_values(curve, np.zeros(1, np.int32), np.array([[0.5], [2.0]]), np.array([0.25]), deviates, out)
    np.testing.assert_allclose(out, 1 + np.interp(0.5 + 2 * deviates, curves.VALUE_GRID, curve[0]) / 4, rtol=1e-6)

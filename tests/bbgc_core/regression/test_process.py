"""The parts of the regression, beside closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from bbgc_core.inputs.context import Context
from bbgc_core.regression.design import Sensors
from bbgc_core.regression.process import GaussianProcess, Units
from bbgc_core.regression.shares import Solved, Targets, learn_shares
from bbgc_core.regression.terms import Bundles, Likeness, Pairs


def exact(values):
    return Targets.of(values, np.zeros((2, len(values))))


def test_the_shares_are_the_mode_of_their_posterior(rng):
    lot, x = np.arange(200) // 5, rng.normal(size=(200, 8))
    terms = np.array([lot[:, None] == lot, x @ x.T / 8], np.float32)
    y = rng.normal(0, 0.6, 40)[lot] + x @ rng.normal(0, 0.25, 8) + rng.uniform(-0.5, 0.5, 200)

    def minus_log_posterior(logs):
        covariance = np.tensordot(np.exp(logs[:2]), terms, 1) + np.exp(logs[2]) * np.eye(200)
        return -stats.multivariate_normal(cov=covariance).logpdf(y) - logs @ [0.15, 0.15, 1] + np.exp(logs).sum()

    no_labels = np.zeros((1, 200), np.int32)
    pairs = Pairs(terms, no_labels, no_labels, Bundles.of([0, 0], [0, 1]))
    found = learn_shares(pairs, np.ones(2), np.zeros((200, 200)), exact(y), None, 12)
    np.testing.assert_allclose(found.sizes, np.exp(optimize.minimize(minus_log_posterior, -np.ones(3)).x), rtol=0.01)
    assert np.sqrt(found.doubt[0, 0]) == pytest.approx(np.sqrt(2 / 40), rel=0.2)


def test_the_compiled_terms_are_their_formulas(rng):
    readings = rng.normal(size=(90, 5))
    sensors = Sensors.of(readings, np.arange(5), np.ones(90, bool), np.zeros((90, 5), bool))
    time = np.where(np.arange(90) == 3, np.nan, np.arange(90.0))
    tool = np.where(np.arange(90) < 2, None, rng.choice(["A", "B"], 90))
    rows = np.arange(90)
    likeness = Likeness(sensors, Context.of(time, tool, pd.RangeIndex(90)), rows, readings[:, 0], 1)
    features = [own.of(rows).astype(float) for own in likeness.features]
    products = [own @ own.T for own in features]
    distances = [np.linalg.norm(own[:, None] - own, axis=2) for own in features]
    tamed = [own / (1 + (np.linalg.norm(own, axis=1, keepdims=True) / 2.5) ** 4) ** 0.25 for own in features[1:3]]
    apart = np.where(np.eye(90), 0, np.nan_to_num(np.abs(time[:, None] - time), nan=np.inf))
    drifts = [np.exp(-apart / memory) for memory in np.geomspace(2, 0.7 * 89, 3)]
    same = ((tool[:, None] == tool) & (rows >= 2)) | np.eye(90, dtype=bool)
    bends = [(own @ own.T) ** 2 / 2 for own in tamed] + [np.exp(-(distances[1] ** 2) / 4)]
    bends += [np.exp(-0.7 * own) for own in distances[3:]]
    expected = np.array([*products, *bends, *drifts, same, same * products[1], *(same * own for own in drifts)])

    compared = likeness.compared(rows)
    pairs = likeness.between(compared, compared)
    np.testing.assert_allclose([pairs.total(one) for one in np.eye(18)], expected, atol=2e-5)
    np.testing.assert_allclose(pairs.weighed(readings[:, 1]), expected @ readings[:, 1], atol=2e-4)
    np.testing.assert_allclose(likeness.variances(compared), expected.diagonal(axis1=1, axis2=2), atol=2e-5)
    assert [np.trace(own) / 90 for own in products] == pytest.approx([1] * 5, rel=1e-4)


def test_a_reading_left_out_has_its_conditional_normal(rng):
    root, y = rng.normal(size=(5, 9)), rng.normal(size=5)
    covariance = root @ root.T
    slopes = np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    mean, variance = Solved(covariance, exact(y)).left_out(exact(y))
    np.testing.assert_allclose(
        [mean[0], variance[0]], [slopes @ y[1:], covariance[0, 0] - slopes @ covariance[0, 1:]], 1e-3
    )


@pytest.mark.parametrize("bounds", [(1, 50), (-50, -0.5), (0.2, 0.7)])
def test_an_interval_informs_another_row_as_its_truncated_normal_does(bounds):
    targets = Targets.of(np.array([np.clip(0, *bounds)], float), np.array(bounds, float)[:, None])
    for _ in range(12):
        targets = targets.updated(Solved(np.ones((1, 1)), targets))
    solved = Solved(np.ones((1, 1)), targets)
    cut = stats.truncnorm(*bounds)
    assert solved.weights[0] == pytest.approx(cut.mean(), rel=1e-3)
    assert 1 - solved.inverse[0, 0] == pytest.approx(cut.var(), rel=1e-2)


def test_missing_sensors_leave_the_variance_of_their_conditional(rng):
    readings = rng.normal(size=(300, 4)) + rng.normal(size=(300, 1))
    readings[0, :2] = np.nan
    sensors, slopes = (
        Sensors.of(readings, np.arange(4), np.ones(300, bool), np.zeros((300, 4), bool)),
        np.array([1, -2, 0.5, 3]),
    )
    doubt = sensors.doubt(slopes)
    assert doubt[0] == pytest.approx(slopes[:2] @ np.linalg.solve(sensors.precision[:2, :2], slopes[:2]), rel=1e-3)
    assert not doubt[1:].any()


def process_along_time(rng, most_readings):
    time = np.arange(900)
    truth = np.sin(time / 40) + 0.2 * rng.normal(size=900)
    zeros = np.zeros(900, int)
    units = Units(None, Context.of(time, None, pd.RangeIndex(900)), zeros, zeros, most_readings)
    rows, asked = time[time % 3 > 0], time[time % 3 == 0]
    return GaussianProcess(units, rows, exact(truth[rows]), asked), asked


def test_many_readings_are_taken_a_stretch_at_a_time_at_little_loss():
    means = []
    for most in (2000, 150):
        process, asked = process_along_time(np.random.default_rng(0), most)
        parts = process.around(asked)
        assert np.concatenate([part.asked for part in parts]).tolist() == asked.tolist()
        assert max(len(part.rows) for part in parts) <= most
        means.append(np.concatenate([part.mean for part in parts]))
    assert np.sqrt(np.mean((means[0] - means[1]) ** 2)) < 0.04


def test_joint_draws_have_the_posteriors_correlation(rng):
    process, _ = process_along_time(rng, 2000)
    asked = np.arange(0, 900, 3)[:40]
    process = GaussianProcess(process.units, process.rows[100:], process.targets.take(np.arange(100, 600)), asked)
    [part] = process.around(asked)
    cross = process.covariance(asked, part.rows)
    posterior = process.covariance(asked, asked) - cross @ np.linalg.solve(
        process.covariance(part.rows, part.rows), cross.T
    )
    root = np.array([part.deviates(normals) for normals in np.eye(40)])
    sd = np.sqrt(posterior.diagonal())
    np.testing.assert_allclose(root.T @ root, posterior / sd / sd[:, None], atol=0.06)
    assert (root.T @ root)[0, 1] > 0.5

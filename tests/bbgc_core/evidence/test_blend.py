"""Weights and calibration, on errors whose distribution is known."""

import numpy as np

from bbgc_core.evidence.calibration import fit_calibration
from bbgc_core.evidence.weights import Prior, error_products, fit_weights


def test_weights_are_inverse_to_independent_errors_variances(rng):
    errors, columns = rng.normal(size=(3, 40_000)) * [[1], [2], [2]], np.arange(40_000) // 20_000
    errors[2] = 2 * errors[0]
    weights = fit_weights(error_products(errors, columns, 3), Prior(np.ones((3, 3)), np.zeros(3, bool)))
    np.testing.assert_allclose(weights.T, [[0.8, 0.2, 0]] * 3, atol=0.02)


def test_calibration_learns_a_columns_width_and_heavy_tails(rng):
    columns = np.arange(20_000) % 2
    deviates = rng.standard_t(3, 20_000) * np.array([0.5, 2])[columns]
    calibration = fit_calibration(deviates, columns, np.zeros(2, bool))
    for deviate, level in ((0.6745, 0.5), (1.645, 0.9), (2.576, 0.99)):
        inside = np.abs(deviates) < calibration.widths[columns] * calibration.apply(np.array(deviate))
        np.testing.assert_allclose(inside.reshape(-1, 2).mean(axis=0), level, atol=0.012)

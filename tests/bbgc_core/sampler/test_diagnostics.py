import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from bbgc_core import impute
from bbgc_core.sampler.diagnostics import ess, rhat


@pytest.mark.parametrize(("chains", "iterations"), [(2, 24), (4, 301)])
def test_rhat_and_ess_agree_with_arviz(chains, iterations):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    noise = np.random.default_rng(0).normal(size=(chains, iterations))
    apart = np.arange(chains)[:, None]
    kinds = [
        noise,
        lfilter([1], [1, -0.9], noise),
        lfilter([1], [1, 0.6], noise),
        noise + apart,
        noise * (1 + 3 * apart),
    ]
    draws = np.stack([*kinds, np.round(noise), np.exp(3 * noise)], axis=2)
    each = draws.transpose(2, 0, 1)
    np.testing.assert_allclose(rhat(draws), [arviz.rhat(one) for one in each], rtol=1e-9)
    np.testing.assert_allclose(ess(draws), [arviz.ess(one) for one in each], rtol=1e-9)


def test_a_constant_quantity_counts_as_converged():
    assert (rhat(np.ones((2, 10, 1))).item(), ess(np.ones((2, 10, 1))).item()) == (1, 20)


def test_the_run_is_as_long_as_the_chains_need_and_says_when_the_cap_stopped_it():
    rng = np.random.default_rng(1)
    values = rng.normal(size=(200, 1)) + rng.normal(size=(200, 4))
    values[rng.random(values.shape) < 0.2] = np.nan
    free, capped = (impute(values, model="paper", max_iterations=cap).diagnostics for cap in (400, 8))
    assert free.converged
    assert free.rhat <= 1.05
    assert 8 < free.iterations < 400
    assert (capped.converged, capped.iterations) == (False, 8)
    assert "cap of 8 iterations" in capped.message

import numpy as np
import pytest

from benchmarks.gap_patterns import complete_night
from quality_checks.links import strongest_links


@pytest.mark.filterwarnings("error")
def test_a_known_correlation_is_recovered_through_gaps_and_skew_among_many_variables():
    night = complete_night(0, 60)
    night.values[:] = night.rng.normal(size=night.values.shape)
    night.values[:, 41] = np.exp(3 * (-0.8 * night.values[:, 7] + 0.6 * night.values[:, 41]))
    night.values[:, 0] = 5
    night.values[night.rng.random(night.values.shape) < 0.3] = np.nan
    night.values[3:, 1] = np.nan
    links = {(link.variable, link.other): link for link in strongest_links(night.window())}

    planted = links.pop(("v7", "v41"))
    assert planted.correlation == pytest.approx(-0.8, abs=0.04)
    assert planted.units == np.isfinite(night.values[:, [7, 41]]).all(axis=1).sum()
    assert max(abs(link.correlation) for link in links.values()) < 0.15
    assert not {"v0", "v1"} & {name for pair in links for name in pair}

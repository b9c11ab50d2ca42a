"""Whether a record is called worse than claimed: on faults, and not on chance."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from benchmarks.gap_patterns import rules
from fabdata.errors import ConfigError
from fabdata.warehouse.track_record import TrackRecord
from quality_checks.track_check import shortfalls

FIRST = dt.date(2026, 1, 1)
LAST = FIRST + dt.timedelta(days=19)


def record(seed, shift=0.0, shifted_days=0):
    """Twenty days of three lots of ten, with honest 90% intervals. Half of an error's variance is its lot's."""
    rng = np.random.default_rng(seed)
    lot = np.arange(600) // 10
    day = lot // 3
    error = np.sqrt(0.5) * (rng.normal(size=60)[lot] + rng.normal(size=600)) + shift * (day >= 20 - shifted_days)
    cells = {
        "variable": "width",
        "lot": lot.astype(str),
        "day": np.datetime64(FIRST) + day,
        "estimate": error,
        "actual": 0.0,
        "inside": np.abs(error) < 1.645,
    }
    return TrackRecord(pd.DataFrame(cells), pd.DataFrame())


def test_an_honest_record_seldom_falls_short():
    settings = rules()
    assert sum(bool(shortfalls(settings, record(seed), [LAST])[LAST]) for seed in range(40)) <= 1


@pytest.mark.parametrize(("shift", "days"), [(4, 2), (1.2, 14)], ids=["sudden", "slight"])
def test_a_bias_is_found_from_its_day_on(shift, days):
    before = LAST - dt.timedelta(days=days)
    found = shortfalls(rules(), record(0, shift, days), [before, LAST])
    assert found[before] == []
    assert "intervals of width held" in found[LAST][0].sentence and "too high" in found[LAST][0].sentence


def test_an_old_record_says_nothing():
    much_later = LAST + dt.timedelta(days=90)
    assert shortfalls(rules(), record(0, 4, 20), [much_later]) == {much_later: []}


def test_it_cannot_block():
    with pytest.raises(ConfigError, match='use "warn" or "off"'):
        rules('[checks.severity]\ntrack_record = "block"')

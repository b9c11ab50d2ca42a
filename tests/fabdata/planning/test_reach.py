import numpy as np
import pytest

from fabdata.config import Model
from fabdata.planning.reach import OLDEST_DAYS, choose_units, units_by_day

DAYS = np.repeat(np.arange(400), 1000).astype("datetime64[D]")
EVERY_HUNDREDTH = np.arange(0, len(DAYS), 100)
TODAY = units_by_day(DAYS)[300]


def test_it_reaches_back_for_measured_units_alone():
    units = choose_units(Model(), DAYS, TODAY, [EVERY_HUNDREDTH])
    assert units.unbroken == range(298_000, 301_000)
    assert units.older.tolist() == list(range(271_000, 298_000, 100))
    assert np.isin(units.positions, EVERY_HUNDREDTH).sum() == 300
    assert units.positions[units.is_estimated].tolist() == list(TODAY)


def test_later_units_change_nothing():
    so_far = choose_units(Model(), DAYS[: TODAY.stop], TODAY, [EVERY_HUNDREDTH[TODAY.stop > EVERY_HUNDREDTH]])
    assert so_far.positions.tolist() == choose_units(Model(), DAYS, TODAY, [EVERY_HUNDREDTH]).positions.tolist()


def test_age_caps_the_reach():
    units = choose_units(Model(), DAYS, TODAY, [EVERY_HUNDREDTH[::10]])
    assert DAYS[TODAY.start] - DAYS[units.older[0]] == np.timedelta64(OLDEST_DAYS, "D")


def test_a_rarer_variable_reaches_further():
    units = choose_units(Model(window_readings=50), DAYS, TODAY, [np.arange(len(DAYS)), EVERY_HUNDREDTH])
    assert np.isin(units.positions, EVERY_HUNDREDTH).sum() == 50


@pytest.mark.parametrize(
    ("settings", "older"),
    [({"window": 2000}, 0), ({"window": 2000, "window_readings": 40}, 10), ({"window_readings": 0}, 0)],
)
def test_a_window_that_is_set_alone_is_exact(settings, older):
    assert len(choose_units(Model(**settings), DAYS, TODAY, [EVERY_HUNDREDTH]).older) == older

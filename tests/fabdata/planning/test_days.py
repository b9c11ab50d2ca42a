import datetime as dt

import numpy as np
import pandas as pd
import pytest

from fabdata.config.operations import Partitions
from fabdata.planning.days import day_of


def days(instants, timezone, day_starts):
    calendar = Partitions(timezone=timezone, day_starts=day_starts)
    return day_of(pd.Series(pd.to_datetime(instants, utc=True)), calendar).astype(str).tolist()


def test_a_shift_day_is_named_for_the_date_on_which_it_starts():
    instants = ["2025-01-06 05:59:59+09:00", "2025-01-06 06:00:00+09:00", "2025-01-07 02:00:00+09:00", None]
    assert days(instants, "Asia/Seoul", "06:00") == ["2025-01-05", "2025-01-06", "2025-01-06", "NaT"]


@pytest.mark.parametrize(("key", "hours"), [("2025-03-29", 23), ("2025-10-25", 25), ("2025-07-01", 24)])
def test_days_follow_the_wall_clock_through_daylight_saving(key, hours):
    hourly = pd.date_range("2025-01-01", "2026-01-01", freq="h", tz="UTC")
    assert days(hourly, "Europe/Berlin", "06:00").count(key) == hours


@pytest.mark.parametrize("timezone", ["Europe/Berlin", "America/Santiago", "America/Havana", "Australia/Lord_Howe"])
@pytest.mark.parametrize("day_starts", ["00:00", "00:30", "01:45", "02:30", "23:30"])
def test_days_never_run_backwards_or_skip(timezone, day_starts):
    instants = pd.Series(pd.date_range("2025-01-01", "2026-01-01", freq="15min", tz="UTC"))
    steps = np.diff(day_of(instants, Partitions(timezone=timezone, day_starts=day_starts))).astype(int)
    assert set(steps) == {0, 1}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"by": "date"}, "needs the first day"),
        ({"by": "date", "start": 20260105}, "is not a date"),
        ({"by": "date", "start": dt.date(2026, 2, 1), "end": dt.date(2026, 1, 1)}, "is before start"),
        ({"timezone": "Seoul"}, 'did you mean "Asia/Seoul"'),
        ({"day_starts": "6"}, "is not a time of day"),
    ],
)
def test_a_bad_calendar_says_what_to_write(settings, message):
    with pytest.raises(ValueError, match=message):
        Partitions(**settings)

"""A log on the plant's clock, through the night in which the clocks go back."""

import pandas as pd
import pytest

NIGHT = pd.date_range("2025-10-25 23:00", "2025-10-26 03:00", freq="20min", tz="UTC").tz_convert("Europe/Berlin")


def log(count):
    return "at,tool,x\n" + "".join(f"{time:%Y-%m-%d %H:%M},A,{at}\n" for at, time in enumerate(NIGHT[:count]))


@pytest.mark.parametrize("rolling", [False, True])
@pytest.mark.parametrize("keys", [{"unit": "at"}, {"unit": "tool", "every": "20min"}])
def test_both_passes_through_the_repeated_hour_are_kept(site, keys, rolling):
    site.configure(**keys, time="at", timezone="Europe/Berlin", rolling=rolling)
    for count in (6, 8, len(NIGHT)):
        site.write("a.csv", log(count)).load()
    found = site.query("SELECT epoch(_time), x FROM measured.s ORDER BY x")
    assert found == [(time.timestamp(), at) for at, time in enumerate(NIGHT)]

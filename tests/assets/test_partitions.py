import datetime as dt

import pandas as pd
import pytest

from assets.keys import PlantNames
from assets.partitions import partitions_of
from fabdata.planning.days import day_of, open_day


@pytest.mark.parametrize("timezone", ["Europe/Berlin", "America/New_York", "Asia/Seoul"])
@pytest.mark.parametrize("day_starts", ["00:00", "02:30", "06:00", "22:00"])
def test_dagster_has_the_plants_days_through_daylight_saving(plant, timezone, day_starts):
    calendar = f'start = 2025-03-01\ntimezone = "{timezone}"\nday_starts = "{day_starts}"'
    config = plant.configure(calendar=calendar).config
    partitions = partitions_of(config, PlantNames())
    keys = [key for key in partitions.get_partition_keys() if key <= "2025-11-10"]
    assert keys == [str(moment.date()) for moment in pd.date_range("2025-03-01", "2025-11-10")]
    middles = [partitions.time_window_for_partition_key(key).start + dt.timedelta(hours=12) for key in keys]
    assert (
        day_of(pd.Series([moment.astimezone(dt.UTC) for moment in middles]), config.partitions).astype(str).tolist()
        == keys
    )


def test_a_range_that_has_ended_includes_its_last_day(plant):
    config = plant.configure(calendar="start = 2024-02-28\nend = 2024-03-01").config
    assert partitions_of(config, PlantNames()).get_partition_keys() == ["2024-02-28", "2024-02-29", "2024-03-01"]


@pytest.mark.parametrize("end", ["", "end = 2999-01-01"])
@pytest.mark.parametrize("day_starts", ["00:00", "23:59"])
def test_the_open_day_is_the_last_partition(plant, day_starts, end):
    config = plant.configure(calendar=f'start = 2025-03-01\n{end}\nday_starts = "{day_starts}"').config
    before = open_day(config.partitions)
    assert partitions_of(config, PlantNames()).get_last_partition_key() in {
        str(before),
        str(open_day(config.partitions)),
    }

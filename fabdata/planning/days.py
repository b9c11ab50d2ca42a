"""The plant's calendar. A day is named for the date on which it starts, by the plant's wall clock."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fabdata.config.operations import Partitions


def day_of(times: pd.Series, calendar: Partitions) -> np.ndarray:
    """The day of each instant, as datetime64[D]; NaT stays NaT.

    Days of 23 and 25 hours follow from the wall clock. Where the clocks go back across the start of a day, that day
    begins the first time they show it, so that days never run backwards.
    """
    instants = pd.DatetimeIndex(pd.to_datetime(times, utc=True, cache=False))
    start = pd.Timedelta(hours=calendar.day_starts.hour, minutes=calendar.day_starts.minute)
    wall = instants.tz_convert(calendar.timezone).tz_localize(None)
    days = (wall - start).to_numpy().astype("datetime64[D]")
    distinct, position = np.unique(days, return_inverse=True)
    next_start = (pd.DatetimeIndex(distinct + np.timedelta64(1, "D")) + start).tz_localize(
        calendar.timezone, ambiguous=np.ones(len(distinct), bool), nonexistent="NaT"
    )
    return days + (instants >= next_start[position]).astype("timedelta64[D]")


def start_of(day: dt.date, calendar: Partitions) -> pd.Timestamp:
    """When the day begins, in UTC. It may be an hour out if the clocks change then."""
    return pd.Timestamp(dt.datetime.combine(day, calendar.day_starts, ZoneInfo(calendar.timezone)).astimezone(dt.UTC))


def open_day(calendar: Partitions) -> dt.date:
    """The day that is under way now."""
    return day_of(pd.Series([pd.Timestamp.now("UTC")]), calendar)[0].item()


def last_day(calendar: Partitions) -> dt.date:
    """The last day that can be a partition: the open one, or the calendar's `end` if that has passed."""
    return min(open_day(calendar), calendar.end or dt.date.max)

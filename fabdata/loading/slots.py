"""Slots of time, which are the units of a source with `every`."""

import numpy as np
import pandas as pd
import pyarrow as pa

from fabdata.config.durations import HOUR, MINUTE, SECOND, microseconds
from fabdata.config.operations import Partitions
from fabdata.readers.times import NO_TIME, from_local


def slot_starts(instants: np.ndarray, every: str, calendar: Partitions, early: str | None = None) -> np.ndarray:
    """When each instant's slot began. Slots follow the plant's clock from the start of its day, as shifts do.

    An instant that is no more than `early` before a slot counts to that slot.
    """
    length = microseconds(every)
    known = instants != NO_TIME
    moments = instants[known] + (microseconds(early) if early else 0)
    in_utc = pd.DatetimeIndex(moments.view("datetime64[us]"), tz="UTC")
    on_clock = in_utc.tz_convert(calendar.timezone).tz_localize(None).as_unit("us").asi8
    day_starts = calendar.day_starts.hour * HOUR + calendar.day_starts.minute * MINUTE
    into_slot = (on_clock - day_starts) % length
    starts = instants.copy()
    if HOUR % length == 0:  # The hour that the clocks repeat has slots of its own.
        starts[known] = moments - into_slot
    else:
        starts[known] = from_local(on_clock - into_slot, calendar.timezone)[0]
    return starts


def slot_names(starts: np.ndarray, every: str) -> pa.Array:
    """Each start in UTC, as `2026-01-05T08:00:00Z`. Empty for NO_TIME."""
    precision = "ms" if microseconds(every) % SECOND else "s"
    names = np.datetime_as_string(starts.view("datetime64[us]").astype(f"datetime64[{precision}]"), timezone="UTC")
    return pa.array(np.where(starts == NO_TIME, "", names), pa.string())

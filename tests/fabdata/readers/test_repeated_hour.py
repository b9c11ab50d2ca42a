"""In Berlin, the clocks showed 02:00 to 03:00 twice on 26 October 2025."""

from dataclasses import replace

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fabdata.config.sources import Notation
from fabdata.readers.times import read_times

ZONE = "Europe/Berlin"


def night(every):
    return pd.date_range("2025-10-25 22:00", "2025-10-26 04:00", freq=every, tz="UTC", unit="us")


def logged(read, times):
    return read("time,x\n" + "".join(f"{time:%d.%m.%Y %H:%M},1\n" for time in times.tz_convert(ZONE)), ["time"])


def instants(table):
    return read_times(table, ["time"], Notation(), ZONE).instants.tolist()


@pytest.mark.parametrize("every", ["1min", "7min", "30min", "1h"])
def test_the_order_of_the_rows_tells_the_two_passes(read, every):
    for times in (night(every), night(every)[::-1], night(every).append(night(every)), night(every).repeat(3)):
        if every != "1h" or len(times) < 20:
            assert instants(logged(read, times)) == times.asi8.tolist()


def test_rows_in_no_order_or_of_one_hour_alone_keep_the_earlier_offset(read):
    first_pass = night("10min")[12:18]
    for times in (first_pass.append(first_pass), night("10min")[[3, 17, 12, 30, 1, 14, 2]]):
        table = logged(read, times)
        assert instants(table) == times.asi8.tolist()
        assert "offset before the change" in read_times(table, ["time"], Notation(), ZONE).notes[0]


def test_a_part_of_a_file_is_read_as_it_was_in_the_whole(read):
    whole = logged(read, night("10min"))
    shown = read_times(whole, ["time"], Notation(), ZONE).repeats.shown
    part = replace(whole, cells=whole.cells[20:], lines=whole.lines[20:], shown=shown)
    assert instants(part) == night("10min").asi8[20:].tolist()


def test_a_stored_time_with_a_zone_needs_no_order(read, tmp_path):
    times = night("30min")[[6, 4, 5, 7]]
    pq.write_table(pa.table({"time": times.tz_convert(ZONE)}), tmp_path / "file")
    assert instants(read()) == times.asi8.tolist()

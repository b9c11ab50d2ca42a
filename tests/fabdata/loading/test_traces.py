"""Traces become a row a unit, whatever files their samples lie in."""

import shutil

import numpy as np
import pandas as pd
import pytest

from fabdata.errors import ConfigError
from fabdata.loading import packing
from fabdata.measured import rereading
from fabdata.warehouse.reworked import reworked_units
from tests.loaded import Site

TRACE = {"layout": "trace", "unit": "wafer", "time": "t", "time_format": "epoch_s"}
EVERY_STATISTIC = ["mean", "median", "sd", "min", "max", "first", "last", "sum", "count", "slope", "integral"]
START = 1_767_225_600  # 2026-01-01


def trace(seconds, **columns):
    return pd.DataFrame({"wafer": "A", "t": START + np.asarray(seconds)} | columns).to_csv(index=False)


def summary(site, text, **settings):
    [row] = site.configure(**TRACE | {"statistics": EVERY_STATISTIC} | settings).write("1.csv", text).load().records()
    return row


def test_evenly_spaced_samples_give_the_textbook_statistics(site):
    x = np.array([3.0, 1, 4, 1, 5, 9])
    row = summary(site, trace(range(0, 12, 2), x=x))
    expected = [x.mean(), 3.5, x.std(ddof=1), 1, 9, 3, 9, 23, 6, np.polyfit(range(0, 12, 2), x, 1)[0], 34]
    assert [row[f"x_{name}"] for name in EVERY_STATISTIC] == pytest.approx(expected)
    assert (row["seconds"], row["_time"]) == (10, "2026-01-01 00:00:00")


def test_a_burst_of_samples_weighs_no_more_than_the_time_that_it_took(site):
    seconds = np.r_[np.arange(0, 10, 0.01), np.arange(10, 101, 10)]
    row = summary(site, trace(seconds, x=2 * seconds))
    assert [row["x_mean"], row["x_slope"], row["x_integral"]] == pytest.approx([100, 2, 10_000], rel=1e-3)
    assert row["x_median"] == 100


def test_a_long_pause_is_not_bridged_unless_the_config_says_so(site):
    text = trace([0, 1, 2, 1002, 1003, 1004], x=[1, 1, 7, 7, 1, 1])
    assert summary(site, text)["x_mean"] == pytest.approx(3)
    assert summary(site, text, max_gap="1h")["x_mean"] == pytest.approx(7, abs=0.05)


def test_gaps_are_left_out_and_a_sensor_with_no_reading_says_why(site):
    text = trace(
        range(5), x=[2, -9999, "Bad", None, 2], y=[1, 2, 3, 4, 5], down="I/O Timeout", hot=[1, 2, "OVER", 4, 5]
    )
    row = summary(site, text, missing=[-9999], statistics=["mean", "min", "count"])
    assert (row["x_mean"], row["x_count"], row["y_count"], row["hot_min"], row["hot_mean"]) == (2, 2, 5, 1, None)
    assert {flag[1:4] for flag in site.flags() if flag[1].endswith("mean")} == {
        ("down_mean", "status_word", "I/O Timeout"),
        ("hot_mean", "censored", "OVER"),
    }


def test_valid_holds_for_a_sensors_samples_or_for_a_statistic(site):
    steps = '[steps.s]\nsource = "s"\nvariables.x.valid = [0, 10]\nvariables.y_max.valid = [0, 10]\n'
    row = summary(site, trace(range(3), x=[1, 500, 3], y=[1, 500, 3]), rest=steps)
    assert (row["x_mean"], row["x_max"], row["y_min"], row["y_max"]) == (2, 3, 1, None)


def test_a_repeated_row_counts_once_and_samples_of_one_instant_share_its_weight(site):
    row = summary(site, trace([0, 1, 1, 2, 2], x=[3, 6, 6, 0, 6]))
    assert (row["x_mean"], row["x_count"], row["x_min"]) == (4, 4, 0)


def test_under_a_coarse_clock_equal_readings_are_no_copies(site):
    row = summary(site, trace([0] * 4 + [1] * 4, x=[5, 1, 1, 1] * 2))
    assert (row["x_mean"], row["x_count"], row["x_sum"]) == (2, 8, 16)


def test_a_stray_sample_hours_later_is_no_second_pass(site):
    row = summary(site, trace([*range(19), 20_000], x=[20] * 19 + [0]))
    assert (row["x_mean"], row["_time"]) == (19, "2026-01-01 00:00:00")


def test_phases_that_run_side_by_side_are_remarked_on(site):
    summary(site, trace([0, 1, 1, 2], step=[1, 1, 2, 2], x=1), phase="step")
    assert "at once" not in site.output
    site.write("2.csv", trace([5, 5, 6, 6, 7, 7], step=[1, 2] * 3, x=1)).load()
    assert 'a unit in several "step" at once' in site.output


@pytest.mark.parametrize("start", [None, "2026-01-01 00:00:00"])
def test_seconds_since_the_start_of_a_run_serve_as_its_times(site, start):
    settings = TRACE | {"time": ["t"] if start else [], "elapsed": "sec", "statistics": "slope", "missing": [0]}
    site.configure('[steps.s]\nsource = "s"\nexclude = ["t"]\n', **settings)
    site.write("1.csv", trace([0] * 3, sec=[0, 0.5, None], x=[1, 2, 9])).write("2.csv", trace([0], sec=1.5, x=4)).load()
    assert site.records() == [{"wafer": "A", "_time": start, "x_slope": pytest.approx(2), "seconds": 1.5}]
    assert [reason for *_, reason in site.rejects()] == ["no_time" if start is None else "unreadable_time"]
    site.write("3.csv", trace([0, 0, 9000, 9000], wafer="B", sec=[0, 1] * 2, x=[1, 2, 1, 3])).load()
    assert ("starts over" in site.output) == (start is None)


def test_a_totaliser_is_counted_on_and_a_ramp_that_is_switched_off_is_not(site):
    row = summary(site, trace(range(6), total=(65_520 + 5 * np.arange(6)) % 65_536, rpm=[960, 970, 980, 990, 0, 0]))
    assert (row["total_slope"], row["total_max"] - row["total_min"], row["rpm_min"]) == (pytest.approx(5), 25, 0)
    assert 'rolled over, in "total"' in site.output


def test_phases_are_summarised_apart_however_their_numbers_are_spelled(site):
    site.write("0.csv", trace([6, 8], step="2.0", x=[30, 40]))
    row = summary(site, trace([0, 1, 2, 4], step=[10, 10, 2, 2], x=[1, 3, 10, 20]), phase="step", statistics="mean")
    del row["_time"]
    expected = {"x_mean_2": 25, "x_mean_10": 2, "seconds": 8, "seconds_2": 6, "seconds_10": 1}
    assert row == {"wafer": "A", "_path": "2+10"} | expected


def test_a_step_names_sensors_or_their_statistics(site):
    steps = '[steps.s]\nsource = "s"\ncolumns = ["x", "y_max"]\nexclude = ["*_sd"]\n'
    row = summary(site, trace([0, 1], x=1, y=2, z=3), statistics=["sd", "max"], rest=steps)
    assert list(row) == ["wafer", "_time", "x_max", "y_max"]
    with pytest.raises(ConfigError, match='no numeric sensor or variable "w"'):
        summary(site, trace([0, 1], x=1, y=2, z=3), rest=steps.replace('"x"', '"w"'))


def test_a_unit_that_comes_back_hours_later_was_reworked(site):
    site.write("2.csv", trace([20_000, 20_001, 20_002], x=[7, 8, 9]))
    row = summary(site, trace(range(3), x=1))
    assert (row["x_mean"], row["seconds"], row["_time"]) == (8, 2, "2026-01-01 05:33:20")
    with site.warehouse.read() as con:
        assert reworked_units(con, "s") == {"A": 2}


@pytest.mark.parametrize("is_long", [False, True])
def test_files_in_any_cut_and_order_give_the_bits_of_one_file(tmp_path, monkeypatch, is_long):
    for module in ("packing", "raw"):
        monkeypatch.setattr(f"fabdata.loading.{module}.BLOCK_LINES", 16)
    monkeypatch.setattr(rereading, "BLOCK_LINES", packing.BLOCK_LINES)
    monkeypatch.setattr(rereading, "_BATCH_BLOCKS", 2)
    random = np.random.default_rng(0)
    at = np.arange(300)
    samples = pd.DataFrame({"wafer": at // 40, "t": START + random.integers(1, 5, 300).cumsum(), "step": at // 7 % 3})
    samples = samples.assign(x=random.normal(size=300), y=np.where(random.random(300) < 0.2, np.nan, at))
    settings = TRACE | {"phase": "step", "statistics": EVERY_STATISTIC}
    whole = Site(tmp_path / "whole").configure(**settings).write("all.csv", samples.to_csv(index=False)).load()

    def as_text(rows):
        return (rows.melt(["wafer", "t", "step"], var_name="tag") if is_long else rows).to_csv(index=False)

    nightly = Site(tmp_path / "nightly").configure(
        **settings | ({"variable": "tag", "value": "value"} if is_long else {})
    )
    nightly.write("2.csv", as_text(samples[90:210].assign(x=0.0))).load()
    nightly.write("3.csv", as_text(samples[170:].sample(frac=1, random_state=0))).load().remove("3.csv")
    nightly.write("1.csv", as_text(samples[:100])).load().remove("1.csv")
    nightly.write("2.csv", as_text(samples[90:210])).load()
    assert nightly.records() == whole.records()


def test_a_later_file_corrects_a_sample_and_new_statistics_need_no_file(site):
    site.write("1-fixed.csv", trace([1], x=2))
    assert summary(site, trace(range(3), x=[1, 200, 3]), statistics="mean")["x_mean"] == 2
    site.remove("1.csv").remove("1-fixed.csv").configure(**TRACE, statistics="max").load()
    assert site.rows() == [("A", 3, 2)]
    assert site.configure(unit=["wafer", "t"]).load().rows()[1] == ("A", str(START + 1), 2)


def test_a_rolling_trace_keeps_the_samples_that_dropped_out(site):
    summary(site, trace(range(4), x=range(4)), rolling=True)
    assert summary(site, trace(range(2, 6), x=range(2, 6)), rolling=True)["x_sum"] == 15


def test_slots_follow_the_plants_shifts_and_a_lab_table_joins_them(site):
    rest = """[partitions]\ntimezone = "Asia/Seoul"\nday_starts = "06:00"
[sources.lab]\nfiles = "lab/*"\ntime = "at"\nevery = "8h"\n"""
    text = "[sources.s]\nfiles = 'in/*'\nlayout = 'trace'\ntime = 'at'\nevery = '8h'\nstatistics = 'last'\n"
    site.parse(text + rest).write("1.csv", "at,ph\n2026-01-05 15:00,7\n", "lab")
    site.write("1.csv", "at,x\n2026-01-05 13:59,1\n2026-01-05 14:00,2\n").write("2.csv", "at,x\n2026-01-05 21:00,3\n")
    assert site.load().rows() == [("2026-01-04T21:00:00Z", 1, 0), ("2026-01-05T05:00:00Z", 3, 7 * 3600)]
    assert site.records("lab") == [{"slot": "2026-01-05T05:00:00Z", "_time": "2026-01-05 05:00:00", "ph": 7}]


DURING = """
[sources.runs]
files = "runs/*"
unit = "wafer"
lot = "lot"
time = "in"
[sources.s]
files = "in/*"
layout = "trace"
time = "at"
variable = "tag"
value = "value"
statistics = ["mean", "count"]
during = { source = "runs", start = "in", end = "out", same = ["tool"] }
"""


def runs(*rows):
    lines = (f"{wafer},L,{tool},2026-01-05 {start},2026-01-05 {end},1\n" for wafer, tool, start, end in rows)
    return "wafer,lot,tool,in,out,x\n" + "".join(lines)


def tags(*rows):
    return "at,tool,tag,value\n" + "".join(f"2026-01-05 {at},{tool},temp,{value}\n" for at, tool, value in rows)


def test_a_historians_samples_go_to_the_units_that_were_in_the_tool(site, tmp_path_factory):
    site.parse(DURING).write("1.csv", tags(("09:58", "T1", 1), ("09:59", "T1", 3), ("09:59", "T2", 50)))
    visits = [("A", "T1", "09:58", "10:01"), ("B", "T1", "10:01", "10:03"), ("C", "T2", "09:00", "10:00")]
    site.write("1.csv", runs(*visits, ("D", "T2", "09:00", "10:00")), "runs").load()
    furnace = [("C", "L", 50, 1, 3600), ("D", "L", 50, 1, 3600)]
    assert site.rows() == [("A", "L", 2, 2, 180), ("B", "L", None, None, 120), *furnace]
    assert "1 unit with no reading from start to end" in site.output

    site.write("2.csv", tags(("10:00", "T1", 5), ("10:01", "T1", 7), ("10:03", "T1", 9))).load()
    assert site.rows()[:2] == [("A", "L", 3, 3, 180), ("B", "L", 7, 1, 120)]
    site.write("2.csv", runs(("B", "T1", "10:00", "10:04")), "runs").load()
    assert site.rows()[1] == ("B", "L", 7.25, 3, 240)

    rebuilt = Site(tmp_path_factory.mktemp("rebuilt"))
    for folder in ("in", "runs"):
        shutil.copytree(site.folder / folder, rebuilt.folder / folder)
    assert rebuilt.parse(DURING).load().records() == site.records()
    assert site.write("2.csv", tags()).load().rows()[1] == ("B", "L", None, None, 240)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"phase": "step"}, '`phase` needs layout = "trace"'),
        ({"layout": "trace"}, "sources.s.time is required"),
        (TRACE | {"every": "7min"}, "not a whole number of slots"),
        (TRACE | {"max_gap": "soon"}, "sources.s.max_gap: write a whole number"),
        (TRACE | {"aggregate": "mean"}, "does not apply to a trace"),
    ],
)
def test_a_trace_that_is_set_up_wrongly_names_its_key(site, settings, message):
    with pytest.raises(ConfigError, match=message):
        site.configure(**settings)

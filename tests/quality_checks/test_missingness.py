"""The searches, on the benchmark's simulated nights. benchmarks/gap_patterns.py measures their rates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.gap_patterns import CLEAN, DAY, PLANTED, alarms, complete_night, profile_of, rules, scattered
from quality_checks.profile import profile_gaps


def kinds_of(profile):
    return {(found.kind, *found.variables) for found in profile.patterns}


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_pattern_is_found_with_its_variable_and_cause(name):
    planted = PLANTED[name]
    assert sum(planted.found_in(profile_of(seed, 13, scattered, planted.plant)) for seed in range(5)) >= 4


@pytest.mark.parametrize("gaps", CLEAN)
def test_clean_nights_are_quiet_at_any_width(gaps):
    nights = [(seed, width) for width, count in ((1, 6), (13, 12), (130, 3)) for seed in range(count)]
    raised = [found for seed, width in nights if (found := alarms(profile_of(seed, width, gaps)))]
    assert len(raised) <= 1, raised


def test_gaps_are_counted_by_kind_by_variable_and_by_unit():
    night = complete_night(0, 3)
    night.values[-3:-1] = np.nan
    night.values[-60:-45, 0] = np.nan
    night.values[[-90, -20], 1] = np.nan
    night.flags.append((night.size - 20, "v1", "invalid", "-1", np.nan, np.nan))
    profile = profile_gaps(rules(), night.window())

    assert [row[2:] for row in profile.counts] == [
        ("v0", DAY, 17, 0.17, 2, 15, 0, 0),
        ("v1", DAY, 4, 0.04, 2, 0, 2, 1),
        ("v2", DAY, 2, 0.02, 2, 0, 0, 0),
    ]
    units = {row.unit: (row.gaps, row.variables, row.skipped) for row in profile.units}
    assert len(units) == 19
    assert (units["L83/23"], units["L83/6"]) == ((3, 3, True), (1, 3, False))
    assert kinds_of(profile) == {("outage", "v0"), ("rate_jump", "v0")}


def test_a_unit_with_only_a_status_word_was_not_skipped():
    night = complete_night(0, 2)
    night.values[-1] = np.nan
    night.flags.append((night.size - 1, "v0", "status_word", "I/O Timeout", np.nan, np.nan))
    assert [(row.skipped, row.scattered) for row in profile_gaps(rules(), night.window()).counts] == [(0, 1), (0, 1)]


def test_a_dead_sensor_alarms_once_and_is_then_a_note():
    assert ("dead_sensor", "v0") in kinds_of(profile_of(0, 4, lambda night: night.hide(night.last(30))))
    next_night = profile_of(0, 4, lambda night: night.hide(night.last(30 + DAY)))
    assert ("still_dead", "v0") in kinds_of(next_night)
    assert not alarms(next_night)


def test_a_new_variable_has_no_gaps_before_its_first_day():
    night = complete_night(0, 4)
    night.hide(~night.last(DAY - 10))
    window = night.window()
    first = {**window.rows.first_reading, "v0": night.times[-DAY + 10]}
    window = replace(window, rows=replace(window.rows, first_reading=first))
    assert window.due[0].tolist() == night.last(DAY).tolist()
    assert not alarms(profile_gaps(rules(), window))


def test_an_earlier_step_can_be_named_as_the_cause():
    night = complete_night(1, 4)
    earlier = night.rng.normal(size=night.size)
    night.hide(0.4 * (earlier > 0.5), slice(None))
    window = replace(night.window(), predictors=pd.DataFrame({"deposition/rate": earlier}))
    (found,) = (found for found in profile_gaps(rules(), window).patterns if found.kind == "random_gaps")
    assert (found.variables, found.cause) == ([], "deposition/rate")


def test_censored_readings_warn_of_a_cut_off():
    night = complete_night(0, 2)
    for row in (10, 900, night.size - 5):
        night.values[row, 0] = np.nan
        night.flags.append((row, "v0", "censored", ">999", 999.0, np.nan))
    assert kinds_of(profile_gaps(rules(), night.window())) == {("cut_off", "v0")}


def test_a_day_before_the_steps_first_reading_has_no_gaps():
    profile = profile_of(0, 0, size=DAY)
    assert (profile.counts, profile.units, profile.patterns, profile.defects) == ([], [], [], [])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1, 2, 7, 40, 130])
@pytest.mark.parametrize("rate", [0, 0.3, 0.95, 1])
def test_tiny_and_empty_tables_are_counted_right(size, rate):
    night = complete_night(size, 13, size)
    night.values[night.rng.random(night.values.shape) < rate] = np.nan
    counts = profile_gaps(rules(), night.window()).counts
    assert [row.gaps for row in counts] == np.isnan(night.values[-DAY:]).sum(axis=0).tolist()


def test_the_tail_of_a_small_product_far_from_the_others_is_no_cliff():
    night = complete_night(0, 3, 600)
    product = night.rng.choice(3, night.size, p=[0.2, 0.3, 0.5])
    night.tool = product.astype(str)
    night.values[:, 0] = night.rng.normal(size=night.size) + np.array([500, 530, 550])[product]
    night.hide(0.05)
    window = night.window()
    assert ("cut_off", "v0") not in kinds_of(profile_gaps(rules(), window))
    unlabelled = replace(window, rows=replace(window.rows, groups=window.rows.groups[[]]))
    assert ("cut_off", "v0") in kinds_of(profile_gaps(rules(), unlabelled))

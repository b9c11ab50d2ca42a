"""Thresholds, severities and the user's own expectations, through Great Expectations."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.gap_patterns import DAY, complete_night, rules
from fabdata.config.checks import BUILT_IN, BuiltIn
from fabdata.errors import ConfigError
from fabdata.warehouse.quality_rows import VariableScore
from quality_checks.audit import ResultAudit
from quality_checks.expectations import LimitedSummary, build_expectation, rows_above
from quality_checks.missingness.patterns import ALARMS
from quality_checks.profile import profile_gaps
from quality_checks.validation import FitSummary
from quality_checks.verdicts import input_findings, judge, result_findings


@pytest.fixture
def night():
    """Four lots, L0 to L3."""
    return complete_night(0, 2, DAY)


def judge_inputs(*arguments):
    return judge([input_findings(*arguments)])[0]


def judge_results(*arguments):
    return judge([result_findings(*arguments)])[0]


def judged(night, config="", window=None):
    window = window or night.window()
    by_lot = replace(window, partitions=window.rows.lot.to_numpy(object))
    return judge_inputs(rules(config), [profile_gaps(rules(config), by_lot)])


def failures(verdicts):
    return {(row.partition, row.check_name): row.message for row in verdicts.rows if not row.passed}


def own(arguments, kind="expect_column_values_to_be_between", more=""):
    return f'[[checks.steps.etch.expect]]\nname = "mine"\ntype = "{kind}"\narguments = {arguments}\n{more}'


def test_summaries_that_are_validated_together_each_get_their_own_offending_rows():
    many = pd.DataFrame({"a": [0.0, *[2.0] * 300], "b": np.nan})
    few = pd.DataFrame({"a": [0.5, 0.5000000000000001]})
    summaries = [
        LimitedSummary(many, {"b": 0, "a": 1}),
        LimitedSummary(few[:0], {"a": 0}),
        LimitedSummary(few, {"a": 0.5}),
    ]
    assert rows_above(summaries) == [{"b": [], "a": list(range(1, 301))}, {"a": []}, {"a": [1]}]


def test_every_check_gives_every_partition_a_verdict(night):
    verdicts = judged(night)
    assert len(verdicts.rows) == 4 * 9
    assert failures(verdicts) == {}


@pytest.mark.parametrize("stage", ["before", "fit", "after"])
def test_a_check_with_a_name_and_no_implementation_fails(night, monkeypatch, stage):
    monkeypatch.setitem(BUILT_IN, "promised", BuiltIn(stage=stage, severity="block", description="Not written yet."))
    fit = FitSummary(None, ("L0",), True, 1.0, 400, [], [], [], [])
    audit = ResultAudit(None, ("L0",), [], [], None)
    found = failures(judged(night)) | failures(judge_results(rules(), [fit], [audit]))
    assert {check for _, check in found} == {"promised"}
    assert found["L0", "promised"] == "This check has no implementation, so nothing was checked."


def test_an_expectation_is_not_failed_by_a_note_of_the_same_name():
    night = complete_night(0, 3)
    night.values[-60:-45, 0] = np.nan
    settings = rules(own('{ column = "v0", max_value = 200 }').replace("mine", "outage"))
    profile = profile_gaps(settings, night.window())
    assert "outage" in {pattern.kind for pattern in profile.patterns}
    assert [row.passed for row in judge_inputs(settings, [profile]).rows if row.check_name == "outage"] == [True]


def test_a_missing_rate_warns_until_the_config_makes_it_block(night):
    night.values[25:50:2, 0] = np.nan
    verdicts = judged(night)
    assert failures(verdicts) == {
        ("L1", "missing_rate"): "Gaps among the units that were not skipped: 52% in v0; max_missing allows 50%."
    }
    assert verdicts.blocked == {}
    assert list(judged(night, '[checks.severity]\nmissing_rate = "block"').blocked) == ["L1"]
    assert failures(judged(night, '[checks.severity]\nmissing_rate = "off"')) == {}
    assert failures(judged(night, "[checks]\nmax_missing = 0.1\n[checks.steps.etch]\nmax_missing = 0.52")) == {}


def test_sampled_metrology_fails_only_its_own_threshold(night):
    night.values[np.arange(DAY) % 5 > 0] = np.nan
    assert failures(judged(night)) == {}
    message = failures(judged(night, "[checks]\nmax_skipped = 0.75"))["L0", "missing_rate"]
    assert message == "Skipped units: 80%; max_skipped allows 75%."


def test_invalid_readings_fail_the_range_check(night):
    night.values[[51, 70], 1] = np.nan
    night.flags += [(row, "v1", "invalid", "-5", np.nan, np.nan) for row in (51, 70)]
    assert set(failures(judged(night))) == {("L2", "ranges")}


def test_broken_keys_and_columns_block(night):
    night.values[99, 0] = np.inf
    window = night.window()
    window.rows.keys.loc[1, "wafer"] = "1"
    assert judged(night, window=window).blocked == {
        "L0": "keys: unit L0/1 has 2 rows (2 such cases).",
        "L3": "columns: v0 holds an infinite value.",
    }


def test_the_users_expectation_judges_each_partition(night):
    night.values[60, 0] = 500
    verdicts = judged(night, own('{ column = "v0", max_value = 200 }', more='severity = "block"'))
    assert verdicts.blocked == {
        "L2": "mine: expect_column_values_to_be_between on v0 fails for 1 of 25 units, such as 500."
    }


def test_an_expectation_on_no_such_column_fails(night):
    assert len(failures(judged(night, own('{ column = "v9", max_value = 200 }')))) == 4


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (own("{}", "expect_column_values_to_be_betwen"), 'Did you mean "expect_column_values_to_be_between"'),
        (own('{ column = "v0", maximum = 3 }'), "maximum"),
        ('[checks.severity]\nmissing_rates = "warn"', 'did you mean "missing_rate"'),
        ("[checks.steps.ech]\nmax_missing = 0.2", 'Did you mean "etch"'),
        ("[checks]\nmax_missing = 20", "max_missing"),
    ],
)
def test_a_slip_in_the_config_is_named(config, message):
    with pytest.raises(ConfigError, match=message):
        build_expectation("etch", *rules(config).checks.expect)


@pytest.mark.parametrize(
    ("converged", "cells", "error", "covered", "expected"),
    [
        (True, 1000, 0.5, 900, set()),
        (False, 1000, 0.5, 900, {"converged"}),
        (True, 1000, 1.2, 900, {"accuracy"}),
        (True, 1000, 0.5, 800, {"coverage"}),
        (True, 50, 0.5, 40, set()),
        (True, 10, 2.0, 2, set()),
    ],
)
def test_a_fit_is_faulted_only_on_enough_evidence(converged, cells, error, covered, expected):
    day = dt.date(2026, 1, 5)
    score = VariableScore(day, "v0", cells, error, error**2, 1.0, covered, covered / cells, error < 1)
    verdicts = judge_results(rules(), [FitSummary(day, ("L0",), converged, 1.2, 40, [score], [], [], [])], [])
    assert {check for _, check in failures(verdicts)} == expected
    assert verdicts.blocked == {}


@pytest.mark.parametrize(("error_vs_simple", "fails"), [(1.3, True), (0.9, False), (np.nan, False)])
def test_beating_the_mean_is_not_enough(error_vs_simple, fails):
    score = VariableScore(None, "v0", 500, 0.01, 1e-4, 1.0, 450, 0.9, True, 1.0, error_vs_simple, False)
    found = failures(judge_results(rules(), [FitSummary(None, ("L0",), True, 1.0, 400, [score], [], [], [])], []))
    assert ["simple rule" in message for message in found.values()] == [True] * fails


def test_a_fit_that_nearly_settled_passes_unless_the_config_is_stricter():
    fit = FitSummary(None, ("L0",), False, 1.07, 30, [], [], [], [])
    assert failures(judge_results(rules(), [fit], [])) == {}
    assert set(failures(judge_results(rules("[checks]\nmax_rhat = 1"), [fit], []))) == {("L0", "converged")}


def test_an_alarm_that_no_search_answers_for_does_not_pass(night, monkeypatch):
    monkeypatch.setitem(BUILT_IN, "unsought", BUILT_IN["cut_off"])
    monkeypatch.setattr("quality_checks.verdicts.ALARMS", (*ALARMS, "unsought"))
    found = failures(judged(night))
    assert {check for _, check in found} == {"unsought"}
    assert "nothing was checked" in found["L0", "unsought"]

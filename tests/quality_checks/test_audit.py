"""Each invariant is broken in turn, in rows that are otherwise right."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.gap_patterns import DAY, complete_night, rules
from quality_checks.audit import audit_results
from quality_checks.measuring import ranked
from quality_checks.verdicts import judge, result_findings

RULES = rules('[steps.etch]\nsource = "etch"\n[steps.etch.variables.v0]\nvalid = [0, 200]\nspec = [98, 102]\n')
GAPS = [3, 30, 60, 90]


@pytest.fixture
def day():
    """A day of four lots, each its own partition with one gap in v0. The last was read as `>103`."""
    night = complete_night(0, 2, DAY)
    night.values[GAPS, 0] = np.nan
    night.flags.append((90, "v0", "censored", ">103", 103.0, np.nan))
    window = night.window()
    window = replace(window, partitions=window.rows.lot.to_numpy(object))
    imputed = pd.concat([window.rows.keys, window.rows.values], axis=1)
    imputed.loc[GAPS, "v0"] = value = np.array([100.0, 101.0, 101.9, 104.0])
    imputed["_imputed"] = [["v0"] if row in GAPS else [] for row in range(DAY)]
    uncertainty = window.rows.keys.iloc[GAPS].reset_index(drop=True)
    uncertainty = uncertainty.assign(variable="v0", value=value, sd=0.5, lower=value - 0.8, upper=value + 0.8)
    uncertainty = uncertainty.assign(
        status="imputed",
        reason=["absent"] * 3 + ["censored"],
        as_read=[None] * 3 + [">103"],
        p_out_of_spec=[0.001, 0.02, 0.45, np.nan],
        novelty=0.5,
    )
    return window, imputed, uncertainty


def failed(window, imputed, uncertainty):
    (verdicts,) = judge([result_findings(RULES, [], [audit_results(RULES, window, imputed, uncertainty)])])
    found = {(row.partition, row.check_name) for row in verdicts.rows if not row.passed}
    assert set(verdicts.blocked) == {partition for partition, _ in found}
    return found


def test_right_rows_pass_in_any_order(day):
    window, imputed, uncertainty = day
    assert failed(window, imputed[::-1], uncertainty[::-1]) == set()


def test_one_changed_bit_of_a_reading_blocks_its_partition_alone(day):
    window, imputed, uncertainty = day
    imputed.loc[26, "v1"] = np.nextafter(imputed.loc[26, "v1"], 0)
    assert failed(window, imputed, uncertainty) == {("L1", "measured_unchanged")}
    (defect,) = audit_results(RULES, window, imputed, uncertainty).defects
    assert defect.example == "v1 of unit L1/2 differs from its reading"


def test_a_lost_or_doubled_unit_is_caught(day):
    window, imputed, uncertainty = day
    assert failed(window, imputed.drop(0), uncertainty) == {("L0", "measured_unchanged")}
    assert failed(window, pd.concat([imputed, imputed.tail(1)]), uncertainty) == {("L3", "measured_unchanged")}


def test_a_gap_needs_exactly_one_row_and_its_mark(day):
    window, imputed, uncertainty = day
    assert failed(window, imputed, uncertainty.drop(1)) == {("L1", "gaps_accounted")}
    assert failed(window, imputed, pd.concat([uncertainty, uncertainty[:1]])) == {("L0", "gaps_accounted")}
    imputed.at[60, "_imputed"] = []
    assert failed(window, imputed, uncertainty) == {("L2", "gaps_accounted")}


@pytest.mark.parametrize(
    ("row", "column", "wrong"),
    [
        (0, "sd", -1),
        (0, "sd", np.nan),
        (1, "lower", 150),
        (1, "upper", 201),
        (2, "p_out_of_spec", 1.1),
        (3, "p_out_of_spec", 0.0),
        (3, "value", 102.5),
        (2, "value", -1),
    ],
)
def test_an_impossible_estimate_is_caught(day, row, column, wrong):
    window, imputed, uncertainty = day
    uncertainty.loc[row, column] = wrong
    imputed.loc[GAPS, "v0"] = uncertainty["value"].to_numpy()
    assert failed(window, imputed, uncertainty) == {(f"L{row}", "estimates_valid")}


def test_a_censored_reading_outranks_any_probability(day):
    window, imputed, uncertainty = day
    window = replace(window, partitions=np.full(DAY, "all", object))
    units = ranked(audit_results(RULES, window, imputed, uncertainty).risky)
    assert [(unit.rank, unit.unit, unit.as_read) for unit in units] == [
        (1, "L3/16", ">103"),
        (2, "L2/11", None),
        (3, "L1/6", None),
    ]
    assert {(unit.spec_lower, unit.spec_upper) for unit in units} == {(98, 102)}

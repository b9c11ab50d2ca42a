"""quality.ppk and quality.recent_validation, against their formulas."""

import datetime as dt

import numpy as np
import pytest
from scipy import stats

from fabdata.warehouse import quality_tables as tables
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.quality_rows import CapabilityDraws, VariableScore
from fabdata.warehouse.row_changes import RowChanges

MONDAY = dt.date(2026, 1, 5)
Z = stats.norm.ppf(0.95)


@pytest.fixture
def con(tmp_path):
    with Warehouse(tmp_path / "fab.duckdb").write() as opened:
        tables.create_quality_tables(opened)
        yield opened


def store(con, copies, spec, days):
    """`copies` is (completed copies, units). The units are dealt out to the days in turn."""
    rows = []
    for number, part in enumerate(np.array_split(copies, days, axis=1)):
        day, units = MONDAY + dt.timedelta(number), part.shape[1]
        moments = part.mean(axis=1).tolist(), (units * part.var(axis=1)).tolist()
        rows.append(CapabilityDraws(str(day), day, "cd", None, *spec, Z, units, units // 2, 0, *moments))
    changes = RowChanges()
    tables.replace_partition_rows(changes, "cd", [row.partition for row in rows], CapabilityDraws, rows)
    changes.apply(con)


def ppk(con, period):
    query = "SELECT ppk, lower, upper, imputation_share FROM quality.ppk WHERE period = ? ORDER BY period_start"
    return con.execute(query, [period]).fetchall()


@pytest.mark.parametrize("spec", [(42, 47.5), (42, np.inf), (-np.inf, 44)])
def test_with_no_gaps_it_is_the_usual_ppk_and_bissells_interval(con, spec):
    values = np.random.default_rng(0).normal(45, 0.8, 90)
    store(con, np.tile(values, (20, 1)), spec, days=3)
    expected = min(spec[1] - values.mean(), values.mean() - spec[0]) / (3 * values.std(ddof=1))
    half = Z * np.sqrt(1 / (9 * 90) + expected**2 / (2 * 89))
    assert ppk(con, "week") == [pytest.approx((expected, expected - half, expected + half, 0), abs=1e-6)]


def test_copies_are_pooled_by_rubins_rules(con):
    rng = np.random.default_rng(1)
    copies = np.hstack([np.tile(rng.normal(45, 1, 20), (20, 1)), rng.normal(45, 1, (20, 80))])
    store(con, copies, (42, 49), days=10)
    each = np.minimum(49 - copies.mean(axis=1), copies.mean(axis=1) - 42) / (3 * copies.std(axis=1, ddof=1))
    within, between = np.mean(1 / 900 + each**2 / 198), 1.05 * each.var(ddof=1)
    half = stats.t.ppf(0.95, 19 * (1 + within / between) ** 2) * np.sqrt(within + between)
    expected = each.mean(), each.mean() - half, each.mean() + half, between / (within + between)
    assert ppk(con, "all") == [pytest.approx(expected, abs=1e-5)]
    assert (len(ppk(con, "day")), len(ppk(con, "week")), len(ppk(con, "month"))) == (10, 2, 1)


def test_no_spread_or_too_few_units_gives_no_figure(con):
    store(con, np.full((20, 8), 45.0), (42, 48), days=2)
    assert (ppk(con, "day"), ppk(con, "all")) == ([], [(None,) * 4])


def test_scores_are_pooled_over_the_last_seven_fits(con):
    days = [MONDAY + dt.timedelta(number) for number in range(8)]
    scores = [VariableScore(days[0], "cd", 10, 3.0, 90.0, 10.0, 0, 0.0, False)]
    scores += [VariableScore(day, "cd", 10, 0.5, 10.0, 40.0, 9, 0.9, True) for day in days[1:]]
    changes = RowChanges()
    tables.replace_day_rows(changes, "cd", days, VariableScore, scores)
    changes.apply(con)
    found = con.execute("SELECT fits, cells, relative_error, coverage FROM quality.recent_validation").fetchall()
    assert found == [(7, 70, 0.5, 0.9)]

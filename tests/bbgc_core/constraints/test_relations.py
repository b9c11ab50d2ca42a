import numpy as np
import pandas as pd
import pytest

from bbgc_core import BBGCImputer, Posterior, impute
from bbgc_core.constraints.relation_search import find_relations
from bbgc_core.inputs import arguments
from bbgc_core.inputs.context import Context
from bbgc_core.inputs.problem import Settings
from bbgc_core.inputs.tables import GivenTable


def relations_in(table, groups=None):
    given = GivenTable.of(pd.DataFrame(table))
    problem, _ = arguments.problem_of(given, Context.of(None, groups, given.frame.index), Settings("auto", 0), 1)
    relations = find_relations(problem)
    return sorted(sorted(own.columns.tolist()) for own in relations.found) if relations else []


def holed(table, rng, share=0.15):
    return pd.DataFrame(table).mask(rng.random(np.shape(table)) < share)


@pytest.fixture(scope="module")
def oven():
    """°F is rounded, and the total is not. The last rows lie far beyond the others."""
    rng = np.random.default_rng(1)
    truth = pd.DataFrame({"c": rng.normal(150, 4, 500).round(1)})
    truth["f"] = (1.8 * truth["c"] + 32).round(1)
    truth["power"] = (truth["c"] + rng.normal(0, 3, 500)).round(2)
    truth[["a", "b", "d"]] = rng.lognormal(1, 0.5, (500, 3)).round(2)
    truth["total"] = truth[["a", "b", "d"]].sum(axis=1).round(2)
    table = holed(truth, rng, 0.2)
    table.loc[500] = [195, np.nan, np.nan, 2, 3, np.nan, 45]
    table.loc[501] = [-40, np.nan, 150, np.nan, np.nan, 1, 60]
    table.loc[502] = [9999, np.nan, 150, 1, 1, 1, 3]
    return truth, table, impute(table)


def test_relations_hold_in_estimates_draws_and_intervals(oven):
    _, table, post = oven
    for filled in (post.completed, post.mean, *post.sample(3)):
        assert np.abs(filled["f"] - 1.8 * filled["c"] - 32)[:502].max() < 0.06
        assert np.abs(filled["total"] - filled[["a", "b", "d"]].sum(axis=1)).max() < 1e-8
        assert filled[["a", "b", "d"]].min().min() >= 0
    lower, upper = post.interval()
    both = table["c"].isna() & table["f"].isna()
    for end in (lower, upper):
        assert np.abs(end["f"] - 1.8 * end["c"] - 32)[both].max() < 0.06
    pair = table[["a", "b"]].isna().all(axis=1) & table[["d", "total"]].notna().all(axis=1)
    np.testing.assert_allclose((lower["a"] + upper["b"])[pair], (table["total"] - table["d"])[pair])


def test_far_readings_keep_their_relations_but_a_logger_code_does_not(oven):
    _, _, post = oven
    lower, upper = post.interval()
    np.testing.assert_allclose(post.completed.loc[[500, 501], "f"], [383, -40], atol=1e-9)
    assert (lower.loc[500, "d"], upper.loc[500, "d"], post.sd.loc[500, "d"]) == (40, 40, 0)
    assert upper.loc[501, "a"] - lower.loc[501, "a"] > 10  # Either part may have taken the excess.
    assert 280 < post.completed.loc[502, "f"] < 320
    assert post.probability_outside(upper={"f": 380}).loc[500, "f"] == 1


def test_intervals_and_draws_are_honest_where_a_relation_leaves_doubt(oven):
    truth, table, post = oven
    lower, upper = (end[:500] for end in post.interval())
    gaps = table[:500].isna()
    covered = ((lower <= truth) & (truth <= upper)).to_numpy()
    unsure = (post.sd[:500] > 0.1).to_numpy() & (truth.columns != "power")
    assert unsure.sum() > 150
    assert 0.84 < covered[unsure].mean() < 0.97
    assert covered[gaps.to_numpy() & ~unsure].mean() > 0.87
    spread = np.std([draw[:500] for draw in post.sample(20)], axis=0, ddof=1)
    assert np.sqrt(np.mean((spread[unsure] / post.sd[:500].to_numpy()[unsure]) ** 2)) == pytest.approx(1, abs=0.15)
    held_out = post.held_out.query("variable == 'total'")
    assert np.mean(held_out["estimate"] == held_out["actual"]) > 0.2


def test_a_saved_posterior_keeps_them(oven, tmp_path):
    *_, post = oven
    post.save(tmp_path / "oven")
    loaded = Posterior.load(tmp_path / "oven")
    pd.testing.assert_frame_equal(loaded.interval()[0], post.interval()[0], check_exact=True)
    pd.testing.assert_frame_equal(loaded.sample()[0], post.sample()[0], check_exact=True)


def test_new_rows_keep_them_and_counts_stay_whole(rng, tmp_path):
    counts = pd.DataFrame(rng.multinomial(25, [0.7, 0.2, 0.1], 200), columns=["good", "rework", "scrap"])
    counts["mm"] = rng.normal(50, 1, 200)
    counts["inch"] = counts["mm"] / 25.4
    BBGCImputer().fit(counts).save(tmp_path / "imputer")
    new = holed(counts, rng, 0.5)
    new.loc[0] = [np.nan, 0, 24, 254, np.nan]
    filled = BBGCImputer.load(tmp_path / "imputer").transform(new)
    assert filled.loc[0].tolist() == pytest.approx([1, 0, 24, 254, 10])
    assert (filled[["good", "rework", "scrap"]].sum(axis=1) == 25).all()
    assert (filled[["good", "rework", "scrap"]] % 1 == 0).all().all()
    np.testing.assert_allclose(filled["mm"], 25.4 * filled["inch"], rtol=1e-9)


def test_stated_limits_win_and_a_gap_that_is_not_asked_about_fixes_nothing(rng):
    table = pd.DataFrame(rng.normal(10, 1, (80, 2)).round(2), columns=["a", "b"])
    table["total"] = table["a"] + table["b"]
    table.loc[0] = [np.nan, 13, 12]
    table.loc[1] = [np.nan, np.nan, 20]
    table.loc[2] = [np.nan, 9, 21]
    post = impute(table, valid={"a": (0, 100)}, columns=["a"])
    assert post.completed.loc[0, "a"] >= 0
    assert post.sd.loc[1, "a"] > 0.3
    assert post.completed.loc[2, "a"] == 12


def test_counts_stay_whole_and_beyond_a_stated_bound(rng):
    table = pd.DataFrame(rng.poisson(30, (60, 2)).astype(float), columns=["a", "b"])
    table["total"] = table["a"] + table["b"]
    table.loc[0] = [np.nan, np.nan, 60]
    at_least = np.full(table.shape, np.nan)
    at_least[0, 0] = 40.2
    post = impute(table, censored=(at_least, None))
    assert post.interval(0.99)[0].loc[0, "a"] == 41
    assert post.interval(0.99)[1].loc[0, "b"] == 19


@pytest.mark.parametrize(
    "written",
    [
        lambda table: table,
        lambda table: table.round(2),
        lambda table: table.astype(np.float32),
        lambda table: table.round(3).astype(np.float32),
        lambda table: np.vectorize(lambda value: float(f"{value:.5g}"))(table),
    ],
)
def test_relations_are_found_however_they_were_written(rng, written):
    table = 95 + 3 * rng.normal(size=(300, 1)) + 2 * rng.normal(size=(300, 30))
    table[:, 1] = 0.37 * table[:, 0] - 5.1
    table[:, 12] = table[:, 3:12].mean(axis=1)
    table[:, 22] = table[:, 20] - table[:, 21]
    assert relations_in(holed(written(table), rng, 0.1)) == [[0, 1], list(range(3, 13)), [20, 21, 22]]


def test_an_excursion_of_a_part_whose_total_is_missing_does_not_hide_their_sum(rng):
    for _ in range(5):
        parts = rng.gamma(5, 3, (24, 3)).round(2)
        table = holed(np.c_[parts.sum(axis=1).round(2), parts, rng.normal(size=(24, 2))], rng, 0.05)
        table.loc[[7, 8], [0, 1]] = [[np.nan, 400], [np.nan, 380]]
        assert relations_in(table) == [[0, 1, 2, 3]]


def test_a_rare_typo_is_forgiven_but_frequent_ones_and_saturation_are_not(rng):
    mm = rng.normal(50, 5, 400).round(2)

    def found(inch):
        return relations_in(holed(np.c_[mm, inch], rng, 0.05))

    inch = (mm / 25.4).round(4)
    assert found(inch + 0.1 * (np.arange(400) % 200 == 7)) == [[0, 1]]
    assert found(inch + 0.1 * (np.arange(400) % 40 == 7)) == []
    assert found(np.minimum(inch, np.sort(inch)[-4] + 0.001)) == []


def test_tables_without_a_relation_show_none(rng):
    for _ in range(3):
        common = rng.normal(size=(200, 1))
        product = rng.integers(4, size=200)
        tables = {
            "small": rng.normal(size=(7, 5)).round(1),
            "small counts": rng.poisson(2, (8, 12)),
            "wide": rng.normal(size=(15, 40)).round(1),
            "flags": rng.random((60, 25)) < 0.1,
            "rare events": rng.exponential(size=(200, 20)).round(1) * (rng.random((200, 20)) < 0.02),
            "close gauges": (common + 0.02 * rng.normal(size=(200, 6))).round(2),
            "coarse gauges": (common + 0.2 * rng.normal(size=(200, 6))).round(),
            "set points": rng.integers(1, 6, (4, 12))[product] * 10,
            "curve": np.c_[common + 5, (common + 5) ** 2].round(2),
        }
        for name, table in tables.items():
            assert relations_in(holed(table.astype(float), rng, 0.1), {"product": product[: len(table)]}) == [], name
        assert relations_in(holed(rng.normal(size=(60, 15)).round(1), rng, 0.7)) == []

"""Categoricals, and variables that have shown only one value."""

import numpy as np
import pandas as pd
import pytest

from bbgc_core import BBGCImputer, Posterior, impute

GRADES = pd.CategoricalDtype(["poor", "fair", "good", "unseen"], ordered=True)


@pytest.fixture
def graded(rng):
    x = rng.normal(size=300)
    level = np.digitize(x + 0.1 * rng.normal(size=300), [-0.5, 0.5])
    truth = pd.DataFrame(
        {
            "grade": pd.Categorical.from_codes(level, dtype=GRADES),
            "size": pd.Categorical(np.array([200, 150, 300])[level], [300, 150, 200]),
            "side": pd.Categorical(np.where(x > 0, "top", "bottom")),
        }
    )
    return truth.mask(rng.random(truth.shape) < 0.15).assign(x=x), truth


@pytest.mark.parametrize("model", ["auto", "paper"])
def test_categoricals_come_back_in_their_dtype(graded, model, tmp_path):
    frame, truth = graded
    post = impute(frame, model=model)
    post.save(tmp_path / "fit")
    filled = BBGCImputer(model).fit_transform(frame)
    for table in (post.completed, *post.sample(1), Posterior.load(tmp_path / "fit").completed, filled):
        pd.testing.assert_frame_equal(table.mask(frame.isna()), frame)
        assert table.notna().all(axis=None)
    assert (post.completed["grade"] == truth["grade"])[frame["grade"].isna()].mean() > 0.8
    lower, upper = post.interval()
    assert ((lower["grade"] <= post.completed["grade"]) & (post.completed["grade"] <= upper["grade"])).all()
    assert impute(frame["grade"]).completed.dtype == GRADES


def test_words_with_no_order_are_refused():
    with pytest.raises(ValueError, match="Column 'gas' has categories with no order"):
        impute(pd.DataFrame({"gas": pd.Categorical(["Ar", "N2", "He", None])}))


@pytest.mark.parametrize(("readings", "least", "most"), [([45.2], 5, 20), ([45.2] * 5, 0.02, 0.2), ([3.0] * 4, 0.3, 1)])
def test_a_few_equal_readings_claim_no_certainty(readings, least, most):
    post = impute(np.r_[readings, np.nan])
    assert post.completed[-1] == readings[0]
    assert least < post.sd[-1] < most
    assert len({table[-1] for table in post.sample(20)}) > 1


def test_a_flag_seen_three_times_may_take_its_other_level_and_no_third():
    lower, upper = impute([1, 1, 1, np.nan]).interval(0.999)
    assert (lower[-1], upper[-1]) == (0, 1)

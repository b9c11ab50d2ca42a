import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import check_estimator

from bbgc_core import BBGCImputer


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    regime, x = rng.choice([-1, 1], 900), rng.normal(size=900)
    columns = {"x": x, "y": regime * x + 0.2 * rng.normal(size=900), "r": regime + 0.1 * rng.normal(size=900)}
    return pd.DataFrame(columns).assign(count=pd.array(np.round(40 + 8 * x), "Int64"), empty=np.nan)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("model", ["paper", "auto"])
def test_scikit_learns_estimator_checks(model):
    results = check_estimator(BBGCImputer(model, n_jobs=1, max_iterations=8))
    assert sum(result["status"] == "passed" for result in results) > 30


def test_new_rows_are_filled_from_a_fit_that_saw_no_gap(table, tmp_path):
    imputer, truth = BBGCImputer().fit(table[:800]), table[800:]
    new = truth.mask(np.arange(100)[:, None] % 2 == [2, 0, 2, 1, 2])
    new.iloc[0] = np.nan
    filled = imputer.transform(new)
    pd.testing.assert_frame_equal(filled.mask(new.isna()), new)
    assert filled.isna().mean().tolist() == [0, 0, 0, 0, 1]
    assert (filled - truth)[["y", "count"]].abs().median().to_numpy(float).max() < 0.3
    pd.testing.assert_frame_equal(imputer.transform(new[::-3]), filled[::-3], atol=1e-4)

    imputer.save(tmp_path / "imputer")
    loaded = BBGCImputer.load(tmp_path / "imputer")
    pd.testing.assert_frame_equal(loaded.transform(new), filled, check_exact=True)
    assert loaded.get_feature_names_out().tolist() == list(table)
    with pytest.raises(ValueError, match="feature names"):
        loaded.transform(new.rename(columns={"x": "other"}))


@pytest.mark.parametrize("model", ["paper", "auto"])
def test_readings_beyond_the_fits_range_leave_no_gap(table, model):
    train = table[["x", "count"]].to_numpy(float)
    train[::2, 1] += 3  # Or the count would be an exact function of x.
    filled = BBGCImputer(model).fit(train).transform([[1e9, np.nan], [-1e9, np.nan]])
    assert filled[0, 1] >= train[:, 1].max() - 5
    assert 0 <= filled[1, 1] <= train[:, 1].min() + 5

"""Tables that trip imputers up. Both models must get each right."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bbgc_core import impute

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(params=["paper", "auto"])
def fill(request):
    return lambda frame, **options: impute(frame, model=request.param, n_jobs=1, **options)


@pytest.fixture
def truth(rng):
    return pd.DataFrame(rng.normal(size=(240, 1)) + 0.5 * rng.normal(size=(240, 3)), columns=list("abc"))


def holed(frame, share=0.25):
    return frame.mask(np.random.default_rng(1).random(frame.shape) < share)


def test_a_binary_column_with_one_level_seen(fill, truth):
    post = fill(holed(truth.assign(flag=1.0, level=0.1)))
    for table in (post.completed, post.mean, *post.interval(0.99), *post.sample(2)):
        assert (table[["flag", "level"]] == [1.0, 0.1]).all(axis=None)
    assert (post.sd[["flag", "level"]] == 0).all(axis=None)


def test_an_empty_column_stays_in_place(fill, truth):
    frame = holed(truth)
    frame.insert(1, "empty", np.nan)
    post = fill(frame.assign(none=None))
    for table in (post.completed, post.sd, *post.interval(), *post.sample(1)):
        assert table.isna().mean().to_dict() == {"a": 0, "empty": 1, "b": 0, "c": 0, "none": 1}
    assert post.validation["cells"].eq(0).tolist() == [False, True, False, False, True]
    assert post.correlation.mean["a"].isna().tolist() == [False, True, False, False, True]


def test_nothing_missing(fill, truth):
    post = fill(truth)
    for table in (post.completed, post.mean, *post.interval(), *post.sample(2)):
        pd.testing.assert_frame_equal(table, truth)
    assert post.held_out.empty
    assert post.correlation.mean.loc["a", "b"] > 0.7


@pytest.mark.parametrize("readings", [1, 2, 3])
def test_a_column_with_very_few_readings(fill, truth, readings):
    frame = holed(truth).assign(rare=pd.Series([10.5, 12.5, 11.25][:readings]))
    post = fill(frame)
    assert post.completed["rare"].between(7, 16).all()
    assert not post.validation.loc["rare", "beats_mean"]


@pytest.mark.parametrize("noise", [0, 1e-9, 1e-3])
def test_duplicate_columns_fill_each_other(fill, truth, rng, noise):
    truth["twin"] = truth["a"] + noise * rng.normal(size=len(truth))
    frame = holed(truth)
    post, known = fill(frame), frame["a"].isna() & frame["twin"].notna()
    assert post.completed.notna().all(axis=None)
    assert (post.mean["a"] - truth["a"])[known].abs().median() < (0.15 if "paper" in post.weights else 0.06)


def test_more_columns_than_rows(fill, rng):
    truth = pd.DataFrame(rng.normal(size=(25, 1)) + 0.4 * rng.normal(size=(25, 60)))
    frame = holed(truth, 0.15)
    assert ((fill(frame).mean - truth) ** 2).sum().sum() < 0.5 * ((frame.fillna(frame.mean()) - truth) ** 2).sum().sum()


def test_positive_stays_positive_and_counts_stay_whole(fill, truth, rng):
    frame = truth.assign(size=np.exp(2 * truth["a"]), count=rng.poisson(np.exp(3 + truth["b"] / 2)))
    frame["mostly_zero"], frame["grade"] = (
        np.maximum(truth["c"] - 1, 0),
        np.select([truth.a < -1, truth.a < 1], [1, 5], 20),
    )
    post = fill(holed(frame))
    for table in (post.completed, post.median, *post.interval(0.999), *post.sample(3)):
        assert (table[["size", "count", "mostly_zero"]] >= 0).all(axis=None)
        assert (table["count"] % 1 == 0).all()
        assert set(table["grade"]) == {1, 5, 20}
    assert 0.7 < (post.sample(1)[0]["mostly_zero"] == 0).mean() < 0.9


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0), (1, 1), (1, 3), (2, 2)])
def test_tiny_tables(fill, shape):
    values = np.arange(shape[0] * shape[1], dtype=float).reshape(shape) + 0.5
    values[:1, :1] = np.nan
    post, expected = fill(values), values.copy()
    expected[:1, :1] = values[1, 0] if shape == (2, 2) else np.nan
    np.testing.assert_array_equal(post.completed, expected)
    for table in (*post.interval(), *post.sample(1)):
        np.testing.assert_array_equal(np.isnan(table), np.isnan(expected))
        np.testing.assert_array_equal(table[~np.isnan(values)], values[~np.isnan(values)])
    assert len(post.validation) == len(post.correlation.mean) == shape[1]


def test_one_column(fill, truth):
    column = holed(truth)["a"]
    post = fill(column)
    assert post.mean.name == "a"
    np.testing.assert_allclose(post.mean[column.isna()], column.mean(), atol=0.1)
    np.testing.assert_allclose(post.sd[column.isna()], column.std(), rtol=0.2)
    assert fill(column.to_numpy()).completed.shape == (len(column),)


def test_dtypes_index_and_names_are_kept(fill, truth):
    frame = pd.DataFrame(
        {
            "nullable": holed(truth)["a"].astype("Float64"),
            "single": holed(truth)["b"].astype("float32"),
            "small": (truth["a"] * 200).clip(0, 255).round().astype("UInt8").mask(truth["b"] > 1),
            "flag": (truth["c"] > 0).astype("boolean").mask(truth.index % 5 == 0),
            "plain": truth["c"] > 1,
            "huge": pd.array([2**60 + row for row in range(len(truth) - 1)] + [None], "Int64"),
            "arrow": holed(truth)["c"].astype("float64[pyarrow]"),
        }
    ).set_axis([f"w{row % 7}" for row in truth.index])
    before, post = frame.copy(), fill(frame)
    pd.testing.assert_frame_equal(frame, before)
    for table in (post.completed, *post.sample(1)):
        assert table.notna().all(axis=None)
        pd.testing.assert_frame_equal(table.mask(frame.isna().to_numpy()), frame, check_exact=True)


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_scale_changes_nothing(fill, truth, scale):
    plain, scaled = fill(holed(truth)), fill(holed(truth) * scale)
    assert (scaled.mean / scale - plain.mean).abs().max(axis=None) < 0.15
    np.testing.assert_allclose(scaled.sd.sum() / scale, plain.sd.sum(), rtol=0.05)


@pytest.mark.parametrize(
    ("cell", "message"),
    [(np.inf, "'odd' has an infinite value in row 1"), ("n/a", "'odd' is not numeric: it holds 'n/a'"), (1j, "'odd'")],
)
def test_a_bad_cell_names_its_column(fill, cell, message):
    with pytest.raises(ValueError, match=message):
        fill(pd.DataFrame({"fine": [1, np.nan, 3], "odd": [1, cell, 3]}))


COLUMNS = [
    lambda z: z,
    lambda z: np.round(z),
    lambda z: 1.0 * (z > 1),
    lambda z: np.exp(5 * z),
    lambda z: np.minimum(z, 0),
    lambda z: 1e9 + z / 1000,
    lambda z: np.where(z > 2, -9999, z),
    lambda z: 0 * z,
]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(1, 150),
    st.lists(st.sampled_from(COLUMNS), min_size=1, max_size=6),
    st.integers(0, 9),
    st.integers(0, 999),
)
def test_invariants_hold_on_any_table(n, shapes, tenths, seed):
    rng = np.random.default_rng(seed)
    time, groups = np.round(rng.random(n) * 50), rng.choice(["a", "b", "", None], n)
    common = rng.normal(size=n) + np.sin(time / 5) + (groups == "a")
    values = np.column_stack([shape(common + rng.choice([0, 1]) * rng.normal(size=n)) for shape in shapes])
    values[rng.random(values.shape) < tenths / 10] = np.nan
    post = impute(values, time, groups, "paper" if seed % 3 == 0 else "auto", seed, 1, max_iterations=8)
    (lower, upper), (wide_lower, wide_upper) = post.interval(0.5), post.interval(0.95)
    read, filled = ~np.isnan(values), np.broadcast_to(~np.isnan(values).all(axis=0), values.shape)
    for table in (post.completed, post.mean, post.median, lower, upper, *post.sample(1)):
        np.testing.assert_array_equal(table[read], values[read])
        np.testing.assert_array_equal(np.isfinite(table), filled)
    assert (np.diff([wide_lower, lower, post.completed, upper, wide_upper], axis=0)[:, filled] >= 0).all()
    assert (post.sd[filled] >= 0).all()
    assert np.isfinite(post.held_out[["estimate", "lower", "upper", "simple"]]).all(axis=None)
    assert not (post.novelty < 0).any() and not (post.novelty > 1).any()
    assert post.drivers["share"].between(0, 1).all()
    assert np.isfinite(post.reasons()["effect"]).all()
    np.testing.assert_array_equal(np.isfinite(post.simple), filled)

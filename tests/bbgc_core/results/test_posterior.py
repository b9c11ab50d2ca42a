"""The posterior of a Gaussian copula whose parameters are known."""

import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import special

from bbgc_core import BBGCImputer, Posterior, impute, pool

R = np.array([[1, 0.8, 0.6], [0.8, 1, 0.7], [0.6, 0.7, 1]])
N = 2000


@pytest.fixture(scope="module")
def truth():
    return pd.DataFrame(np.random.default_rng(0).multivariate_normal(np.zeros(3), R, N), columns=list("xyz"))


@pytest.fixture(scope="module")
def frame(truth):
    """y and z are missing at random, more often where x is high."""
    lost = np.random.default_rng(1).random(N) < special.ndtr(truth["x"] / 2 - 0.4)
    return truth.mask(np.outer(lost, [False, True, True]))


@pytest.fixture(scope="module", params=["paper", "auto"])
def model(request):
    return request.param


@pytest.fixture(scope="module")
def post(frame, model):
    return impute(frame, model=model)


def test_mean_sd_and_interval_are_the_conditional_normals(truth, model):
    frame = truth.mask(np.outer(truth.index % 3 == 0, [False, True, True]))
    post, gaps, slack = impute(frame, model=model), frame["y"].isna() & (frame["x"].abs() < 2), 0.11
    mean, (lower, upper) = 0.8 * frame["x"], post.interval(0.8)
    for found, exact in ((post.mean, mean), (post.median, mean), (lower, mean - 0.769), (upper, mean + 0.769)):
        assert (found["y"] - exact)[gaps].abs().mean() < slack
    assert post.sd["y"][gaps].mean() == pytest.approx(0.6, abs=0.04)


def test_the_default_model_corrects_for_gaps_that_depend_on_other_columns(frame, truth):
    gaps = frame["y"].isna()
    assert truth["y"][gaps].mean() - frame["y"].mean() > 0.5
    assert impute(frame).mean["y"][gaps].mean() == pytest.approx(truth["y"][gaps].mean(), abs=0.06)


def test_the_chance_of_being_outside_agrees_with_the_interval(post, frame):
    gaps = frame.isna().mul(frame["x"].abs() < 2, axis=0).to_numpy()
    np.testing.assert_allclose(post.probability_outside(*post.interval(0.8)).to_numpy()[gaps], 0.2, atol=0.01)
    chances = post.probability_outside(upper={"y": 1})
    assert chances[["x", "z"]].isna().all(axis=None)
    assert (chances["y"] == (frame["y"] > 1))[frame["y"].notna()].all()


def test_draws_follow_the_posterior_and_are_joint_across_a_row(post, frame):
    gaps = frame["y"].isna()
    draws = np.array([(table - post.mean)[gaps][["y", "z"]] / post.sd[gaps][["y", "z"]] for table in post.sample(20)])
    assert abs(draws.mean()) < 0.04
    assert draws.std() == pytest.approx(1, abs=0.05)
    assert np.corrcoef(draws.reshape(-1, 2).T)[0, 1] == pytest.approx((0.7 - 0.48) / (0.6 * 0.8), abs=0.1)
    pd.testing.assert_frame_equal(post.sample(2)[1], post.sample(3)[1])


def test_a_known_correlation_is_recovered_through_any_marginals(truth):
    values = np.c_[np.exp(truth["x"]), np.round(truth["y"]), special.ndtr(truth["z"])]
    values[np.random.default_rng(2).random(values.shape) < 0.3] = np.nan
    correlation = impute(values, model="paper").correlation
    lower, upper = correlation.interval(0.999)
    assert ((lower <= R) & (upper >= R)).all()
    assert 1 < correlation.sd[0, 2] / ((1 - 0.6**2) / np.sqrt(N)) < 2


def test_changing_a_columns_sign_changes_the_sign_of_its_estimates(post, frame, model):
    flipped = impute(frame * [1, -1, 1], model=model)
    assert (flipped.mean * [1, -1, 1] - post.mean).abs().mean(axis=None) < 0.015
    assert (flipped.interval()[0]["y"] + post.interval()[1]["y"]).abs().mean() < 0.02


def test_validation_reports_the_real_error_and_coverage(post):
    scores = post.validation
    assert scores.loc["y", "relative_error"] == pytest.approx(0.62, abs=0.06)
    assert scores.loc["y", "coverage"] == pytest.approx(0.9, abs=0.04)
    assert scores["beats_mean"].tolist() == [False, True, True]
    assert not post.held_out.duplicated(["row", "variable"]).any()


def test_threads_change_nothing_and_the_seed_does(frame, model):
    frame = frame[:800].mask(np.outer(frame.index[:800] % 12 == 0, [True, False, False]))
    context = {"time": frame.index, "groups": frame.index % 5, "model": model, "chains": 3, "max_iterations": 12}
    one, three = (impute(frame, n_jobs=threads, **context) for threads in (1, 3))
    for a, b in ((one.mean, three.mean), (one.sd, three.sd), (one.sample(1)[0], three.sample(1)[0])):
        pd.testing.assert_frame_equal(a, b, check_exact=True)
    assert not impute(frame, random_state=1, **context).mean.equals(one.mean)


def test_a_fixed_prior_of_great_strength_ignores_the_other_columns(frame):
    filled = impute(frame, model="paper", prior_strength=1e7).mean["y"][frame["y"].isna()]
    np.testing.assert_allclose(filled, frame["y"].mean(), atol=0.04)


def test_only_the_chosen_rows_and_columns_are_estimated(frame, model):
    filled = impute(frame, model=model, columns=["y"], rows=np.arange(N) >= N - 100).completed
    pd.testing.assert_frame_equal(filled.isna(), frame.isna().assign(y=frame["y"].isna() & (frame.index < N - 100)))


def test_censored_readings_lie_beyond_their_bound_and_keep_their_rank(truth, model):
    over, lost = truth["y"] > 1, truth.index % 10 == 0
    lower = np.where(np.outer(over & ~lost, [False, True, False]), 1, np.nan)
    post = impute(truth.assign(y=truth["y"].mask(over | lost)), model=model, censored=(lower, None))
    for table in (post.completed, post.interval(0.99)[0], *post.sample(2)):
        assert table["y"][over & ~lost].min() >= 1
    if model == "auto":
        assert post.mean["y"][over & ~lost].mean() == pytest.approx(truth["y"][over].mean(), abs=0.15)
        assert post.mean["y"][lost].mean() == pytest.approx(truth["y"][lost].mean(), abs=0.08)


def test_a_bound_far_beyond_the_readings_is_respected_and_harms_nothing(frame, model, post):
    row, lower = frame.index[frame["y"].isna()][0], np.full(frame.shape, np.nan)
    lower[row, 1] = 999
    bounded = impute(frame, model=model, censored=(lower, None))
    assert 999 <= bounded.interval()[0]["y"][row] < bounded.interval()[1]["y"][row] < 1010
    assert (bounded.mean - post.mean).drop(row).abs().mean(axis=None) < 0.02


def test_a_posterior_saves_and_loads_without_pickle(frame, model, tmp_path):
    index = pd.MultiIndex.from_arrays(
        [pd.date_range("2026", periods=300, tz="Asia/Seoul").to_list(), ["a"] * 300], names=["t", 1]
    )
    table = frame[:300].astype({"z": "Float64"}).set_axis(index).set_axis(["x", 2, "=z"], axis=1)
    post = impute(table, np.arange(300), model=model)
    post.save(tmp_path / "fit")
    loaded = Posterior.load(tmp_path / "fit")
    for view in (lambda p: p.completed, lambda p: p.interval(0.7)[1], lambda p: p.sample(1)[0], lambda p: p.validation):
        pd.testing.assert_frame_equal(view(loaded), view(post), check_exact=True)
    assert repr(loaded.diagnostics) == repr(post.diagnostics)
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        assert {archive.read(name)[:4] for name in archive.namelist()} == {b'{"fo', b"\x93NUM", b"PAR1"}
    with pytest.raises(ValueError, match="another kind of fit"):
        BBGCImputer.load(tmp_path / "fit")


def test_a_posterior_of_another_model_version_says_what_it_has_to_redo(frame, tmp_path, monkeypatch):
    post = impute(frame[:300])
    post.save(tmp_path / "fit")
    monkeypatch.setattr("bbgc_core.version.MODEL_VERSION", post.model_version + 1)
    loaded = Posterior.load(tmp_path / "fit")
    with warnings.catch_warnings(action="error"):
        pd.testing.assert_frame_equal(loaded.interval()[0], post.interval()[0])
    for redone in (lambda: loaded.sample(1)[0], lambda: loaded.validation, lambda: loaded.held_out):
        with pytest.warns(UserWarning, match=f"made by model version {post.model_version}, and version"):
            assert len(redone())


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    (tmp_path / "text").write_text("hello")
    with zipfile.ZipFile(tmp_path / "newer", "w") as archive:
        archive.writestr("outline.json", '{"format": 99}')
    for name, message in (("text", "text is not a fit"), ("newer", "Upgrade bbgc")):
        with pytest.raises(ValueError, match=message):
            Posterior.load(tmp_path / name)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "forest"}, "'forest'"),
        ({"kinds": {"yy": "ordinal"}}, "Did you mean 'y'"),
        ({"kinds": {"y": "nominal"}}, "'nominal'"),
        ({"valid": {"y": (0, 1)}}, "Column 'y' has a reading of"),
        ({"time": [1, 2]}, "`time` has 2 rows"),
        ({"time": ["today"] * N}, "`time` holds string"),
        ({"groups": "lot"}, "one entry for each row"),
        ({"time": pd.Series(range(N))[::-1]}, "another order"),
        ({"censored": (0, None)}, "row 0 of column 'x', which has a reading"),
        ({"rows": [True]}, "`rows`"),
        ({"prior_strength": 3}, 'model="paper"'),
        ({"level": 90}, "between 0 and 1"),
    ],
)
def test_a_bad_argument_is_named(frame, options, message):
    with pytest.raises(ValueError, match=message):
        impute(frame, **options)


def test_rubins_rules():
    pooled = pool([1.0, 2.0, 3.0], [0.5, 1.0, 1.5])
    assert (pooled.estimate, pooled.variance) == pytest.approx((2, 1 + 4 / 3))
    assert pooled.degrees_of_freedom == pytest.approx(2 * (1 + 3 / 4) ** 2)
    assert pool([1.0, 1.0], [4.0, 4.0]).interval(0.95) == pytest.approx((1 - 2 * 1.959964, 1 + 2 * 1.959964))
    assert pool([1.0, 1.0], [4.0, 4.0], complete_df=10).degrees_of_freedom == pytest.approx(10 * 11 / 13)


@pytest.mark.soak
def test_pooled_intervals_cover_a_mean_that_the_gaps_would_bias():
    rng, hits = np.random.default_rng(3), []
    for _ in range(40):
        table = pd.DataFrame(rng.multivariate_normal([0, 0], R[:2, :2], 150), columns=["x", "y"])
        table["y"] = table["y"].mask(rng.random(150) < special.ndtr(table["x"]))
        copies = impute(table, n_jobs=1, max_iterations=20).sample(8)
        lower, upper = pool([copy.mean() for copy in copies], [copy.var() / 150 for copy in copies]).interval(0.95)
        hits.append(lower["y"] < 0 < upper["y"])
    assert np.mean(hits) >= 0.85


def test_the_library_loads_nothing_of_the_pipeline():
    script = (
        "import sys, bbgc_core; assert 'numba' not in sys.modules; from bbgc_core import *; "
        "assert not {'dagster', 'duckdb', 'great_expectations'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)

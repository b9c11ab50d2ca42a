import datetime as dt
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from bbgc_core import BBGCImputer, Posterior, impute

GRADES = ["low", "mid", "high", "never seen"]


@pytest.fixture
def runs(rng):
    x = rng.normal(size=60)

    def holed(values, dtype):
        return pl.Series([None if rng.random() < 0.2 else value for value in values], dtype=dtype)

    return pl.DataFrame(
        {
            "x": np.where(np.arange(60) == 3, np.nan, x),
            "single": holed(x + rng.normal(size=60), pl.Float32),
            "count": holed(rng.poisson(40, 60).tolist(), pl.UInt8),
            "serial": holed([2**60 + int(number) for number in rng.integers(10**6, size=60)], pl.Int64),
            "passed": holed((x > 0).tolist(), pl.Boolean),
            "grade": holed([GRADES[k] for k in np.digitize(x, [-0.5, 0.5])], pl.Enum(GRADES)),
            "side": holed(rng.choice(["front", "back"], 60).tolist(), pl.Categorical),
            "price": holed([Decimal(f"{value:.2f}") for value in rng.normal(9, 1, 60)], pl.Decimal(8, 2)),
            "empty": pl.Series([None] * 60),
        }
    )


@pytest.mark.parametrize("convert", [pl.DataFrame.clone, pl.DataFrame.to_arrow])
def test_a_table_comes_back_in_its_library_and_dtypes(runs, convert, tmp_path):
    given = convert(runs)
    post = impute(given, model="paper")
    post.save(tmp_path / "saved")
    imputed = BBGCImputer("paper").fit(given).transform(given)
    loaded = Posterior.load(tmp_path / "saved"), pickle.loads(pickle.dumps(post))
    for filled in (post.completed, *post.sample(), imputed, *(own.completed for own in loaded)):
        assert type(filled) is type(given)
        assert filled.schema == given.schema
        frame = pl.DataFrame(filled)
        assert frame.null_count().row(0) == (0,) * 8 + (60,)
        assert frame["x"].is_finite().all()
        for name in runs.columns[1:-1]:
            read = runs[name].is_not_null()
            assert frame[name].filter(read).to_list() == runs[name].filter(read).to_list()
    figures = [post.mean, post.sd, post.probability_outside(upper={"x": 1}), post.suspect, post.interval()[0]]
    assert {type(table) for table in figures} == {type(given)}
    mean, _, risk, suspect, lower = map(pl.DataFrame, figures)
    assert set(mean.dtypes) == {pl.Float64}
    assert set(suspect.dtypes) == {pl.Boolean}
    assert (risk["x"].null_count(), risk["count"].null_count()) == (0, 60)
    assert lower["grade"].dtype == runs["grade"].dtype
    assert type(post.novelty) is type(given["x"])
    assert post.validation.index.tolist() == runs.columns


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_times_labels_and_rows_mean_what_they_do_in_pandas(rng, convert):
    frame = pd.DataFrame({"tool": rng.choice(["A", "B", None], 80), "lot": pd.array([1, 2, None, 4] * 20, "Int64")})
    frame["at"] = pd.Timestamp("2026-03-01", tz="Europe/Berlin") + dt.timedelta(hours=1) * rng.permutation(80)
    frame["depth"] = (rng.normal(size=80) + 9 * (frame["tool"] == "A")).mask(rng.random(80) < 0.2)
    frame["asked"] = np.arange(80) > 20
    expected = impute(frame["depth"], frame["at"], frame[["tool", "lot"]], rows=frame["asked"])
    other = convert(frame)
    post = impute(other["depth"], other["at"], other.select(["tool", "lot"]), rows=other["asked"])
    assert post.strata == ["tool"]
    assert type(post.completed) is type(other["depth"])
    np.testing.assert_array_equal(post.completed.to_numpy(), expected.completed)


def test_a_record_batch_and_a_plain_array_stay_so_and_metadata_is_kept():
    batch = pa.record_batch({"x": [1.5, None, 2.5], "n": [1, 4, None]}, metadata={"plant": "north"})
    post = impute(batch, model="paper")
    assert (type(post.completed), type(post.sd)) == (pa.RecordBatch, pa.RecordBatch)
    assert post.completed.schema.equals(batch.schema, check_metadata=True)
    filled = impute(batch["n"], model="paper").completed
    assert (type(filled), filled.null_count) == (pa.Int64Array, 0)


def test_what_cannot_be_filled_is_refused_by_name(runs):
    with pytest.raises(ValueError, match="Collect it"):
        impute(runs.lazy())
    with pytest.raises(ValueError, match="'note' is not numeric"):
        impute(pa.table({"x": [1.0, None], "note": ["a", "b"]}))
    with pytest.raises(ValueError, match="feature names"):
        BBGCImputer("paper").fit(runs["x", "count"]).transform(runs["count", "x"])

"""The fits that each release saved or pickled load, and give what they gave. `remake.py` makes the archives."""

import pickle
import tarfile
from pathlib import Path

import pandas as pd
import pytest

from bbgc_core import MODEL_VERSION, BBGCImputer, Posterior
from tests.released.write_fits import CASES, rerun_results, stored_results

MODEL_VERSION_OF_RELEASE = {"11b894b": 1}


@pytest.fixture(scope="module", params=MODEL_VERSION_OF_RELEASE)
def release(request, tmp_path_factory):
    """A folder of cases, named for the commit."""
    folder = tmp_path_factory.mktemp("fits") / request.param
    with tarfile.open(Path(__file__).with_name(f"{request.param}-fits.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder


def opened(path, kind, pickled):
    fit = pickle.loads(path.with_suffix(".pickle").read_bytes()) if pickled else kind.load(path)
    assert type(fit) is kind
    return fit


def assert_as_released(results, folder):
    """Not bit for bit, as this may be another type of CPU."""
    for name, frame in results.items():
        released = pd.read_parquet(folder / f"{name}.parquet")
        pd.testing.assert_frame_equal(frame[released.columns], released, rtol=1e-4, obj=name)


@pytest.mark.parametrize("pickled", [False, True], ids=["saved", "pickled"])
@pytest.mark.parametrize("case", CASES)
def test_a_posterior(release, case, pickled):
    posterior = opened(release / case / "posterior", Posterior, pickled)
    assert_as_released(stored_results(posterior), release / case)

    rerun = rerun_results(posterior)
    table = pd.read_parquet(release / case / "table.parquet")
    assert rerun["sample_1"].notna().all(axis=None)
    pd.testing.assert_frame_equal(rerun["sample_1"].where(table.notna()), table, check_exact=True)
    if MODEL_VERSION_OF_RELEASE[release.name] == MODEL_VERSION:
        assert_as_released(rerun, release / case)


@pytest.mark.parametrize("pickled", [False, True], ids=["saved", "pickled"])
@pytest.mark.parametrize("case", CASES)
def test_an_imputer(release, case, pickled):
    imputer = opened(release / case / "imputer", BBGCImputer, pickled)
    filled = imputer.transform(pd.read_parquet(release / case / "table.parquet"))
    assert_as_released({"transform": filled}, release / case)

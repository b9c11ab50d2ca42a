"""Other imputers, at their defaults unless noted. Each takes values with gaps and their plant, and returns them filled.

They get time as a column, and those built on trees get the groups too.
"""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from plants import Plant
from sklearn.ensemble import RandomForestRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer


def _with_context(values: np.ndarray, plant: Plant, groups: bool = False) -> np.ndarray:
    extra = [] if plant.time is None else [plant.time.rank()]
    if groups and plant.groups is not None:
        extra += [pd.factorize(labels)[0] for _, labels in plant.groups.items()]
    return np.column_stack([values, *extra])


def interpolation(values: np.ndarray, _plant: Plant) -> np.ndarray:
    return pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()


def knn(values: np.ndarray, plant: Plant) -> np.ndarray:
    """On standardised columns."""
    table = _with_context(values, plant)
    centre, spread = np.nanmean(table, axis=0), np.nanstd(table, axis=0)
    return KNNImputer().fit_transform((table - centre) / spread) * spread + centre


def iterative(values: np.ndarray, plant: Plant) -> np.ndarray:
    return IterativeImputer(random_state=0).fit_transform(_with_context(values, plant))


def forest(values: np.ndarray, plant: Plant) -> np.ndarray:
    """IterativeImputer as missForest: 40 trees on a third of the columns, four rounds."""
    trees = RandomForestRegressor(40, max_features=1 / 3, min_samples_leaf=2, random_state=0)
    imputer = IterativeImputer(trees, max_iter=4, skip_complete=True, random_state=0)
    return imputer.fit_transform(_with_context(values, plant, groups=True))


def gcimpute(values: np.ndarray, plant: Plant) -> np.ndarray:
    np.round_ = np.round  # gcimpute 0.0.4 predates NumPy 2.
    from gcimpute.gaussian_copula import GaussianCopula

    return GaussianCopula(random_state=0).fit_transform(_with_context(values, plant))


def miceforest(values: np.ndarray, plant: Plant) -> np.ndarray:
    """Three rounds, filling with predictions rather than with matched donors, which scores better."""
    from miceforest import ImputationKernel

    table = pd.DataFrame(_with_context(values, plant, groups=True)).add_prefix("c")
    kernel = ImputationKernel(table, mean_match_candidates=0, random_state=0)
    kernel.mice(3, num_threads=1)
    return kernel.complete_data().to_numpy()


RIVALS = [interpolation, knn, iterative, forest, gcimpute, miceforest]


def filled_by(rival: Callable[[np.ndarray, Plant], np.ndarray], values: np.ndarray, plant: Plant) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return rival(values, plant)[:, : values.shape[1]]

"""The scikit-learn transformer."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from bbgc_core.inputs import arguments
from bbgc_core.inputs.context import Context
from bbgc_core.inputs.other_frames import as_pandas
from bbgc_core.inputs.problem import Settings
from bbgc_core.inputs.tables import GivenTable
from bbgc_core.models.choice import fit_model
from bbgc_core.results import storage
from bbgc_core.results.new_rows import RowFiller
from bbgc_core.sampler.diagnostics import Diagnostics
from bbgc_core.threads import one_blas_thread, thread_count


@dataclass(frozen=True)
class SavedImputer:
    """What `BBGCImputer.save` writes."""

    params: dict[str, Any]
    names: list[str] | None
    read: np.ndarray
    filler: RowFiller
    diagnostics: Diagnostics


class BBGCImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fills gaps with their posterior means, as valid levels and whole numbers where a column calls for them.

    The parameters are those of `impute`. A pandas, polars or Arrow table keeps its type, index, names and dtypes.
    A column that had no reading in `fit` stays in place, as it is. Rows are taken to be independent: for drift, groups
    and intervals use `impute`.
    """

    def __init__(
        self,
        model: str = "auto",
        random_state: Any = 0,
        n_jobs: int | None = None,
        *,
        kinds: Mapping[Any, str] | None = None,
        valid: Mapping[Any, tuple[float, float]] | None = None,
        prior_strength: float | None = None,
        chains: int = Settings.chains,
        max_iterations: int = Settings.max_iterations,
    ) -> None:
        self.model = model
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.kinds = kinds
        self.valid = valid
        self.prior_strength = prior_strength
        self.chains = chains
        self.max_iterations = max_iterations

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _table(self, X: Any, reset: bool) -> GivenTable:
        frame, origin = as_pandas(X)
        if isinstance(frame, pd.DataFrame):
            table = GivenTable.of(validate_data(self, frame, reset=reset, skip_check_array=True))
            return replace(table, origin=origin)
        return GivenTable.of(
            validate_data(self, X, reset=reset, dtype=[np.float64, np.float32], ensure_all_finite=False)
        )

    def fit(self, X: Any, y: Any = None) -> "BBGCImputer":
        """Learns from a table, which may have gaps. `y` is not used."""
        settings = arguments.settings_of(
            self.model, self.random_state, self.prior_strength, self.chains, self.max_iterations, Settings.level
        )
        threads = thread_count(self.n_jobs)
        table = self._table(X, reset=True)
        context = Context.of(None, None, table.frame.index)
        problem, read = arguments.problem_of(table, context, settings, threads, kinds=self.kinds, valid=self.valid)
        # Any column may have gaps later, so all are scored.
        problem = replace(problem, scored=np.ones_like(problem.scored))
        fit = fit_model(problem, threads, for_new_rows=True)
        self._read = read
        self._filler = RowFiller.of(fit)
        self.diagnostics_ = fit.diagnostics
        return self

    def transform(self, X: Any) -> Any:
        """A copy of X with its gaps filled. Each row's estimates depend on that row alone."""
        check_is_fitted(self)
        table = self._table(X, reset=False)
        values = table.numbers()
        own = values[:, self._read]
        with one_blas_thread():
            self._filler.fill(own)
        values[:, self._read] = own
        return table.filled(values)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As arrays and JSON in one file, with no pickle."""
        check_is_fitted(self)
        params = self.get_params()
        names = getattr(self, "feature_names_in_", None)
        if isinstance(self.random_state, np.random.Generator | np.random.RandomState):
            params["random_state"] = None
        names = None if names is None else names.tolist()
        storage.save(path, SavedImputer(params, names, self._read, self._filler, self.diagnostics_))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "BBGCImputer":
        """What this or an earlier version saved. Raises ValueError if the file is something else."""
        saved = storage.load(path, SavedImputer)
        self = cls(**saved.params)
        self._read = saved.read
        self._filler = saved.filler
        self.diagnostics_ = saved.diagnostics
        self.n_features_in_ = len(saved.read)
        if saved.names is not None:
            self.feature_names_in_ = np.array(saved.names, object)
        return self

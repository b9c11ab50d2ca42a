"""The scikit-learn transformer."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from bbgc_core import arguments, storage
from bbgc_core.context import Context
from bbgc_core.diagnostics import Diagnostics
from bbgc_core.new_rows import Filler
from bbgc_core.posterior import fit
from bbgc_core.problem import Problem, Settings
from bbgc_core.tables import Table
from bbgc_core.threads import one_blas_thread, thread_count


@dataclass(frozen=True)
class SavedImputer:
    params: dict[str, Any]
    names: list[str] | None
    read: np.ndarray
    filler: Filler
    diagnostics: Diagnostics


class BBGCImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fills gaps with their posterior means, as valid levels and whole numbers where a column calls for them.

    The parameters are those of `impute`. A DataFrame keeps its index, names and dtypes. A column that had no reading
    in `fit` stays in place, as it is. Rows are taken to be independent: for drift, groups and intervals use `impute`.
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

    def _table(self, X: Any, reset: bool) -> Table:
        if isinstance(X, pd.DataFrame):
            return Table.of(validate_data(self, X, reset=reset, skip_check_array=True))
        return Table.of(validate_data(self, X, reset=reset, dtype=[np.float64, np.float32], ensure_all_finite=False))

    def fit(self, X: Any, y: Any = None) -> "BBGCImputer":
        run = self.prior_strength, self.chains, self.max_iterations, Settings.level
        settings, table = arguments.settings_of(self.model, self.random_state, *run), self._table(X, reset=True)
        values, threads = table.numbers(), thread_count(self.n_jobs)
        read = ~np.isnan(values).all(axis=0)
        variables = arguments.variables_of(table, values, read, self.kinds, self.valid, threads)
        values, context = values[:, read], Context.of(None, None, table.frame.index)
        # Any column may have gaps later, so all are scored.
        problem = Problem(values, variables, context, np.isnan(values), read[read], None, settings)
        fitted = fit(problem, threads, for_new_rows=True)
        self._read, self._filler, self.diagnostics_ = read, Filler.of(fitted), fitted.diagnostics
        return self

    def transform(self, X: Any) -> Any:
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
        params, names = self.get_params(), getattr(self, "feature_names_in_", None)
        if isinstance(self.random_state, np.random.Generator | np.random.RandomState):
            params["random_state"] = None
        names = None if names is None else names.tolist()
        storage.save(path, SavedImputer(params, names, self._read, self._filler, self.diagnostics_))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "BBGCImputer":
        saved = storage.load(path, SavedImputer)
        self = cls(**saved.params)
        self._read, self._filler, self.diagnostics_ = saved.read, saved.filler, saved.diagnostics
        self.n_features_in_ = len(saved.read)
        if saved.names is not None:
            self.feature_names_in_ = np.array(saved.names, object)
        return self

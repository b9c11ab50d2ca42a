"""What `impute` returns."""

import os
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bbgc_core import storage
from bbgc_core.arguments import per_cell
from bbgc_core.auto_model import fit_auto
from bbgc_core.bands import tail_of
from bbgc_core.correlation import Correlation, correlation_moments
from bbgc_core.diagnostics import Diagnostics
from bbgc_core.fitting import Fit
from bbgc_core.paper_model import fit_paper
from bbgc_core.predictive import Predictive
from bbgc_core.problem import Problem
from bbgc_core.tables import Table
from bbgc_core.threads import each, one_blas_thread
from bbgc_core.validation import held_out_cells, scores_by_variable


def fit(problem: Problem, threads: int, for_new_rows: bool = False) -> Fit:
    with one_blas_thread():
        return (fit_paper if problem.settings.model == "paper" else fit_auto)(problem, threads, for_new_rows)


@dataclass(frozen=True)
class Estimates:
    """The part of a posterior that is saved."""

    table: Table
    read: np.ndarray  # The table's columns that the problem holds.
    problem: Problem
    predictive: Predictive
    diagnostics: Diagnostics
    names: list[str]


class Posterior:
    """The distribution of a table's gaps. Tables come back in the type, shape, index and names of the one given."""

    _estimates: Estimates
    _threads = 1

    @classmethod
    def _fitted(cls, table: Table, read: np.ndarray, problem: Problem, threads: int) -> "Posterior":
        self, fitted = cls(), fit(problem, threads)
        self._estimates = Estimates(table, read, problem, fitted.predictive, fitted.diagnostics, fitted.names)
        self._fit, self._threads = fitted, threads
        return self

    @cached_property
    def _fit(self) -> Fit:
        """Chains are not saved. The seed brings them back."""
        return fit(self._estimates.problem, self._threads)

    def __getstate__(self) -> dict[str, Any]:
        return {"_estimates": self._estimates}

    def _spread(self, gaps: np.ndarray, readings: np.ndarray | None = None) -> np.ndarray:
        """(n, p), with the wanted cells filled in."""
        problem, read = self._estimates.problem, self._estimates.read
        own = np.array(problem.values if readings is None else readings)
        own[problem.cells] = gaps
        if read.all():
            return own
        values = np.full(self._estimates.table.frame.shape, np.nan)
        values[:, read] = own
        return values

    def _like(self, gaps: np.ndarray, readings: np.ndarray | None = None) -> Any:
        return self._estimates.table.like(self._spread(gaps, readings))

    @cached_property
    def completed(self) -> Any:
        """The table to use: the mean, as a valid level or a whole number where the column calls for one."""
        return self._estimates.table.filled(self._spread(self._estimates.predictive.completed))

    @cached_property
    def mean(self) -> Any:
        return self._like(self._estimates.predictive.mean)

    @cached_property
    def median(self) -> Any:
        return self._like(self._estimates.predictive.at(np.zeros((1, 1)))[:, 0])

    @cached_property
    def sd(self) -> Any:
        """0 for a reading."""
        with one_blas_thread():
            return self._like(self._estimates.predictive.sd(self._threads), self._estimates.problem.values * 0 + 0)

    def interval(self, level: float = 0.9) -> tuple[Any, Any]:
        """The lower and upper ends of a central interval. It always holds the completed value."""
        ends = self._estimates.predictive.interval(ndtri(1 - tail_of(level)), self._threads)
        lower, upper = each(self._like, ends, self._threads)
        return lower, upper

    def probability_outside(self, lower: Any = None, upper: Any = None) -> Any:
        """The chance that each cell is below `lower` or above `upper`: 0 or 1 for a reading, NaN with neither limit.

        A limit is a number, a mapping by column name, a number for each column, or a number for each cell.
        """
        estimates, problem = self._estimates, self._estimates.problem
        low = per_cell(estimates.table, lower, "lower")[:, estimates.read]
        high = per_cell(estimates.table, upper, "upper")[:, estimates.read]
        unlimited = np.isnan(low) & np.isnan(high)
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        if (low > high).any():
            column = np.flatnonzero(estimates.read)[(low > high).any(axis=0)][0]
            raise ValueError(f"In column {estimates.table.name(column)}, `lower` is above `upper`.")
        readings = np.where(
            unlimited | np.isnan(problem.values), np.nan, (problem.values < low) | (problem.values > high)
        )
        limited, gaps = np.flatnonzero(~unlimited[problem.cells]), np.full(len(problem.cells[0]), np.nan)
        limits = low[problem.cells][limited], high[problem.cells][limited]
        gaps[limited] = estimates.predictive.take(limited).chance_outside(*limits)
        return self._like(gaps, readings)

    def sample(self, count: int = 1) -> list[Any]:
        """Completed tables for multiple imputation. Gaps are drawn jointly, and a second call gives the same tables."""
        if not isinstance(count, int | np.integer) or count < 0:
            raise ValueError(f"The number of tables to draw is {count!r}. Give a whole number.")
        with one_blas_thread():
            return [self._estimates.table.filled(self._spread(draw)) for draw in islice(self._fit.draws(), count)]

    @property
    def diagnostics(self) -> Diagnostics:
        return self._estimates.diagnostics

    @cached_property
    def weights(self) -> pd.DataFrame:
        """Each structure's weight, by variable."""
        estimates = self._estimates
        weights = np.full((len(estimates.read), len(estimates.names)), np.nan)
        weights[estimates.read] = estimates.predictive.weights.T
        return pd.DataFrame(weights, estimates.table.frame.columns, estimates.names)

    @cached_property
    def _held_out(self) -> pd.DataFrame:
        with one_blas_thread():
            cells = held_out_cells(self._fit.tested(), self._estimates.problem.settings.level)
        return cells.assign(variable=np.flatnonzero(self._estimates.read)[cells["variable"]])

    @cached_property
    def held_out(self) -> pd.DataFrame:
        """Each hidden reading: row (a position), variable, actual, estimate, lower, upper, and the mean as baseline."""
        names = self._estimates.table.frame.columns.to_flat_index()
        return self._held_out.assign(variable=names[self._held_out["variable"].to_numpy()])

    @cached_property
    def validation(self) -> pd.DataFrame:
        """By variable, on hidden readings: the error relative to that of the column's mean, and interval coverage."""
        names = self._estimates.table.frame.columns
        return scores_by_variable(self._held_out, len(names)).set_axis(names)

    @cached_property
    def correlation(self) -> Correlation:
        estimates, names = self._estimates, self._estimates.table.frame.columns
        varying, moments = (
            np.flatnonzero(estimates.read)[estimates.problem.varying],
            np.full((2, len(names), len(names)), np.nan),
        )
        with one_blas_thread():
            moments[:, varying[:, None], varying] = correlation_moments(estimates.problem)
        if estimates.table.form in ("matrix", "vector"):
            return Correlation(*moments)
        return Correlation(*(pd.DataFrame(moment, names, names) for moment in moments))

    def save(self, path: str | os.PathLike[str]) -> None:
        """As arrays and JSON in one file, with no pickle. The file holds the table itself."""
        storage.save(path, self._estimates)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Posterior":
        self = cls()
        self._estimates = storage.load(path, Estimates)
        return self

    def __repr__(self) -> str:
        n, p = self._estimates.table.frame.shape
        return f"<Posterior of {len(self._estimates.predictive.columns)} gaps in {n} × {p}. {self.diagnostics.message}>"

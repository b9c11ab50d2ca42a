"""What `impute` returns."""

import os
import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bbgc_core import version
from bbgc_core.evidence.drivers import Leaning
from bbgc_core.evidence.simple_rule import simple_estimates
from bbgc_core.evidence.validation import HeldOut, held_out_of, scores_by_variable
from bbgc_core.inputs.arguments import chosen_rows, per_cell
from bbgc_core.inputs.intervals import tail_of
from bbgc_core.inputs.problem import Problem
from bbgc_core.inputs.suspects import Suspects
from bbgc_core.inputs.tables import GivenTable
from bbgc_core.models.choice import fit_model
from bbgc_core.models.explaining import find_leanings, find_novelty
from bbgc_core.models.fit import Fit
from bbgc_core.results import storage
from bbgc_core.results.correlation import Correlation, correlation_moments
from bbgc_core.results.evidence_tables import drivers_table, reasons_table
from bbgc_core.sampler.diagnostics import Diagnostics
from bbgc_core.sampler.predictive import Predictive
from bbgc_core.threads import map_on_threads, one_blas_thread


@dataclass(frozen=True)
class SavedPosterior:
    """The part of a posterior that is saved or pickled."""

    table: GivenTable
    read: np.ndarray  # The table's columns that the problem holds.
    problem: Problem
    predictive: Predictive
    diagnostics: Diagnostics
    names: list[str]  # Of the structures.
    # The first format did not store these.
    model_version: int = 1
    unread: np.ndarray | None = None  # A mask of the wanted cells whose stratum has no reading.


class Posterior:
    """The distribution of a table's gaps.

    Figures by cell or row come back in the type, shape, index and names of the table given. Reports are pandas frames.
    """

    _saved: SavedPosterior
    _threads = 1

    @classmethod
    def _fitted(cls, table: GivenTable, read: np.ndarray, problem: Problem, threads: int) -> "Posterior":
        fit = fit_model(problem, threads)
        self = cls()
        self._saved = SavedPosterior(
            table, read, problem, fit.predictive, fit.diagnostics, fit.names, version.MODEL_VERSION, fit.guessed
        )
        self._fit = fit
        self._threads = threads
        return self

    @cached_property
    def completed(self) -> Any:
        """The table to use: the mean, as a valid level or a whole number where the column calls for one."""
        return self._saved.table.filled(self._as_array(self._saved.predictive.completed))

    @cached_property
    def mean(self) -> Any:
        return self._as_table(self._saved.predictive.mean)

    @cached_property
    def median(self) -> Any:
        return self._as_levels(self._saved.predictive.at(np.zeros((1, 1)))[:, 0])

    @cached_property
    def sd(self) -> Any:
        """0 for a reading."""
        of_readings = np.where(np.isnan(self._saved.problem.values), np.nan, 0)
        with one_blas_thread():
            return self._as_table(self._saved.predictive.sd(self._threads), of_readings)

    def interval(self, level: float = 0.9) -> tuple[Any, Any]:
        """The lower and upper ends of a central interval. It always holds the completed value."""
        ends = self._saved.predictive.interval(ndtri(1 - tail_of(level)), self._threads)
        lower, upper = map_on_threads(self._as_levels, ends, self._threads)
        return lower, upper

    def probability_outside(self, lower: Any = None, upper: Any = None) -> Any:
        """The chance that each cell is below `lower` or above `upper`: 0 or 1 for a reading, NaN with neither limit.

        A limit is a number, a mapping by column name, a number for each column, or a number for each cell.
        """
        saved = self._saved
        values = saved.problem.values
        cells = saved.problem.cells
        low = per_cell(saved.table, lower, "lower")[:, saved.read]
        high = per_cell(saved.table, upper, "upper")[:, saved.read]
        unlimited = np.isnan(low) & np.isnan(high)
        low = np.where(np.isnan(low), -np.inf, low)
        high = np.where(np.isnan(high), np.inf, high)
        if (low > high).any():
            column = np.flatnonzero(saved.read)[(low > high).any(axis=0)][0]
            raise ValueError(f"In column {saved.table.name(column)}, `lower` is above `upper`.")

        of_readings = np.where(unlimited | np.isnan(values), np.nan, (values < low) | (values > high))
        of_gaps = np.full(len(saved.predictive.columns), np.nan)
        limited = np.flatnonzero(~unlimited[cells])
        of_gaps[limited] = saved.predictive.take(limited).chance_outside(low[cells][limited], high[cells][limited])
        return self._as_table(of_gaps, of_readings)

    def sample(self, count: int = 1) -> list[Any]:
        """Completed tables for multiple imputation. Gaps are drawn jointly, and a second call gives the same tables."""
        if not isinstance(count, int | np.integer) or count < 0:
            raise ValueError(f"The number of tables to draw is {count!r}. Give a whole number.")
        self._warn_if_another_model(
            "Each drawn cell follows its saved distribution, but how the cells vary together is the installed model's."
        )
        with one_blas_thread():
            draws = list(islice(self._fit.draws(self._saved.predictive), count))
        return [self._saved.table.filled(self._as_array(draw)) for draw in draws]

    @property
    def diagnostics(self) -> Diagnostics:
        return self._saved.diagnostics

    @property
    def model_version(self) -> int:
        """The `MODEL_VERSION` that made the estimates."""
        return self._saved.model_version

    @property
    def strata(self) -> list[Any]:
        """The columns of `groups` whose labels each got their own level and spread."""
        problem = self._saved.problem
        return [] if problem.strata is None or problem.settings.model == "paper" else list(problem.strata.names)

    @cached_property
    def unread_strata(self) -> Any:
        """True at each estimated gap whose stratum has no reading of that variable. Its estimate is a guess."""
        rows, columns = self._saved.problem.cells
        unread = np.zeros(len(rows), bool) if self._saved.unread is None else self._saved.unread
        return self._as_flags(rows[unread], columns[unread])

    @cached_property
    def suspect(self) -> Any:
        """True at each reading that was set aside as a gross error. It informs nothing, and stays in `completed`."""
        return self._as_flags(self._suspects.rows, self._suspects.columns)

    @cached_property
    def suspect_readings(self) -> pd.DataFrame:
        """Each of those: row (a position), variable and value, and what is expected of an ordinary one in its stratum.

        `lower` and `upper` are at the fit's `level`. All three are NaN if the stratum has no other reading.
        """
        saved = self._saved
        suspects = self._suspects
        reach = ndtri(1 - tail_of(saved.problem.settings.level)) * suspects.sd
        limits = saved.problem.variables.low[suspects.columns], saved.problem.variables.high[suspects.columns]
        return pd.DataFrame(
            {
                "row": suspects.rows,
                "variable": self._names[suspects.columns],
                "value": saved.problem.values[suspects.rows, suspects.columns],
                "expected": suspects.expected,
                "lower": np.clip(suspects.expected - reach, *limits),
                "upper": np.clip(suspects.expected + reach, *limits),
            }
        )

    @cached_property
    def weights(self) -> pd.DataFrame:
        """Each structure's weight, by variable."""
        saved = self._saved
        weights = np.full((len(saved.read), len(saved.names)), np.nan)
        weights[saved.read] = saved.predictive.weights.T
        return pd.DataFrame(weights, saved.table.frame.columns, saved.names)

    @cached_property
    def held_out(self) -> pd.DataFrame:
        """Each hidden reading: row (a position), variable, actual, estimate, lower and upper.

        `baseline` is the estimate of the column's mean, and `simple` that of the simple rule.
        """
        self._warn_if_another_model("`held_out` is the installed model's, and not that of the saved estimates.")
        cells = self._held_out.cells
        return cells.assign(variable=self._names[cells["variable"].to_numpy()])

    @cached_property
    def validation(self) -> pd.DataFrame:
        """By variable, on hidden readings: the error over the simple rule's and over the mean's, and the coverage."""
        self._warn_if_another_model("`validation` scores the installed model, and not the saved estimates.")
        names = self._saved.table.frame.columns
        cells = self._held_out.cells
        in_table = cells.assign(variable=np.flatnonzero(self._saved.read)[cells["variable"]])
        return scores_by_variable(in_table, len(names)).set_axis(names)

    @cached_property
    def simple(self) -> Any:
        """As `mean`, by the simple rule: the stratum's median, plus an EWMA of the tool's deviations if that helps."""
        problem = self._saved.problem
        _, columns = problem.cells
        by_rule = simple_estimates(problem, problem.readings, problem.cells)
        return self._as_table(by_rule[self._held_out.rules[columns], np.arange(len(columns))])

    @cached_property
    def novelty(self) -> Any:
        """By row, 0 to 1: the share of the measured units that are less unusual, in what informs its estimates.

        NaN with fewer than ten measured units. The default model widens the intervals of a row beyond nearly all.
        """
        self._warn_if_another_model("`novelty` is the installed model's.")
        with one_blas_thread():
            novelty = self._fit.novelty or find_novelty(self._fit.training, None)
        return self._saved.table.by_row(novelty.share, "novelty")

    @cached_property
    def drivers(self) -> pd.DataFrame:
        """variable, driver and share: what each variable's estimates lean on within strata, the largest share first.

        A driver is another variable, a column of `groups`, or "time".
        """
        self._warn_if_another_model("`drivers` are the installed model's.")
        return drivers_table(self._leanings, self._saved.problem, self._names)

    def reasons(self, rows: Any = None, count: int = 3) -> pd.DataFrame:
        """For each estimate in these rows (a mask or positions), the `count` readings that moved it most.

        The columns are row (a position), variable, driver, the driver's value, and its rough effect on the variable.
        """
        self._warn_if_another_model("`reasons` are the installed model's.")
        problem = self._saved.problem
        return reasons_table(self._leanings, problem, self._names, chosen_rows(rows, len(problem.values)), count)

    @cached_property
    def correlation(self) -> Correlation:
        """The copula's correlation matrix under the paper's model, whichever model made the estimates."""
        saved = self._saved
        names = saved.table.frame.columns
        varying = np.flatnonzero(saved.read)[saved.problem.varying]
        moments = np.full((2, len(names), len(names)), np.nan)
        with one_blas_thread():
            moments[:, varying[:, None], varying] = correlation_moments(saved.problem)
        if saved.table.form in ("matrix", "vector"):
            return Correlation(*moments)
        return Correlation(*(pd.DataFrame(moment, names, names) for moment in moments))

    def save(self, path: str | os.PathLike[str]) -> None:
        """As arrays and JSON in one file, with no pickle. The file holds the table itself."""
        storage.save(path, self._saved)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Posterior":
        """What this or an earlier version saved. Raises ValueError if the file is something else."""
        self = cls()
        self._saved = storage.load(path, SavedPosterior)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {"_estimates": self._saved}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._saved = state["_estimates"]

    def __repr__(self) -> str:
        n, p = self._saved.table.frame.shape
        return f"<Posterior of {len(self._saved.predictive.columns)} gaps in {n} × {p}. {self.diagnostics.message}>"

    @cached_property
    def _fit(self) -> Fit:
        """Chains are not saved. The seed brings them back."""
        return fit_model(self._saved.problem, self._threads)

    @cached_property
    def _held_out(self) -> HeldOut:
        with one_blas_thread():
            return held_out_of(self._saved.problem, self._fit.trials())

    @cached_property
    def _leanings(self) -> dict[int, Leaning]:
        with one_blas_thread():
            return find_leanings(self._fit)

    @property
    def _names(self) -> pd.Index:
        """Of the problem's columns."""
        return self._saved.table.frame.columns.to_flat_index()[self._saved.read]

    @property
    def _suspects(self) -> Suspects:
        return self._saved.problem.suspects or Suspects.none()

    def _warn_if_another_model(self, consequence: str) -> None:
        if self.model_version != version.MODEL_VERSION:
            warnings.warn(
                f"This posterior was made by model version {self.model_version}, and version {version.MODEL_VERSION} "
                f"is installed. {consequence} Call `impute` again to have them agree.",
                stacklevel=3,
            )

    def _as_array(self, of_gaps: np.ndarray, of_readings: np.ndarray | None = None) -> np.ndarray:
        """Shaped like the caller's table: a figure for each wanted gap, among the readings or figures for those."""
        saved = self._saved
        figures = np.array(saved.problem.values if of_readings is None else of_readings)
        figures[saved.problem.cells] = of_gaps
        if saved.read.all():
            return figures
        with_empty_columns = np.full(saved.table.frame.shape, np.nan)
        with_empty_columns[:, saved.read] = figures
        return with_empty_columns

    def _as_table(self, of_gaps: np.ndarray, of_readings: np.ndarray | None = None) -> Any:
        return self._saved.table.like(self._as_array(of_gaps, of_readings))

    def _as_levels(self, of_gaps: np.ndarray) -> Any:
        return self._saved.table.in_words(self._as_array(of_gaps))

    def _as_flags(self, rows: np.ndarray, columns: np.ndarray) -> Any:
        flags = np.zeros(self._saved.table.frame.shape, bool)
        flags[rows, np.flatnonzero(self._saved.read)[columns]] = True
        return self._saved.table.like(flags)

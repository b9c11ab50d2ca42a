"""From a window to its estimates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import bbgc_core
from fabdata.config import Config, Model, Variable
from fabdata.estimates import GapEstimates
from fabdata.planning.plan import fit_seed
from fabdata.planning.windows import Window
from fabdata.warehouse.step_rows import OUT_OF_RANGE
from quality_checks.specs import has_spec, spec_limits

if TYPE_CHECKING:
    from bbgc_core import Posterior


@dataclass(frozen=True)
class FitTask:
    """All that one fit depends on. The same task gives the same bits in any process."""

    window: Window
    model: Model
    seed: int
    known: Mapping[str, Variable] = field(default_factory=dict)
    """What the plant knows about the window's variables, by name. Any may be left out."""
    estimate: bool = True
    """False leaves every gap empty."""

    @classmethod
    def of_step(cls, config: Config, step: str, window: Window) -> FitTask:
        """The task that a run gives to this window of the step."""
        known = {name: config.steps[step].variable(name) for name in window.variables}
        return cls(
            window, config.model_for(step), fit_seed(config, step, window.day), known, config.steps[step].estimate
        )

    @cached_property
    def has_enough(self) -> np.ndarray:
        """Marks the window's variables that have enough readings to be estimated. The others' gaps stay empty."""
        return (self.window.rows.values.count().to_numpy() >= self.model.min_readings) & self.estimate

    @cached_property
    def estimated(self) -> list[str]:
        """The names of those variables. They are the first columns of the posterior, and the predictors follow."""
        return list(self.window.rows.values.columns[self.has_enough])

    @property
    def has_gaps_to_fill(self) -> bool:
        is_gap = self.window.rows.values.isna().to_numpy(bool)
        return bool(is_gap[self.window.today][:, self.has_enough].any())


@dataclass(frozen=True)
class FittedWindow:
    """A task and its posterior, which is None if nothing was fitted.

    Its arrays have a row for each unit in `window.today`, and a column for each of the window's variables.
    """

    task: FitTask
    posterior: Posterior | None

    @cached_property
    def readings(self) -> np.ndarray:
        """NaN for a gap."""
        window = self.task.window
        return window.rows.values.to_numpy(float)[window.today]

    @cached_property
    def is_estimated(self) -> np.ndarray:
        """Marks the gaps that get an estimate. One gets none if its stratum has no reading of the variable."""
        is_estimated = np.zeros(self.readings.shape, bool)
        if self.posterior is not None:
            is_estimated[:, self.task.has_enough] = ~self._own_cells(self.posterior.unread_strata).astype(bool)
        return is_estimated & np.isnan(self.readings)

    def estimates(self) -> GapEstimates:
        """The estimate of each gap, its interval at the model's level, and its risk where it has a spec."""
        posterior = self.posterior
        if posterior is None or not self.task.has_gaps_to_fill:
            return GapEstimates.empty(*self.readings.shape)
        lower, upper = posterior.interval(self.task.model.interval)
        window = self.task.window
        scores = posterior.validation.astype({"beats_mean": "boolean"}).reindex(list(window.variables))
        novelty = np.asarray(posterior.novelty, dtype=float)[window.today]
        return GapEstimates(
            is_estimated=self.is_estimated,
            value=self._at_gaps(posterior.completed),
            sd=self._at_gaps(posterior.sd),
            lower=self._at_gaps(lower),
            upper=self._at_gaps(upper),
            p_out_of_spec=self._risk(posterior),
            novelty=np.where(self.is_estimated, novelty[:, None], np.nan),
            beats_mean=scores["beats_mean"].to_numpy(bool, na_value=False),
            error_vs_simple=scores["error_vs_simple"].to_numpy(float),
            beats_simple=scores["beats_simple"].to_numpy(bool, na_value=False),
        )

    def draws(self, count: int) -> list[np.ndarray]:
        """That many joint draws of the gaps. Like the estimates, each is NaN wherever nothing was estimated."""
        if self.posterior is None:
            return [np.full(self.readings.shape, np.nan)] * count
        return [self._at_gaps(table) for table in self.posterior.sample(count)]

    def _at_gaps(self, table: pd.DataFrame) -> np.ndarray:
        figures = np.full(self.readings.shape, np.nan)
        figures[:, self.task.has_enough] = self._own_cells(table)
        figures[~self.is_estimated] = np.nan
        return figures

    def _own_cells(self, table: pd.DataFrame) -> np.ndarray:
        """Of a table like the posterior's: the day's units, and the estimated variables."""
        return np.asarray(table.to_numpy(float)[self.task.window.today, : len(self.task.estimated)])

    def _risk(self, posterior: Posterior) -> np.ndarray:
        task = self.task
        rows = task.window.rows
        configured = {name: task.known.get(name, Variable()).spec for name in task.estimated}
        specs = {name: spec for name, spec in configured.items() if has_spec(spec, rows, name)}
        if not specs:
            return np.broadcast_to(np.nan, self.readings.shape)
        lower = np.full(posterior.completed.shape, np.nan)
        upper = np.full(posterior.completed.shape, np.nan)
        for name, spec in specs.items():
            column = task.estimated.index(name)
            lower[:, column], upper[:, column] = spec_limits(spec, rows, name)
        risk = self._at_gaps(posterior.probability_outside(lower, upper))
        # These may be real excursions, which a model of ordinary units would call safe.
        out_of_range = task.window.flagged(*OUT_OF_RANGE).T[task.window.today]
        risk[out_of_range] = np.nan
        return risk


def fit_window(task: FitTask, threads: int | None = 1) -> FittedWindow:
    """Fits the model to the window's rows and predictors. It opens no warehouse and writes nothing.

    Args:
        task: What to fit. If no variable has enough readings, the result has no posterior.
        threads: None for every core. It changes no result.

    Raises whatever the model does, such as MemoryError.
    """
    if not task.estimated:
        return FittedWindow(task, None)
    rows = task.window.rows
    frame = pd.concat([rows.values[task.estimated], task.window.predictors], axis=1)
    groups = task.window.groups
    known = {name: task.known[name] for name in task.estimated if name in task.known}
    posterior = bbgc_core.impute(
        frame,
        time=rows.time,
        groups=groups if len(groups.columns) else None,
        strata=task.model.strata_among(groups.columns),
        lot=None if rows.lot is None else rows.lot.name,
        model=task.model.kind,
        random_state=task.seed,
        n_jobs=threads,
        kinds={name: variable.kind for name, variable in known.items() if variable.kind},
        valid={name: variable.valid for name, variable in known.items() if variable.valid},
        censored=rows.stated_bounds(frame.columns),
        columns=task.estimated,
        rows=task.window.today,
        level=task.model.interval,
    )
    return FittedWindow(task, posterior)

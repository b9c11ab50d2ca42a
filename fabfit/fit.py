"""One fit of a step: what it depends on, and the call that gives its posterior."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import bbgc_core
from fabdata.config import Config, Model, Step
from fabdata.planning.plan import fit_seed
from fabdata.planning.windows import FitRows
from fabdata.warehouse.step_rows import StepRows

if TYPE_CHECKING:
    from bbgc_core import Posterior


@dataclass(frozen=True)
class Fit:
    """All that one fit depends on."""

    window: FitRows
    model: Model
    settings: Step
    seed: int

    @classmethod
    def of(cls, config: Config, step: str, window: FitRows) -> Fit:
        return cls(window, config.model_for(step), config.steps[step], fit_seed(config, step, window.day))

    @cached_property
    def has_enough(self) -> np.ndarray:
        """Which variables have enough readings. The others' gaps stay NULL."""
        return self.window.rows.values.count().to_numpy() >= self.model.min_readings

    @cached_property
    def estimated(self) -> list[str]:
        """Their names. They are the first columns of the fit's frame, and the predictors follow."""
        return list(self.window.rows.values.columns[self.has_enough])


def posterior_of(fit: Fit, threads: int = 1) -> Posterior | None:
    """None if no variable has enough readings."""
    rows, names = fit.window.rows, fit.estimated
    if not names:
        return None
    frame = pd.concat([rows.values[names], fit.window.predictors], axis=1)
    groups = rows.groups if rows.lot is None else rows.groups.assign(**{str(rows.lot.name): rows.lot})
    return bbgc_core.impute(
        frame,
        time=rows.time,
        groups=groups if len(groups.columns) else None,
        model=fit.model.kind,
        random_state=fit.seed,
        n_jobs=threads,
        kinds={name: kind for name in names if (kind := fit.settings.variable(name).kind)},
        valid={name: valid for name in names if (valid := fit.settings.variable(name).valid)},
        censored=_stated_bounds(rows, frame.columns),
        columns=names,
        rows=fit.window.today,
        level=fit.model.interval,
    )


def _stated_bounds(rows: StepRows, columns: pd.Index) -> tuple[np.ndarray, np.ndarray] | None:
    cells, flags = rows.flagged_cells(columns)
    if flags[["lower", "upper"]].isna().all(axis=None):
        return None
    lower, upper = np.full((2, len(rows), len(columns)), np.nan)
    lower[cells], upper[cells] = flags["lower"].to_numpy(float), flags["upper"].to_numpy(float)
    return lower, upper

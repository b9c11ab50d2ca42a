"""The fit behind `bbgc impute`, and what it tells the user."""

import numpy as np

from fabdata.config import Model
from fabdata.estimates import GapEstimates
from fabdata.guessing.one_table import OneTable
from fabdata.names import counted, listed
from fabdata.readings import State
from fabfit.fit import FitTask, fit_window


def estimate(table: OneTable, model: Model) -> GapEstimates:
    """Fits the whole table as one window, on every core."""
    task = FitTask(table.window, model, model.seed)
    if not task.has_gaps_to_fill:
        return GapEstimates.empty(*table.window.rows.values.shape)
    return fit_window(task, threads=None).estimates()


def summary(table: OneTable, estimates: GapEstimates, min_readings: int) -> list[str]:
    """How many gaps were filled, and a line for each reason to be careful with the result."""
    names = np.array(table.variables, object)
    gaps = table.gaps
    filled = gaps & ~np.isnan(estimates.value)
    lines = [f"Filled {filled.sum():,} of {counted(int(gaps.sum()), 'gap')}."]
    if len(sparse := names[(gaps & ~filled).any(axis=0)]):
        lines.append(f"Left empty, with fewer than {min_readings} readings: {listed(sparse)}.")
    if len(weak := names[filled.any(axis=0) & ~estimates.beats_mean]):
        lines.append(f"Not shown to beat the column's mean on held-out readings: {listed(weak)}.")
    if len(wordy := names[(gaps & (table.cells.states == State.TEXT)).any(axis=0)]):
        lines.append(f"Text among the numbers was taken for gaps (see `as_read`, or use --keep): {listed(wordy)}.")
    if censored := int(np.isin(table.cells.states, (State.ABOVE, State.BELOW)).sum()):
        lines.append(
            f"{counted(censored, 'censored reading')} may be real excursions: see `reason` in the uncertainty."
        )
    return lines

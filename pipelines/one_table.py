"""The fit behind `bbgc impute`, and what it tells the user."""

import numpy as np

from fabdata.config import Model
from fabdata.estimates import GapEstimates
from fabdata.guessing.one_table import OneTable
from fabdata.names import counted, listed
from fabdata.readings import State
from fabfit.fit import FitTask, FittedWindow, fit_window
from quality_checks.validation import overall_error
from quality_checks.wording import number

_MOST_SUSPECTS = 5


def fit_table(table: OneTable, model: Model) -> FittedWindow:
    """Fits the whole table as one window, on every core. A table with nothing to fill is not fitted."""
    task = FitTask(table.window, model, model.seed)
    return fit_window(task, threads=None) if task.has_gaps_to_fill else FittedWindow(task, None)


def summary(table: OneTable, fitted: FittedWindow, estimates: GapEstimates) -> list[str]:
    """How many gaps were filled, and a line for each reason to be careful with the result."""
    names = np.array(table.variables, object)
    gaps = table.gaps
    filled = gaps & estimates.is_estimated
    has_empty = (gaps & ~filled).any(axis=0)
    has_enough = fitted.task.has_enough
    posterior = fitted.posterior
    strata = posterior.strata if posterior else []
    lines = [f"Filled {filled.sum():,} of {counted(int(gaps.sum()), 'gap')}."]
    lines += _against_the_simple_rule(names, filled.sum(axis=0), estimates)
    if strata:
        lines.append(f"Each label of {listed(strata)} has its own level and spread.")
    if len(sparse := names[has_empty & ~has_enough]):
        lines.append(f"Left empty, with fewer than {fitted.task.model.min_readings} readings: {listed(sparse)}.")
    if len(unread := names[has_empty & has_enough]):
        lines.append(f"Left empty for the labels of {listed(strata)} that have no reading of it: {listed(unread)}.")
    if posterior and len(suspects := posterior.suspect_readings):
        cases = [
            f"{number(cell.value, 8)} in {names[int(cell.variable)]}, row {table.row_of(cell.row, int(cell.variable))}"
            for cell in suspects[:_MOST_SUSPECTS].itertuples()
        ]
        more = "; ..." if len(suspects) > _MOST_SUSPECTS else "."
        lines.append(f"Kept, but not used, as gross errors ({len(suspects):,}): {'; '.join(cases)}{more}")
    if len(weak := names[filled.any(axis=0) & ~estimates.beats_mean]):
        lines.append(f"Not shown to beat the column's mean on held-out readings: {listed(weak)}.")
    if len(wordy := names[(gaps & (table.cells.states == State.TEXT)).any(axis=0)]):
        lines.append(f"Text among the numbers was taken for gaps (see `as_read`, or use --keep): {listed(wordy)}.")
    if censored := int(np.isin(table.cells.states, (State.ABOVE, State.BELOW)).sum()):
        lines.append(
            f"{counted(censored, 'censored reading')} may be real excursions: see `reason` in the uncertainty."
        )
    return lines


def _against_the_simple_rule(names: np.ndarray, filled: np.ndarray, estimates: GapEstimates) -> list[str]:
    """`filled` counts each variable's estimates."""
    is_compared = ~np.isnan(estimates.error_vs_simple)
    lines = []
    if not np.isnan(error := overall_error(estimates.error_vs_simple, filled)):
        lines.append(
            f"On held-out readings the error is {error:.2f} of the simple rule's (a median, or that plus an EWMA)."
        )
    if len(weak := names[(filled > 0) & is_compared & ~estimates.beats_simple]):
        lines.append(f"Not shown to beat the simple rule: {listed(weak)}.")
    if len(untold := names[(filled > 0) & ~is_compared]):
        lines.append(f"Too few readings to tell whether it beats the simple rule: {listed(untold)}.")
    return lines

"""The fit behind `bbgc impute`."""

import numpy as np
import pandas as pd

import bbgc_core
from fabdata.config import Model
from fabdata.guessing.one_table import Estimates, OneTable
from fabdata.names import counted, listed
from fabdata.readings import State


def estimate(table: OneTable, model: Model) -> Estimates:
    readings = table.cells.only(State.READ)
    enough = np.isfinite(readings).sum(axis=0) >= model.min_readings
    figures = {name: np.full(readings.shape, np.nan) for name in ("value", "sd", "lower", "upper")}
    beats_mean = np.zeros(len(enough), bool)
    if np.isnan(readings[:, enough]).any():
        cells = table.cells[:, enough]
        posterior = bbgc_core.impute(
            pd.DataFrame(readings[:, enough]),
            time=table.time,
            groups=table.groups,
            model=model.kind,
            random_state=model.seed,
            censored=(cells.only(State.ABOVE), cells.only(State.BELOW)),
            level=model.interval,
        )
        found = (posterior.completed, posterior.sd, *posterior.interval(model.interval))
        for figure, frame in zip(figures.values(), found, strict=True):
            figure[:, enough] = frame.to_numpy(float)
        beats_mean[enough] = posterior.validation["beats_mean"].reindex(range(enough.sum()), fill_value=False)
    return Estimates(figures, beats_mean)


def summary(table: OneTable, estimates: Estimates, min_readings: int) -> list[str]:
    names, gaps = np.array(table.variables, object), table.gaps
    filled = gaps & ~np.isnan(estimates.figures["value"])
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

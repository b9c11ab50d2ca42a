"""A backtest in words and table cells, which the terminal and the page share."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fabdata.estimates import AT_RISK
from fabdata.names import counted
from fabfit.backtest.choices import StepTrial
from fabfit.backtest.run import Backtest, StepScores
from fabfit.backtest.scores import FEWEST_READINGS
from quality_checks.wording import listed, number, percent

KEY = (
    "Error against the simple rule: below 1, the estimates beat each stratum's median with an EWMA by tool, given the "
    "same readings. In brackets is its 90% range. The rule suffers from thinning too: the cost is in the RMSE.",
    f"Caught: out-of-spec units that were still measured, or whose estimate had a risk of {percent(AT_RISK)} or more. "
    "Only units that the plant really measured can be counted.",
)


def conditions(backtest: Backtest, trial: StepTrial) -> Iterator[str]:
    """Sentences that say what is replayed, and what had to be assumed."""
    replay = trial.replay
    sampling = replay.sampling
    measured = f"{sampling.measured.sum():,} of {counted(len(sampling.measured), 'unit')}"
    thinned = "by unit" if sampling.lots is None else "by whole lots"
    yield f"{measured} were measured ({percent(sampling.measured.mean())}). They are thinned {thinned}."
    if others := replay.width - len(sampling.variables):
        yield f"Thinned: {listed(sampling.variables)}. Left in, to inform them: {counted(others, 'other variable')}."
    if replay.measured_along:
        yield f"The same units lose their readings of {listed(replay.measured_along)}, which are in the same files."
    if trial.nights == (None,):
        yield "The step has no times, so there is one fit over all its units, and no nights."
        return
    span = f"{trial.nights[0]} to {trial.nights[-1]}"
    yield f"Replayed: {len(trial.nights):,} of the {counted(len(replay.nights), 'night')} with readings, {span}."
    yield from _lateness(backtest, trial)
    if backtest.config.model_for(replay.step).hindsight:
        yield "The config has hindsight = true. The replay does not: each night knows only its past."


def _lateness(backtest: Backtest, trial: StepTrial) -> Iterator[str]:
    replay = trial.replay
    measured = replay.sampling.measured
    known = measured & replay.arrival_is_known
    unknown = np.count_nonzero(measured & ~known)
    if known.any():
        days = (replay.arrived - replay.layout.days)[known].astype(int)
        usual = counted(round(float(np.median(days))), "day")
        which = f"For {counted(int(known.sum()), 'unit')}, results" if unknown else "Results"
        yield f"{which} come as late as they really did: typically {usual}, and at most {days.max()}."
    if not unknown:
        return
    subject = f"When the other {unknown:,} came" if known.any() else "When the results came"
    if backtest.request.days_late is not None:
        yield f"{subject} is not known. They are taken to be {counted(backtest.request.days_late, 'day')} late."
        return
    remedy = "give --days-late"
    if replay.config.steps[replay.step].units_from and not replay.config.source_of(replay.step).time:
        remedy += f", or name the time of measurement in sources.{replay.config.steps[replay.step].source}.time"
    yield f"{subject} is not known, so each counts from its unit's own day."
    yield f"If they come later, these figures are too good: {remedy}."


def caveats(scores: StepScores) -> Iterator[str]:
    """Sentences on what the scores leave out."""
    if scores.gross_errors:
        yield f"Not scored, as gross errors: {counted(scores.gross_errors, 'reading')}."
    if 1 in scores.trial.rates:
        yield "1 in 1 is today's sampling, scored on the readings that had not come by their own night."
    if (scores.overall["out_of_spec"] == 0).all():
        yield "No measured unit of these nights was out of spec, so they cannot show how many would be caught."
    if scores.by_variable["not_estimated"].any():
        yield "Not estimated: too few readings were left of the variable, or none in the unit's stratum."
        yield "The errors leave those readings out, so a rate that has many looks better than it is."
    if (scores.by_variable["readings"] < FEWEST_READINGS).any():
        yield f"Too few: with under {FEWEST_READINGS} readings to score, no figure is given."
    yield from scores.failures


def variable_table(scores: StepScores) -> pd.DataFrame:
    """Text under headings, with a row for each variable and rate."""
    rows = [
        {"Variable": row.variable}
        | _sampling_cells(row)
        | {"RMSE": number(row.rmse, 3), "Error vs simple": _error(row) + _range(row)}
        | _outcome_cells(scores, row)
        for row in scores.by_variable.itertuples()
    ]
    return pd.DataFrame(rows)


def step_table(scores: StepScores) -> pd.DataFrame:
    """As `variable_table`, for all variables together."""
    rows = [
        _sampling_cells(row) | {"Error vs simple": _error(row)} | _outcome_cells(scores, row)
        for row in scores.overall.itertuples()
    ]
    return pd.DataFrame(rows)


def _sampling_cells(row: Any) -> dict[str, str]:
    return {"Keep": f"1 in {row.keep_one_in}", "Measured": percent(row.share_measured), "Readings": f"{row.readings:,}"}


def _error(row: Any) -> str:
    if np.isnan(row.error_vs_simple):
        return "too few" if np.isnan(row.coverage) else "–"
    return f"{row.error_vs_simple:.2f}"


def _range(row: Any) -> str:
    if np.isnan(row.error_vs_simple_lower):
        return ""
    return f" ({row.error_vs_simple_lower:.2f}-{row.error_vs_simple_upper:.2f})"


def _outcome_cells(scores: StepScores, row: Any) -> dict[str, str]:
    cells = {"Coverage": percent(row.coverage)}
    if scores.overall["out_of_spec"].notna().any():
        has_spec = not np.isnan(row.out_of_spec)
        cells["Caught"] = f"{row.caught:.0f} of {row.out_of_spec:.0f}" if has_spec else "–"
        cells["False alarms"] = f"{row.false_alarms:.0f}" if has_spec else "–"
    if scores.overall["not_estimated"].any():
        cells["Not estimated"] = f"{row.not_estimated:,}"
    return cells

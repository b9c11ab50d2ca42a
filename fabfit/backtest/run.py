"""Runs a backtest: chooses what to replay, keeps the workers busy, and scores what they return."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.errors import UserError
from fabdata.planning.remembered import plan_step
from fabdata.warehouse.connections import Warehouse
from fabfit.backtest.choices import StepTrial, choose_trials
from fabfit.backtest.night_fit import NIGHT_FITS, NightResult, NightTask
from fabfit.backtest.replay import without_hindsight
from fabfit.backtest.request import BacktestRequest
from fabfit.backtest.scores import readings_of, score_rate
from fabfit.fit import FitTask
from fabfit.pools import open_pool_for

_CELLS_AT_ONCE = 40_000_000


@dataclass(frozen=True)
class Backtest:
    """What is to be replayed. `left_out` has a sentence for each step that is not."""

    config: Config
    request: BacktestRequest
    trials: list[StepTrial]
    left_out: list[str]

    @property
    def fits(self) -> int:
        return sum(trial.fits for trial in self.trials)


@dataclass(frozen=True)
class StepScores:
    """How one step did. docs/backtest.md describes the columns."""

    trial: StepTrial
    by_variable: pd.DataFrame
    """A row for each variable and rate."""
    overall: pd.DataFrame
    """A row for each rate."""
    gross_errors: int
    """How many readings were not scored for being such."""
    failures: list[str]
    """A sentence for each night that is left out at every rate, because one of its fits failed."""


def plan_backtest(config: Config, request: BacktestRequest) -> Backtest:
    """Reads the warehouse, and fits nothing yet.

    Raises:
        ConfigError: The request does not fit the config.
        UserError: No step has enough readings, or the warehouse cannot be read.
    """
    nightly = without_hindsight(config)
    with Warehouse.of(config).read() as con:
        trials, left_out = choose_trials(con, nightly, request)
    return Backtest(config, request, trials, left_out)


def fit_nights(backtest: Backtest) -> Iterator[NightResult]:
    """Yields each of `backtest.fits` as it ends, on the config's cluster or this machine's cores. It writes nothing.

    Raises UserError if the cluster cannot be used, or if a run changes the readings meanwhile.
    """
    tasks = (task for trial in backtest.trials for task in night_tasks(trial))
    running = 0
    with open_pool_for(backtest.config, backtest.fits, NIGHT_FITS) as pool:
        while True:
            for task in islice(tasks, max(0, 2 * pool.workers - running)):
                pool.submit(task)
                running += 1
            if not running:
                return
            for result in pool.collect():
                running -= 1
                yield result


def night_tasks(trial: StepTrial) -> Iterator[NightTask]:
    """The trial's fits. Windows are read some at a time, so that memory is bounded and no run waits for the fits."""
    replay = trial.replay
    config = replay.config
    step = replay.step
    at_once = max(1, _CELLS_AT_ONCE // (trial.cells_per_fit * len(trial.rates)))
    for first in range(0, len(trial.nights), at_once):
        nights = trial.nights[first : first + at_once]
        tasks = []
        with Warehouse.of(config).read() as con:
            current = plan_step(con, config, step).partitions
            if any(current.get(key) != planned for key, planned in replay.plan.partitions.items()):
                raise UserError(f'A run changed step "{step}" during the backtest. Start it again when that has ended.')
            if not first:
                positions, window = replay.unthinned_window(con, trial.nights)
                tasks.append(NightTask(step, None, FitTask.of_step(config, step, window), positions))
            for rate in trial.rates:
                for window in replay.windows(con, nights, rate):
                    positions = np.asarray(replay.units_of(window.day))
                    tasks.append(NightTask(step, rate, FitTask.of_step(config, step, window), positions))
        yield from tasks


def score_trial(trial: StepTrial, results: Sequence[NightResult]) -> StepScores:
    """Scores one step from the results of `fit_nights`. Raises UserError if failed fits leave no night."""
    replay = trial.replay
    own = [result for result in results if result.step == replay.step]
    (screening,) = (result for result in own if result.keep_one_in is None)
    errors = {result.night: result.error for result in own if result.error and result.keep_one_in}
    nights = [night for night in trial.nights if night not in errors]
    if screening.error or not nights:
        reason = screening.error or errors[trial.nights[0]]
        raise UserError(f'The fits of step "{replay.step}" failed, so it cannot be scored: {reason}')

    readings = readings_of(replay, nights, screening.cells)
    by_variable = []
    overall = []
    for rate in trial.rates:
        estimates = pd.concat([result.cells for result in own if result.keep_one_in == rate and not result.error])
        of_variables, of_step = score_rate(replay, nights, rate, readings, estimates)
        by_variable.append(of_variables)
        overall.append(of_step)
    return StepScores(
        trial,
        by_variable=pd.concat(by_variable).sort_index(kind="stable", ignore_index=True),
        overall=pd.DataFrame(overall),
        gross_errors=int(readings["is_gross"].sum()),
        failures=[f"{night} is left out, as a fit failed: {errors[night]}" for night in sorted(errors, key=str)],
    )

"""Which steps, rates and nights to replay, where the user does not say. The same warehouse gives the same choice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fabdata.config import Config
from fabdata.errors import ConfigError, UserError
from fabdata.names import counted, suggest
from fabdata.planning.layout import lay_out
from fabdata.sql import Connection
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.step_rows import is_built, read_rows, step_variables
from fabfit.backtest.replay import Replay, read_replay
from fabfit.backtest.request import BacktestRequest
from fabfit.backtest.sampling import find_sampling
from fabfit.backtest.scores import FEWEST_READINGS

_RATES = (2, 3, 5, 10, 20)
_FEWEST_KEPT = 10  # The measured units that a night's fit must have, for the replay to begin.
_MOST_STEPS = 3
_FEWEST_NIGHTS = 6
_MOST_NIGHTS = 40
# A fit costs about as much as its cells and a fixed part. All fits together get about the demo's work.
_CELLS_IN_ALL = 3_000_000
_FIXED_CELLS = 30_000


class TooFewReadingsError(UserError):
    """A step's history is too short to replay."""


@dataclass(frozen=True)
class StepTrial:
    """A step's history, with the rates at which to replay it. Every rate has the same nights."""

    replay: Replay
    rates: tuple[int, ...]
    nights: tuple[Day, ...]
    cells_per_fit: int

    @property
    def fits(self) -> int:
        """One more than those that are scored, to find the gross errors."""
        return len(self.rates) * len(self.nights) + 1


def choose_trials(con: Connection, config: Config, request: BacktestRequest) -> tuple[list[StepTrial], list[str]]:
    """What to replay, and a sentence for each step that was meant to be and is not.

    Raises:
        ConfigError: The request does not fit the config.
        UserError: Nothing is loaded, or no step has enough readings.
    """
    steps = [_checked_step(config, request.step)] if request.step else _steps_worth_thinning(con, config, request)
    trials: list[StepTrial] = []
    left_out = []
    for step in steps:
        if len(trials) == _MOST_STEPS:
            left_out.append(f'Step "{step}" is left out to save time. Name it to replay it.')
            continue
        try:
            trials.append(_trial(con, config, step, request, min(len(steps), _MOST_STEPS)))
        except TooFewReadingsError as error:
            left_out.append(str(error))
    if not trials:
        raise TooFewReadingsError("\n".join(left_out))
    return trials, left_out


def _checked_step(config: Config, step: str) -> str:
    if step not in config.steps:
        raise ConfigError(f'{config.path} has no step "{step}". {suggest(step, config.steps)}')
    if not config.steps[step].estimate:
        raise ConfigError(f'Step "{step}" has estimate = false, so it has no estimates to test. Remove that key.')
    return step


def _steps_worth_thinning(con: Connection, config: Config, request: BacktestRequest) -> list[str]:
    """The steps that are sampled now; failing those, the ones with a spec; failing those, the last of the line."""
    if request.variables:
        raise ConfigError("--variable needs a step: bbgc backtest STEP --variable NAME")
    estimated = [step for step in config.step_order if config.steps[step].estimate]
    if not estimated:
        raise ConfigError("Every step has estimate = false, so there are no estimates to test.")
    built = [step for step in estimated if is_built(con, step)]
    if not built:
        raise UserError("The warehouse has no readings yet. Run `bbgc run` first.")

    def is_sampled(step: str) -> bool:
        rows = read_rows(con, config, step)
        rows = rows.with_variables([name for name in rows.values.columns if name in rows.first_reading])
        return bool(rows.values.size) and find_sampling(config, step, rows, BacktestRequest()).is_partial

    with_spec = [step for step in built if any(known.spec for known in config.steps[step].variables.values())]
    if sampled := [step for step in built if is_sampled(step)]:
        return sorted(sampled, key=lambda step: step not in with_spec)
    informing = {other for step in built for other in config.steps[step].after}
    return with_spec or [step for step in built if step not in informing]


def _trial(con: Connection, config: Config, step: str, request: BacktestRequest, steps: int) -> StepTrial:
    layout = lay_out(con, config, step)
    rows = read_rows(con, config, step) if len(layout.units) else None
    if rows is None or not rows.first_reading:
        raise TooFewReadingsError(f'Step "{step}" has too few readings to backtest: none yet. `bbgc run` loads them.')
    rows = rows.with_variables([name for name in rows.values.columns if name in rows.first_reading])
    replay = read_replay(con, config, layout, rows, find_sampling(config, step, rows, request), request)

    rates = tuple(sorted(set(request.rates))) or _usable_rates(replay)
    if 1 in rates and not _is_mostly_late(replay):
        raise ConfigError(
            f'--keep-one-in 1 hides nothing, and the results of step "{step}" are not known to come late, so there '
            "is nothing to score. Keep one in 2 or more, or say how late they come with --days-late."
        )
    nights = _nights_with_enough(replay, rates)
    if not nights:
        raise _too_few(replay, rates[-1])

    units = max(len(layout.fits[night].units.positions) for night in nights)
    cells = units * (replay.width + sum(len(step_variables(con, other)) for other in layout.after))
    affordable = _CELLS_IN_ALL // (steps * len(rates) * (cells + _FIXED_CELLS))
    count = request.nights or int(np.clip(affordable, _FEWEST_NIGHTS, _MOST_NIGHTS))
    return StepTrial(replay, rates, _spread(nights, count), cells)


def _usable_rates(replay: Replay) -> tuple[int, ...]:
    """Up to three that leave half of the nights to score. With late results, today's sampling can be scored too."""
    usable = [rate for rate in _RATES if 2 * len(_nights_with_enough(replay, [rate])) >= len(replay.nights)]
    usable = usable or [_RATES[0]]
    chosen = {usable[0], usable[len(usable) // 2], usable[-1]}
    return tuple(sorted(chosen | {1} if _is_mostly_late(replay) else chosen))


def _is_mostly_late(replay: Replay) -> bool:
    is_late = (replay.arrived > replay.layout.days)[replay.sampling.measured]
    return bool(2 * is_late.sum() > len(is_late))


def _kept_needed(replay: Replay) -> int:
    return max(_FEWEST_KEPT, replay.config.model_for(replay.step).min_readings)


def _nights_with_enough(replay: Replay, rates: Sequence[int]) -> list[Day]:
    """The nights by which every rate has enough units to fit. Empty if they would leave too few to score."""
    kept = [replay.kept(rate) for rate in rates]
    nights = []
    left_out = np.zeros(len(rates), int)
    for night in replay.nights:
        today = replay.units_of(night)
        is_in = replay.is_in(night)
        if all(np.count_nonzero((units & is_in)[: today.stop]) >= _kept_needed(replay) for units in kept):
            nights.append(night)
            left_out += [np.count_nonzero((replay.sampling.measured & ~(units & is_in))[today]) for units in kept]
    return nights if left_out.min() >= FEWEST_READINGS else []


def _too_few(replay: Replay, rate: int) -> TooFewReadingsError:
    measured = counted(int(replay.sampling.measured.sum()), "measured unit")
    remedy = "Keep more with a lower --keep-one-in, or wait" if rate > _RATES[0] else "Wait"
    return TooFewReadingsError(
        f'Step "{replay.step}" has too few readings to backtest: {measured}, of which one in {rate} leaves '
        f"{replay.kept(rate).sum():,}. It takes {_kept_needed(replay)} to fit, and from the night that those are in, "
        f"{FEWEST_READINGS} others to score. {remedy} for more history."
    )


def _spread(nights: Sequence[Day], count: int) -> tuple[Day, ...]:
    """Evenly over the newer half, where the fits have a history behind them as tonight's has."""
    newer = nights[-max(count, len(nights) // 2) :]
    places = np.linspace(len(newer) - 1, 0, min(count, len(newer))).round().astype(int)
    return tuple(newer[place] for place in sorted(places))

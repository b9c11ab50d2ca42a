"""The part of the config that one step's checks need."""

from dataclasses import dataclass

from fabdata.config import Config, Step
from fabdata.config.checks import StepChecks
from fabdata.config.operations import Partitions


@dataclass(frozen=True)
class Rules:
    step: str
    settings: Step
    checks: StepChecks
    unit: tuple[str, ...]
    """The columns that identify a unit."""
    level: float
    """The share of true values that an interval should hold."""
    calendar: Partitions
    hindsight: bool
    unfitted: tuple[str, ...]
    """The steps in `after` that have `estimate = false`."""


def rules_for(config: Config, step: str) -> Rules:
    """The rules of one of the config's steps. They are small, and travel to a worker with each fit."""
    return Rules(
        step=step,
        settings=config.steps[step],
        checks=config.checks.for_step(step),
        unit=config.columns_of(step).unit,
        level=config.model_for(step).interval,
        calendar=config.partitions,
        hindsight=config.model_for(step).hindsight,
        unfitted=tuple(other for other in config.steps[step].after if not config.steps[other].estimate),
    )

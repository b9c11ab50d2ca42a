"""The part of the config that one step's checks need."""

from dataclasses import dataclass

from fabdata.config import Config, Step
from fabdata.config.checks import StepChecks
from fabdata.config.operations import Partitions
from fabdata.config.steps import Spec
from fabdata.warehouse.step_rows import StepRows
from quality_checks.specs import has_spec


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

    def specs(self, rows: StepRows) -> dict[str, Spec | None]:
        """The `spec` of each variable that has limits for these rows. It is None where the files state them."""
        configured = {name: self.settings.variable(name).spec for name in rows.values.columns}
        return {name: spec for name, spec in configured.items() if has_spec(spec, rows, name)}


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

"""The config's [checks] section: thresholds, severities and the user's own expectations."""

import difflib
import re
from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, field_validator, model_validator

from fabdata.config.fields import ConfigSection

Severity = Literal["block", "warn", "off"]
Stage = Literal["before", "fit", "after", "later"]
Share = Annotated[float, Field(ge=0, le=1)]


class BuiltIn(BaseModel, frozen=True):
    """A check that every step has."""

    stage: Stage
    severity: Severity
    description: str


def _built_in(stage: Stage, severity: Severity, description: str) -> BuiltIn:
    return BuiltIn(stage=stage, severity=severity, description=description)


# Only a broken invariant blocks by default.
BUILT_IN = {
    "columns": _built_in("before", "block", "Every variable has a column of finite numbers."),
    "keys": _built_in("before", "block", "Every unit has a key, and no two share one."),
    "ranges": _built_in("before", "warn", "At most `max_invalid` of a variable's readings are invalid or censored."),
    "missing_rate": _built_in("before", "warn", "Gaps stay within `max_missing`, and skips within `max_skipped`."),
    "dead_sensor": _built_in("before", "warn", "No sensor has newly stopped giving readings."),
    "stuck_sensor": _built_in("before", "warn", "No sensor keeps repeating one value."),
    "rate_jump": _built_in("before", "warn", "No missing rate has jumped against its window."),
    "random_gaps": _built_in("before", "warn", "No tool, shift or other variable predicts the gaps."),
    "cut_off": _built_in("before", "warn", "No variable's readings seem cut off at a limit."),
    "converged": _built_in("fit", "warn", "The sampler settled, or stopped with R-hat at most `max_rhat`."),
    "accuracy": _built_in(
        "fit",
        "warn",
        "The held-out error is at most `max_error_vs_simple` times the simple rule's, "
        "and `max_relative_error` times the mean's.",
    ),
    "coverage": _built_in(
        "fit", "warn", "Intervals cover held-out readings within `max_undercoverage` of their level."
    ),
    "suspect_readings": _built_in(
        "fit", "warn", "No reading set aside as a gross error is out of spec, and at most `max_invalid` are set aside."
    ),
    "measured_unchanged": _built_in("after", "block", "Every measured value comes back bit for bit."),
    "estimates_valid": _built_in("after", "block", "Estimates and intervals are finite, ordered and within bounds."),
    "gaps_accounted": _built_in("after", "block", "Every gap has exactly one row in `uncertainty`, and nothing else."),
    "track_record": _built_in(
        "later", "warn", "Readings that came later fell inside their estimates' intervals as often as claimed."
    ),
}


class Expectation(ConfigSection):
    """One of Great Expectations' expectations, run on each partition's measured or imputed rows."""

    name: str
    type: str
    arguments: dict[str, Any] = Field(default={})
    on: Literal["measured", "imputed"] = "measured"
    severity: Severity = "warn"

    @field_validator("name")
    @classmethod
    def _usable_name(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9_]+", name):
            raise ValueError(f'"{name}" cannot name a check; use letters, digits and underscores')
        if name in BUILT_IN:
            raise ValueError(f'"{name}" is a built-in check; choose another name')
        return name

    @property
    def stage(self) -> Stage:
        """Whether it runs before the fit or after."""
        return "before" if self.on == "measured" else "after"


class Thresholds(ConfigSection):
    """What [checks] sets for every step, and [checks.steps.X] for one."""

    max_missing: Share = 0.5
    max_skipped: Share = 1.0
    max_invalid: Share = 0.05
    min_units: int = Field(default=5, ge=1)
    min_jump: Share = 0.1
    false_alarms: float = Field(default=0.025, gt=0, le=0.5)
    max_rhat: float = Field(default=1.1, ge=1)
    max_error_vs_simple: float = Field(default=1.1, gt=0)
    max_relative_error: float = Field(default=1.1, gt=0)
    max_undercoverage: Share = 0.05
    severity: dict[str, Severity] = Field(default={})

    @field_validator("severity")
    @classmethod
    def _known_checks(cls, severities: dict[str, Severity]) -> dict[str, Severity]:
        for name in severities:
            if name not in BUILT_IN:
                near = difflib.get_close_matches(name, BUILT_IN, n=1)
                hint = f'did you mean "{near[0]}"?' if near else f"the checks are {', '.join(BUILT_IN)}"
                raise ValueError(f'"{name}" is not a check; {hint}')
        if severities.get("track_record") == "block":
            raise ValueError(
                '"track_record" cannot block, or results would depend on when the files arrived; use "warn" or "off"'
            )
        return severities


class StepChecks(Thresholds):
    """The checks of one step."""

    expect: tuple[Expectation, ...] = ()

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        for name, count in Counter(expectation.name for expectation in self.expect).items():
            if count > 1:
                raise ValueError(f'{count} expectations are named "{name}"; give each its own name')
        return self

    def active(self, stage: Stage | None = None) -> dict[str, Severity]:
        """The severity of each check that is not off, built-in ones first."""
        checks = [(name, check.stage, self.severity.get(name, check.severity)) for name, check in BUILT_IN.items()]
        checks += [(own.name, own.stage, own.severity) for own in self.expect]
        return {name: severity for name, at, severity in checks if severity != "off" and stage in (None, at)}


class Checks(Thresholds):
    """The [checks] section."""

    steps: dict[str, StepChecks] = Field(default={})

    def for_step(self, step: str) -> StepChecks:
        """The section's settings under the step's own."""
        own = self.steps.get(step, StepChecks())
        settings = {name: getattr(self, name) for name in Thresholds.model_fields}
        settings |= {name: getattr(own, name) for name in own.model_fields_set}
        settings["severity"] = dict(sorted((self.severity | own.severity).items()))
        return StepChecks(**settings)

"""The config's [model] and [steps.*] sections."""

from typing import Annotated, Literal

from pydantic import Discriminator, Field, Tag, field_validator

from fabdata.config.fields import ConfigSection, Labels, Limits, Names
from fabdata.names import fold, matches

Spec = Annotated[
    Annotated[Limits, Tag("<limits>")] | Annotated[dict[str, dict[str, Limits]], Tag("<by label>")],
    Discriminator(lambda value: "<by label>" if isinstance(value, dict) else "<limits>"),
]


class Model(ConfigSection):
    """The settings of a fit."""

    kind: Literal["auto", "paper"] = "auto"
    window: int = Field(default=2000, ge=0)
    min_readings: int = Field(default=5, ge=1)
    interval: float = Field(default=0.9, gt=0, lt=1)
    seed: int = Field(default=0, ge=0)


class Variable(ConfigSection):
    """What the plant knows about one variable."""

    valid: Limits | None = None
    spec: Spec | None = None
    kind: Literal["continuous", "ordinal"] | None = None

    @field_validator("spec")
    @classmethod
    def _one_label_column(cls, spec: Spec) -> Spec:
        if isinstance(spec, dict) and len(spec) != 1:
            raise ValueError("give the limits by one column, such as { recipe = { A = [42, 48] } }")
        return spec


class Step(ConfigSection):
    """A process step: some rows and columns of one source."""

    source: str
    columns: Names | None = Field(default=None, min_length=1)
    exclude: Names = ()
    where: dict[str, Annotated[Labels, Field(min_length=1)]] = Field(default_factory=dict)
    after: Names = ()
    units_from: str | None = None
    model: Model = Model()
    variables: dict[str, Variable] = Field(default_factory=dict)

    def selects(self, name: str) -> bool:
        """Whether `columns` and `exclude` admit a variable of this name."""
        wanted = self.columns is None or any(matches(name, pattern) for pattern in self.columns)
        return wanted and not any(matches(name, pattern) for pattern in self.exclude)

    def spelling_of(self, name: str) -> str | None:
        """How `columns` spells a variable, if it names it in full."""
        return next((known for known in self.columns or () if fold(known) == fold(name)), None)

    def variable(self, name: str) -> Variable:
        """The settings of a variable, which are all unset if the config does not mention it."""
        return next((known for key, known in self.variables.items() if fold(key) == fold(name)), _UNMENTIONED)


_UNMENTIONED = Variable()

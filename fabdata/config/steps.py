"""The config's [model] and [steps.*] sections."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Discriminator, Field, Tag, field_validator

from fabdata.config.fields import ConfigSection, Labels, Limits, Names
from fabdata.config.own_names import is_meant
from fabdata.names import fold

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
    strata: Names | None = None
    window_readings: int = Field(default=300, ge=0)
    hindsight: bool = False

    @property
    def readings_wanted(self) -> int:
        """How many measured units a fit reaches back for. A `window` that is set alone is exact, so then none."""
        is_exact = "window" in self.model_fields_set and "window_readings" not in self.model_fields_set
        return 0 if is_exact else self.window_readings

    def strata_among(self, labels: Iterable[str]) -> list[str] | None:
        """Those of these columns that `strata` names, or None if the strata are to be detected."""
        if self.strata is None:
            return None
        named = set(map(fold, self.strata))
        return [label for label in labels if fold(label) in named]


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
    estimate: bool = True
    model: Model = Model()
    variables: dict[str, Variable] = Field(default_factory=dict)

    def selects(self, name: str) -> bool:
        """Whether `columns` and `exclude` admit a variable of this name."""
        wanted = self.columns is None or any(is_meant(name, pattern) for pattern in self.columns)
        return wanted and not any(is_meant(name, pattern) for pattern in self.exclude)

    def spelling_of(self, name: str) -> str | None:
        """How `columns` spells a variable, if it names it in full."""
        return next((known for known in self.columns or () if fold(known) == fold(name)), None)

    def variable(self, name: str) -> Variable:
        """The settings of a variable, which are all unset if the config does not mention it."""
        return next((known for key, known in self.variables.items() if fold(key) == fold(name)), _UNMENTIONED)


_UNMENTIONED = Variable()

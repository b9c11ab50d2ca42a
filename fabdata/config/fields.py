"""The base of a config section, and the value types that several sections share."""

import math
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict


class ConfigSection(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


def _one_or_many(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value,)


def _label(value: object) -> object:
    if isinstance(value, float | bool):  # 1234.10 would arrive here as 1234.1, which is another label.
        raise ValueError(f"labels are text: put {str(value).lower()} in quotes, spelled as in the file")
    return str(value) if isinstance(value, int) else value


def _pair(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("write the lower and the upper limit, such as [42, 48] or [0, inf]")
    return value


def _ordered(limits: tuple[float, float]) -> tuple[float, float]:
    if math.isnan(limits[0]) or math.isnan(limits[1]) or limits[0] >= limits[1]:
        raise ValueError(f"the lower limit ({limits[0]:g}) must be below the upper one ({limits[1]:g})")
    return limits


OneOrMany = BeforeValidator(_one_or_many)
Names = Annotated[tuple[str, ...], OneOrMany]
Labels = Annotated[tuple[Annotated[str, BeforeValidator(_label)], ...], OneOrMany]
Limits = Annotated[tuple[float, float], BeforeValidator(_pair), AfterValidator(_ordered)]

"""Lengths of time as a config spells them: "30s", "10min", "8h"."""

import re
from typing import Annotated

from pydantic import AfterValidator

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_UNITS = {"ms": SECOND // 1000, "s": SECOND, "min": MINUTE, "h": HOUR, "d": DAY}
_SPELLING = re.compile(r"([1-9][0-9]{0,5}) ?(ms|s|min|h|d)")


def microseconds(duration: str) -> int:
    """How long a duration is. Raises `ValueError`, with advice, for any other text."""
    found = _SPELLING.fullmatch(duration)
    if not found:
        raise ValueError(f'write a whole number and one of ms, s, min, h and d, such as "10min", not "{duration}"')
    return int(found[1]) * _UNITS[found[2]]


def _checked(duration: str) -> str:
    microseconds(duration)
    return duration


Duration = Annotated[str, AfterValidator(_checked)]

"""Numbers and names as they stand in a sentence."""

import math
from collections.abc import Sequence


def percent(share: float) -> str:
    """Never rounds a share that is neither none nor all to 0% or 100%."""
    if math.isnan(share):
        return "–"
    if 0 < share < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def number(value: float, digits: int = 5) -> str:
    """To that many significant digits; a large number in full, and a dash for NaN."""
    if math.isnan(value):
        return "–"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def as_precise_as(value: float, width: float) -> str:
    """To the second digit of an interval's width."""
    if not 1e-6 < width < 1e9 or not math.isfinite(value):
        return number(value, 8)
    return f"{value:z.{max(0, 1 - math.floor(math.log10(width)))}f}"


def spec_range(lower: float, upper: float) -> str:
    """`42 to 48`, or `at most 48` if the other end is infinite."""
    if math.isinf(lower) != math.isinf(upper):
        return f"at most {number(upper, 8)}" if math.isinf(lower) else f"at least {number(lower, 8)}"
    return f"{number(lower, 8)} to {number(upper, 8)}"


def listed(names: Sequence[str], most: int = 3) -> str:
    """`a, b and c`, or `a, b, c and 4 more`."""
    shown = list(names) if len(names) <= most + 1 else [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def agreeing(names: Sequence[str], one: str, several: str) -> str:
    """The names and a verb that agrees with them."""
    return f"{listed(names)} {one if len(names) == 1 else several}"

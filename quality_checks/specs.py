"""Which spec limits hold for which units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fabdata.config.steps import Spec
from fabdata.names import fold
from fabdata.warehouse.step_rows import StepRows


@dataclass(frozen=True)
class SpecGroup:
    """The units that share a variable's spec limits. `label` is like `recipe A`, or None if no label decides."""

    label: str | None
    lower: float
    upper: float
    units: np.ndarray
    """A mask over the rows."""


def spec_groups(spec: Spec | None, rows: StepRows, variable: str | None = None) -> list[SpecGroup]:
    """One group for each pair of limits in a variable's `spec`. A unit whose label has no limits is in none.

    With no `spec`, the limits are those that the files state for `variable`.
    """
    if spec is None:
        return _stated_groups(rows, variable)
    if not isinstance(spec, dict):
        return [SpecGroup(None, *spec, np.ones(len(rows), dtype=bool))]
    ((column, limits_by_label),) = spec.items()
    labels = next(frame[name] for frame in (rows.groups, rows.keys) for name in frame if fold(name) == fold(column))
    codes, seen = pd.factorize(labels.array)
    folded = np.array([fold(label) for label in seen], dtype=object)
    groups = []
    for label, (lower, upper) in limits_by_label.items():
        units = np.isin(codes, np.flatnonzero(folded == fold(label)))
        groups.append(SpecGroup(f"{labels.name} {label}", lower, upper, units))
    return groups


def _stated_groups(rows: StepRows, variable: str | None) -> list[SpecGroup]:
    if rows.limits is None or variable not in rows.limits[0]:
        return []
    lower, upper = (side[variable].to_numpy() for side in rows.limits)
    # Testers write equal or crossed limits for a test that has none.
    has_room = lower < upper
    pairs = sorted(set(zip(lower[has_room].tolist(), upper[has_room].tolist(), strict=True)))
    return [SpecGroup(None, low, high, (lower == low) & (upper == high)) for low, high in pairs]


def has_spec(spec: Spec | None, rows: StepRows, variable: str) -> bool:
    """Whether the variable has a `spec`, or limits that the files state for any of these units."""
    return bool(spec or _stated_groups(rows, variable))


class SpecLimits(NamedTuple):
    """By unit. NaN for one that has no spec, and infinite on the open side of a one-sided spec."""

    lower: np.ndarray
    upper: np.ndarray


def spec_limits(spec: Spec | None, rows: StepRows, variable: str | None = None) -> SpecLimits:
    """Each unit's limits, from `spec_groups`."""
    limits = SpecLimits(np.full(len(rows), np.nan), np.full(len(rows), np.nan))
    for group in spec_groups(spec, rows, variable):
        limits.lower[group.units] = group.lower
        limits.upper[group.units] = group.upper
    return limits

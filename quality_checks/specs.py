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
    """The units that share a variable's spec limits. `label` is like `recipe A`, or None if they hold for all."""

    label: str | None
    lower: float
    upper: float
    units: np.ndarray
    """A mask over the rows."""


def spec_groups(spec: Spec | None, rows: StepRows) -> list[SpecGroup]:
    """One group for each pair of limits in a variable's `spec`. A unit whose label has no limits is in none."""
    if spec is None:
        return []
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


class SpecLimits(NamedTuple):
    """By unit. NaN for one that has no spec, and infinite on the open side of a one-sided spec."""

    lower: np.ndarray
    upper: np.ndarray


def spec_limits(spec: Spec | None, rows: StepRows) -> SpecLimits:
    """Each unit's limits under a variable's `spec`."""
    limits = SpecLimits(np.full(len(rows), np.nan), np.full(len(rows), np.nan))
    for group in spec_groups(spec, rows):
        limits.lower[group.units] = group.lower
        limits.upper[group.units] = group.upper
    return limits

"""One row of each table in the `quality` schema. Every table also has `step` as its first column."""

import datetime as dt
import math
from typing import NamedTuple


class VariableGaps(NamedTuple):
    """quality.missingness: one variable's gaps among a partition's units of one day."""

    partition: str
    day: dt.date | None
    variable: str
    units: int
    gaps: int
    rate: float
    skipped: int
    outage: int
    scattered: int
    out_of_range: int  # Invalid or censored readings, which also count as outage or scattered.


class UnitGaps(NamedTuple):
    """quality.unit_gaps: a unit that has a gap."""

    partition: str
    unit: str
    variables: int
    gaps: int
    rate: float
    skipped: bool


class Pattern(NamedTuple):
    """quality.findings: a pattern in a day's gaps that touches the partition."""

    partition: str
    day: dt.date | None
    kind: str
    variables: list[str]
    cause: str | None
    p_value: float | None
    message: str


class Verdict(NamedTuple):
    """quality.verdicts: one check of one partition."""

    partition: str
    check_name: str
    stage: str
    severity: str
    passed: bool
    message: str | None


class VariableScore(NamedTuple):
    """quality.validation: how one fit did on a variable's held-out readings."""

    day: dt.date | None
    variable: str
    cells: int
    relative_error: float
    squared_error: float
    baseline_squared_error: float
    covered: int
    coverage: float
    beats_mean: bool
    simple_squared_error: float | None = None
    error_vs_simple: float = math.nan  # NaN and None with too few readings to tell.
    beats_simple: bool | None = None


class HeldOutCell(NamedTuple):
    """quality.held_out: one of a fit's newest held-out readings."""

    day: dt.date | None
    variable: str
    unit: str
    actual: float
    estimate: float
    lower: float
    upper: float
    simple: float


class Driver(NamedTuple):
    """quality.drivers: something that a fit's estimates of a variable lean on."""

    day: dt.date | None
    variable: str
    driver: str
    share: float


class TrackedEstimate(NamedTuple):
    """quality.track_record: an estimate whose reading came later."""

    unit: str
    variable: str
    estimate: float
    lower: float
    upper: float
    actual: float
    estimated_at: dt.datetime
    measured_at: dt.datetime


class Link(NamedTuple):
    """quality.correlations: two of a fit's most strongly linked variables."""

    day: dt.date | None
    variable: str
    other: str
    correlation: float
    units: int  # Those with both readings.


class SuspectReading(NamedTuple):
    """internal.suspects: a reading that the fit of `day` set aside as a gross error. A spec limit is NaN if none."""

    day: dt.date | None
    partition: str
    unit: str
    unit_day: dt.date | None
    variable: str
    value: float
    expected: float
    lower: float
    upper: float
    spec_lower: float
    spec_upper: float


class RiskyUnit(NamedTuple):
    """quality.units_to_measure: a unit, and the variable that makes it worth measuring."""

    partition: str
    rank: int
    unit: str
    day: dt.date | None
    variable: str
    reason: str
    as_read: str | None
    p_out_of_spec: float | None
    value: float | None
    lower: float | None
    upper: float | None
    spec_lower: float | None
    spec_upper: float | None
    novelty: float | None = None
    moved_by: list[str] | None = None  # The readings that moved the estimate most, their values, and by how much.
    moved_by_values: list[float] | None = None
    moved_by_effects: list[float] | None = None


class CapabilityDraws(NamedTuple):
    """internal.capability: a variable's moments in each completed copy of a partition's units of one day."""

    partition: str
    day: dt.date | None
    variable: str
    label: str | None
    spec_lower: float
    spec_upper: float
    z: float  # The normal quantile of the step's interval.
    units: int
    measured: int
    out_of_range: int  # Invalid, censored and suspect readings.
    means: list[float]
    squares: list[float]  # Sums of squares about those means.

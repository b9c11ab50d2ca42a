"""What every check is given: a step's rules, and the rows of one day's fit."""

import datetime as dt
import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fabdata.config import Config, Step
from fabdata.config.checks import StepChecks
from fabdata.config.operations import Partitions
from fabdata.names import fold
from fabdata.warehouse.step_rows import UNIT_SEPARATOR, StepRows
from quality_checks.missingness.table import MOST_LABELS, Floats, GapTable, Grouping, Ints, Mask

OUT_OF_RANGE = ("invalid", "censored")
_SHIFT_HOURS = 8


@dataclass(frozen=True)
class Rules:
    """The part of the config that one step's checks need."""

    step: str
    settings: Step
    checks: StepChecks
    unit: tuple[str, ...]
    level: float
    calendar: Partitions


def rules_for(config: Config, step: str) -> Rules:
    return Rules(
        step=step,
        settings=config.steps[step],
        checks=config.checks.for_step(step),
        unit=config.columns_of(step).unit,
        level=config.model_for(step).interval,
        calendar=config.partitions,
    )


@dataclass(frozen=True)
class Window:
    """A fit's rows. `today` marks the day's own units; `partitions` names each one's partition if it is to be
    written, and is None elsewhere. `predictors` holds the columns of the steps in `after`."""

    day: dt.date | None
    rows: StepRows
    today: Mask
    partitions: NDArray[np.object_]
    predictors: pd.DataFrame | None = None

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.rows.values.columns)

    @cached_property
    def values(self) -> Floats:
        """(p, n)"""
        return np.ascontiguousarray(self.rows.values.to_numpy(dtype=float).T)

    @cached_property
    def written(self) -> Ints:
        """The positions of the rows to be written."""
        return np.flatnonzero(pd.notna(self.partitions))

    @cached_property
    def written_by_partition(self) -> dict[str, list[int]]:
        members: dict[str, list[int]] = {}
        for row in self.written.tolist():
            members.setdefault(self.partitions[row], []).append(row)
        return members

    @cached_property
    def flags(self) -> dict[str, np.ndarray]:
        """The flags as arrays, with each variable as its position. Leaves out variables that are not in the rows."""
        flags = {name: self.rows.flags[name].to_numpy() for name in ("row", "reason", "lower", "upper")}
        position = {name: at for at, name in enumerate(self.variables)}
        flags["variable"] = np.array([position.get(name, -1) for name in self.rows.flags["variable"].tolist()], int)
        flags["row"] = flags["row"].astype(int)
        return {name: column[flags["variable"] >= 0] for name, column in flags.items()}

    def flagged(self, *reasons: str) -> Mask:
        """(p, n): the cells flagged for one of these reasons, or for any."""
        chosen = np.isin(self.flags["reason"], reasons) if reasons else slice(None)
        mask = np.zeros(self.values.shape, dtype=bool)
        mask[self.flags["variable"][chosen], self.flags["row"][chosen]] = True
        return mask

    @cached_property
    def due(self) -> Mask:
        """(p, n): where a variable exists, which is from the day of its first reading."""
        first = self.rows.first_reading
        known = np.array([name in first for name in self.variables], dtype=bool)
        if self.rows.time is None:
            return np.repeat(known[:, None], len(self.today), axis=1)
        times = self.rows.time.to_numpy(dtype="datetime64[us]")
        times = np.where(self.today, times.max(), times)
        begins = [moment.asm8 if (moment := first.get(name)) else None for name in self.variables]
        return np.array(begins, dtype="datetime64[us]")[:, None] <= times

    def unit_names(self, rows: Ints) -> list[str]:
        """Units as people write them: `L0012/07`."""
        return [str(unit).replace(UNIT_SEPARATOR, "/") for unit in self.rows.unit.array.take(rows).tolist()]

    def gap_table(self, calendar: Partitions) -> GapTable:
        rows = self.rows
        times = None if rows.time is None else pd.DatetimeIndex(rows.time).tz_convert(calendar.timezone)
        groupings = []
        for name in rows.groups:
            codes, labels = pd.factorize(rows.groups[name].array)
            if 1 < len(labels) <= MOST_LABELS:
                groupings.append(Grouping(name, codes, tuple(labels.tolist())))
        return GapTable(
            variables=self.variables,
            values=np.where(np.isinf(self.values), np.nan, self.values),
            due=self.due,
            flagged=self.flagged(),
            censored=self.flagged("censored"),
            today=self.today,
            times=times,
            groupings=tuple(groupings),
            shifts=None if times is None else _shifts(times, calendar.day_starts),
            lots=None if rows.lot is None else pd.factorize(rows.lot.array, use_na_sentinel=False)[0],
            predictors=self.predictors,
        )


def _shifts(times: pd.DatetimeIndex, day_starts: dt.time) -> Grouping:
    """Three shifts of eight hours, the first from the start of the plant's day."""
    start, length = day_starts.hour * 60 + day_starts.minute, _SHIFT_HOURS * 60
    minutes = times.tz_localize(None).to_numpy().astype("datetime64[m]").astype(np.intp)
    clock = [f"{minute // 60 % 24:02d}:{minute % 60:02d}" for minute in range(start, start + 1441, length)]
    labels = tuple(f"{begin}–{end}" for begin, end in itertools.pairwise(clock))
    return Grouping("shift", (minutes - start) % 1440 // length, labels)


@dataclass(frozen=True)
class SpecGroup:
    """The units that share a variable's spec limits. `label` is like `recipe A`, or None if they hold for all."""

    label: str | None
    lower: float
    upper: float
    units: Mask


def spec_groups(settings: Step, variable: str, rows: StepRows) -> list[SpecGroup]:
    spec = settings.variable(variable).spec
    if spec is None:
        return []
    if not isinstance(spec, dict):
        return [SpecGroup(None, *spec, np.ones(len(rows), dtype=bool))]
    ((column, limits),) = spec.items()
    labels = next(frame[name] for frame in (rows.groups, rows.keys) for name in frame if fold(name) == fold(column))
    codes, seen = pd.factorize(labels.array)
    folded = np.array([fold(label) for label in seen], dtype=object)
    return [
        SpecGroup(f"{labels.name} {label}", *bounds, np.isin(codes, np.flatnonzero(folded == fold(label))))
        for label, bounds in limits.items()
    ]

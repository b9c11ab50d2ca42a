"""What each fit sees: a day's units, the window before them, and the readings and labels of the steps in `after`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.planning.days import start_of
from fabdata.planning.joins import AfterStep
from fabdata.planning.layout import StepLayout
from fabdata.sql import Connection
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.reworked import reworked_units
from fabdata.warehouse.step_rows import UNIT_SEPARATOR, StepRows, is_built, read_rows_in_order


@dataclass(frozen=True)
class Window:
    """The n units and p variables of one fit. Without `hindsight` it holds nothing from after `day`."""

    day: Day
    rows: StepRows
    today: np.ndarray
    """(n,): marks the units to estimate, which without `hindsight` are the last. The others only inform them."""
    partitions: np.ndarray
    """(n,): the partition of each unit that is to be written, and None for the others."""
    predictors: pd.DataFrame | None = None
    """The variables of the `after` steps that have enough readings here, as "<step>/<variable>"."""
    older: int = 0
    """How many of the first rows are measured units from further back, with the unmeasured between them left out."""
    days: np.ndarray | None = None
    """(n,): the day of each unit, as datetime64[D]. It is needed only where those to estimate span several."""
    earlier_labels: pd.DataFrame | None = None
    """The groups of the `after` steps, as "<step>/<group>". Missing where the unit had not been through by `day`."""
    reworked: frozenset[str] = frozenset()
    """The ids of those units to estimate that passed the step more than once."""

    @cached_property
    def groups(self) -> pd.DataFrame:
        """The labels that the model is given: the step's groups and lot, then the earlier labels that add to them."""
        groups = self.rows.groups_and_lot.copy()
        for name, labels in () if self.earlier_labels is None else self.earlier_labels.items():
            known = labels.dropna()
            is_repeat = any(known.eq(groups[other][known.index]).fillna(False).all() for other in groups)
            if known.nunique() > 1 and not is_repeat:
                while name in groups:
                    name += "'"
                groups[name] = labels
        return groups

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.rows.values.columns)

    @cached_property
    def values(self) -> np.ndarray:
        """(p, n): the readings, with NaN for a gap."""
        return np.ascontiguousarray(self.rows.values.to_numpy(dtype=float).T)

    @property
    def with_predictors(self) -> pd.DataFrame:
        """The readings, and then the predictors."""
        return pd.concat([self.rows.values, self.predictors], axis=1)

    def unbroken(self) -> "Window":
        """Without the `older` rows, among which gaps would seem rarer than they were."""
        if not self.older:
            return self
        kept = slice(self.older, None)

        def part(frame: pd.DataFrame | None) -> pd.DataFrame | None:
            return None if frame is None else frame.iloc[kept].reset_index(drop=True)

        return replace(
            self,
            rows=self.rows.take(kept),
            today=self.today[kept],
            partitions=self.partitions[kept],
            predictors=part(self.predictors),
            older=0,
            days=None if self.days is None else self.days[kept],
            earlier_labels=part(self.earlier_labels),
        )

    def day_at(self, row: int) -> Day:
        """The day of a unit that is to be estimated."""
        return self.day if self.days is None else self.days[row].item()

    @property
    def cells(self) -> int:
        """How many numbers it holds, those of the predictors and of stated limits included."""
        limits = sum(side.size for side in self.rows.limits or ())
        return self.rows.values.size + limits + (0 if self.predictors is None else self.predictors.size)

    @cached_property
    def written(self) -> np.ndarray:
        """The positions of the units to be written."""
        return np.flatnonzero(pd.notna(self.partitions))

    @cached_property
    def written_by_partition(self) -> dict[str, np.ndarray]:
        """The positions of the units to be written, by partition."""
        return {self.partitions[rows[0]]: rows for rows in _grouped(self.written, self.partitions)}

    @cached_property
    def written_by_day(self) -> dict[tuple[str, Day], np.ndarray]:
        """The same, by partition and day."""
        return {
            (partition, self.day_at(rows[0])): rows
            for partition, members in self.written_by_partition.items()
            for rows in ([members] if self.days is None else _grouped(members, self.days.view(np.int64)))
        }

    @cached_property
    def due(self) -> np.ndarray:
        """(p, n): where a variable exists, which is from the day of its first reading."""
        first_reading = self.rows.first_reading
        if self.rows.time is None:
            ever_read = np.array([name in first_reading for name in self.variables], dtype=bool)
            return np.repeat(ever_read[:, None], len(self.today), axis=1)
        times = self.rows.time.to_numpy(dtype="datetime64[us]")
        times = np.where(self.today, times.max(), times)
        begins = [moment.asm8 if (moment := first_reading.get(name)) else None for name in self.variables]
        return np.array(begins, dtype="datetime64[us]")[:, None] <= times

    def flagged(self, *reasons: str) -> np.ndarray:
        """(p, n): the gaps that have one of these reasons; with none given, all that are not simply absent."""
        row, variable, flag_reasons = self._flags
        chosen = np.isin(flag_reasons, reasons) if reasons else slice(None)
        mask = np.zeros(self.values.shape, dtype=bool)
        mask[variable[chosen], row[chosen]] = True
        return mask

    @cached_property
    def _flags(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (row, variable), flags = self.rows.flagged_cells(self.rows.values.columns)
        return row, variable, flags["reason"].to_numpy()

    def unit_names(self, rows: np.ndarray) -> list[str]:
        """The units at these positions, as people write them: `L0012/07`."""
        return [str(unit).replace(UNIT_SEPARATOR, "/") for unit in np.asarray(self.rows.unit.array.take(rows))]

    def unit_keys(self, columns: Sequence[str]) -> list[tuple[str, ...]]:
        """The values of these key columns, for each unit to be written."""
        parts = [self.rows.keys[name].to_numpy(object)[self.written] for name in columns]
        return list(zip(*parts, strict=True))


def _grouped(rows: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """Splits these positions by their labels, in order of first appearance."""
    codes, _ = pd.factorize(labels[rows])
    return np.split(rows[np.argsort(codes, kind="stable")], np.bincount(codes).cumsum())[:-1]


def read_windows(con: Connection, config: Config, layout: StepLayout, days: Sequence[Day]) -> list[Window]:
    """The windows of these days of `layout.fits`, in that order. They overlap, so each unit is read once for all.

    Raises RuntimeError if the step's units have changed since `layout` was made: hold `Warehouse.turn()` over both.
    """
    if not days:
        return []
    needed = np.zeros(len(layout.units), bool)
    for day in days:
        needed[layout.fits[day].units.positions] = True
    units = layout.units[needed]
    position = np.cumsum(needed) - 1
    own = read_rows_in_order(con, config, layout.step, units, _before(config, layout.days[needed.argmax()].item()))
    if not np.array_equal(own.unit.to_numpy(object), units):
        raise RuntimeError(f"measured.{layout.step} changed between planning and reading; hold Warehouse.turn().")
    earlier = {
        step: _read_earlier(con, config, step, joined, np.flatnonzero(needed))
        for step, joined in layout.after.items()
        if is_built(con, step)
    }
    min_readings = config.model_for(layout.step).min_readings
    reworked = frozenset(reworked_units(con, layout.step))

    windows = []
    for day in days:
        fit = layout.fits[day]
        in_layout = fit.units.positions
        in_read = position[in_layout]
        rows = own.take(in_read).with_variables(fit.variables)
        today = fit.units.is_estimated
        partitions = layout.partition_of[in_layout]
        partitions[~today] = None
        visible = {}
        labels = pd.DataFrame(index=rows.values.index)
        for step, (values, groups) in earlier.items():
            is_known = layout.after[step].known_on(day, in_layout)
            visible[step] = _only_rows(values.iloc[in_read], is_known)
            for name in groups:
                labels[f"{step}/{name}"] = groups[name].iloc[in_read].set_axis(labels.index).where(is_known)
        predictors = _predictors(visible, rows, min_readings)
        older = len(fit.units.older)
        again = reworked.intersection(layout.units[in_layout][today])
        windows.append(Window(day, rows, today, partitions, predictors, older, layout.days[in_layout], labels, again))
    return windows


def _read_earlier(
    con: Connection, config: Config, step: str, joined: AfterStep, positions: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """That step's readings and its groups, each with a row for each of the units at `positions`."""
    matched = joined.matches_of(positions).unique()
    rows = read_rows_in_order(con, config, step, matched, _before(config, joined.first_day))
    ids = rows.unit.to_numpy(object)
    readings = joined.readings_for(positions, rows.values.set_axis(ids))
    return readings, joined.labels_for(positions, rows.groups.set_axis(ids))


def _before(config: Config, day: Day) -> pd.Timestamp | None:
    """An instant before any unit of that day, however the clocks change."""
    return None if day is None else start_of(day, config.partitions) - pd.Timedelta(days=1)


def _only_rows(values: pd.DataFrame, kept: np.ndarray) -> pd.DataFrame:
    """With NaN in all other rows."""
    return pd.DataFrame(np.where(kept[:, None], values.to_numpy(), np.nan), columns=values.columns)


def _predictors(by_step: Mapping[str, pd.DataFrame], rows: StepRows, min_readings: int) -> pd.DataFrame:
    predictors: dict[str, np.ndarray] = {}
    for step, values in by_step.items():
        numbers = values.to_numpy()
        for column in np.flatnonzero(np.isfinite(numbers).sum(axis=0) >= min_readings):
            name = f"{step}/{values.columns[column]}"
            while name in rows.values.columns or name in predictors:
                name += "'"
            predictors[name] = numbers[:, column]
    return pd.DataFrame(predictors, index=rows.values.index)

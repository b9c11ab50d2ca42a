"""Makes each unit's row from its samples."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config import Config
from fabdata.config.durations import SECOND
from fabdata.config.sources import PATH_COLUMN
from fabdata.errors import RefusedFileError
from fabdata.loading.slots import slot_starts
from fabdata.loading.traces.samples import SampleCells, Samples
from fabdata.loading.traces.statistics import SampleWeights, SensorStatistics
from fabdata.loading.traces.timeline import Timeline, ends_of, in_order, last_of_each, last_passes, numbered, starts_of
from fabdata.loading.traces.totalisers import unrolled
from fabdata.loading.traces.variables import TraceVariables
from fabdata.loading.unit_readings import UnitReadings
from fabdata.names import in_natural_order
from fabdata.readers import limits
from fabdata.readers.table import THREADS, as_mask
from fabdata.readers.times import NO_TIME
from fabdata.readings import Numbers, State

PATH_SEPARATOR = "+"
# What a sample beyond a gauge's range leaves true. Every other statistic would hide the excursion.
_UNHARMED = {State.ABOVE: ("min", "count"), State.BELOW: ("max", "count")}
_WORTH_THREADS = 100_000


def summarise(config: Config, step: str, samples: Samples) -> UnitReadings:
    """A row for each unit of the samples. Raises as `TraceSummary` does."""
    timeline = in_order(samples, np.arange(len(samples.times)), samples.units.codes)
    return TraceSummary(config, step, samples, timeline, samples.units.texts).readings()


class TraceSummary:
    """The units of `timeline` are positions in `units`. One with no sample gets a row of gaps.

    Raises:
        RefusedFileError: As `TraceVariables` does, or there would be too many cells.
    """

    def __init__(self, config: Config, step: str, samples: Samples, timeline: Timeline, units: pa.Array) -> None:
        self.rolled_over: set[str] = set()
        """The sensors that were taken for totalisers, once `readings` has run."""
        self._sensors = samples.sensor_names()
        self.variables = TraceVariables(config, step, self._sensors, samples.phases.folded().texts.to_pylist())
        self._config = config
        self._step = step
        self._source = config.source_of(step)
        self._samples = samples
        self._units = units
        self._timeline = timeline
        self._passes = np.ones(len(units), np.int32)
        if not (self._source.every or self._source.during):
            self._timeline, self._passes = last_passes(timeline, len(units), self._source)
        if len(units) * len(self.variables.names) > limits.MAX_CELLS:
            raise RefusedFileError(f"its {len(units):,} units make too many cells. Check `unit` and `phase`.")
        self._cells = Numbers.blank((len(units), len(self.variables.names)))
        self._words: dict[tuple[int, int], str] = {}

    def readings(self) -> UnitReadings:
        timeline = self._timeline
        times = np.full(len(self._units), NO_TIME)
        if len(timeline):
            starts = starts_of(timeline.units)
            times[timeline.units[starts]] = timeline.times[starts] if self._source.time else NO_TIME
            self._add_seconds(starts)
            self._add_sensors()
        if self._source.every:
            times = slot_starts(times, self._source.every, self._config.partitions)
        self._mark_invalid()
        words = [self._words[row, column] for row, column in np.argwhere(self._cells.flagged).tolist()]
        return UnitReadings(
            units=self._units,
            times=times,
            labels=[self._label(name) for name in self._config.own_labels(self._step)],
            variables=self.variables.names,
            cells=self._cells,
            words=pa.array(words, pa.string()),
            passes=self._passes,
        )

    @cached_property
    def _rows(self) -> np.ndarray | slice:
        """The timeline's rows. A slice copies nothing."""
        rows = self._timeline.rows
        return slice(None) if np.array_equal(rows, np.arange(len(self._samples.times))) else rows

    @cached_property
    def _has_repeats(self) -> bool:
        return len(starts_of(self._timeline.units, self._timeline.times)) < len(self._timeline)

    @cached_property
    def _weights_of_all(self) -> SampleWeights:
        return SampleWeights(self._timeline, self._source.max_gap)

    def _add_seconds(self, unit_starts: np.ndarray) -> None:
        timeline = self._timeline
        times = timeline.times
        spans = times[ends_of(unit_starts, len(times))] - times[unit_starts]
        self._put(timeline.units[unit_starts], np.full(len(spans), self.variables.seconds), spans / SECOND)
        starts = starts_of(timeline.runs)
        runs = pd.Series(times[ends_of(starts, len(times))] - times[starts])
        totals = runs.groupby([timeline.units[starts], timeline.phases[starts]]).sum()
        units, phases = (totals.index.get_level_values(level).to_numpy() for level in (0, 1))
        self._put(units, self.variables.seconds_of_phases[phases], totals.to_numpy() / SECOND)

    def _add_sensors(self) -> None:
        """Each sensor writes columns of its own, so the threads do not meet."""
        sensors = self._samples.by_sensor(self._rows)
        wanted = [at for at in range(len(sensors)) if (self.variables.of_sensors[at] >= 0).any()]
        with ThreadPoolExecutor(THREADS if len(self._timeline) >= _WORTH_THREADS else 1) as pool:
            list(pool.map(lambda at: self._add_sensor(at, *sensors[at]), wanted))

    def _add_sensor(self, sensor: int, column: SampleCells, positions: np.ndarray | None) -> None:
        timeline = self._timeline if positions is None else self._timeline[positions]
        cells = column[self._rows if positions is None else timeline.rows]
        name = self._sensors[sensor]
        if valid := self._config.steps[self._step].variable(name).valid:
            cells = _within(cells, valid)
        if self._has_repeats and len(timeline) and not (stands := _unrepeated(timeline, cells.numbers)).all():
            timeline = timeline[stands]
            cells = cells[stands]
        is_read = cells.numbers.states == State.READ
        if cells.words is not None:
            self._flag(sensor, timeline, cells, (State.STATUS, State.TEXT, State.INVALID))
        if is_read.any():
            read = timeline if is_read.all() else timeline[is_read]
            as_read = cells.numbers.values if read is timeline else cells.numbers.values[is_read]
            values = unrolled(as_read, read.units)
            if values is not as_read:
                self.rolled_over.add(name)
            weights = self._weights_of_all if read is self._timeline else SampleWeights(read, self._source.max_gap)
            statistics = SensorStatistics(values, weights)
            for columns, statistic in zip(self.variables.of_sensors[sensor], self._source.statistics, strict=True):
                self._put(weights.units, columns[weights.phases], statistics.of(statistic))
        if cells.words is not None:
            self._flag(sensor, timeline, cells, (State.ABOVE, State.BELOW))

    def _put(self, units: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        kept = (columns >= 0) & np.isfinite(values)
        self._cells.values[units[kept], columns[kept]] = values[kept]
        self._cells.states[units[kept], columns[kept]] = State.READ

    def _flag(self, sensor: int, timeline: Timeline, cells: SampleCells, states: tuple[State, ...]) -> None:
        """Makes gaps of the statistics of each unit and phase that has a sample in one of these states."""
        assert cells.words is not None
        statistics = self._source.statistics
        for state in states:
            found = np.flatnonzero(cells.numbers.states == state)
            groups = timeline.units[found] * np.int64(self.variables.of_sensors.shape[2]) + timeline.phases[found]
            harmed = [kind for kind, name in enumerate(statistics) if name not in _UNHARMED.get(state, ())]
            for at in found[np.unique(groups, return_index=True)[1]]:
                unit = int(timeline.units[at])
                columns = self.variables.of_sensors[sensor, harmed, timeline.phases[at]]
                for column in columns[columns >= 0].tolist():
                    self._cells.values[unit, column] = np.nan
                    self._cells.states[unit, column] = state
                    self._words[unit, column] = cells.words[at]

    def _mark_invalid(self) -> None:
        step = self._config.steps[self._step]
        for column, name in enumerate(self.variables.names if step.variables else ()):
            if valid := step.variable(name).valid:
                values = self._cells.values[:, column]
                for unit in np.flatnonzero((values < valid[0]) | (values > valid[1])).tolist():
                    self._cells.states[unit, column] = State.INVALID
                    self._words[unit, column] = repr(float(values[unit]))

    def _label(self, name: str) -> pa.Array:
        """Each unit's last label that is not blank."""
        if name == PATH_COLUMN and self._source.phase:
            return self._paths()
        if name not in self._samples.labels:
            return pa.nulls(len(self._units), pa.string())
        column = self._samples.labels[name]
        codes = column.codes[self._rows]
        is_filled = as_mask(pc.not_equal(column.texts, ""))[codes]
        units = self._timeline.units[is_filled]
        lasts = ends_of(starts_of(units), len(units))
        chosen = np.full(len(self._units), -1)
        chosen[units[lasts]] = codes[is_filled][lasts]
        return column.texts.take(pa.array(chosen, mask=chosen < 0))

    def _paths(self) -> pa.Array:
        timeline = self._timeline
        starts = starts_of(timeline.runs)
        runs = pd.DataFrame({"unit": timeline.units[starts], "phase": timeline.phases[starts]})
        firsts = starts[~runs.duplicated().to_numpy()]
        spelled = self._samples.phases.texts.take(self._samples.phases.codes[timeline.rows[firsts]])
        passed: list[set[str]] = [set() for _ in range(len(self._units))]
        for unit, phase in zip(timeline.units[firsts].tolist(), spelled.to_pylist(), strict=True):
            passed[unit].add(phase)
        return pa.array([PATH_SEPARATOR.join(in_natural_order(each - {""})) or None for each in passed], pa.string())


def _within(cells: SampleCells, valid: tuple[float, float]) -> SampleCells:
    numbers = cells.numbers
    is_invalid = (numbers.states == State.READ) & ((numbers.values < valid[0]) | (numbers.values > valid[1]))
    if not is_invalid.any():
        return cells
    words = np.empty(len(is_invalid), object) if cells.words is None else cells.words.copy()
    words[is_invalid] = numbers.values[is_invalid].astype(str)
    return SampleCells(Numbers(numbers.values, np.where(is_invalid, np.int8(State.INVALID), numbers.states)), words)


def _unrepeated(timeline: Timeline, numbers: Numbers) -> np.ndarray:
    """Marks all but the readings that a later file replaces, and the copies of an instant's one reading.

    Where an instant's readings differ, the clock is coarser than the sampling, and equal ones are no copies.
    """
    stands = np.ones(len(timeline), bool)
    readings = np.flatnonzero(numbers.states >= State.INVALID)
    starts = starts_of(timeline.units[readings], timeline.times[readings])
    is_replaced = timeline.ranks[readings] < timeline.ranks[readings[last_of_each(starts, len(readings))]]
    stands[readings[is_replaced]] = False
    readings = readings[~is_replaced]
    if len(readings) > len(starts):
        readings = readings[np.lexsort((timeline.phases[readings], timeline.times[readings], timeline.units[readings]))]
        starts = starts_of(timeline.units[readings], timeline.times[readings], timeline.phases[readings])
        lasts = readings[last_of_each(starts, len(readings))]
        are_equal = np.logical_and.reduceat(numbers.values[readings] == numbers.values[lasts], starts)
        stands[readings[are_equal[numbered(starts, len(readings))] & (readings != lasts)]] = False
    return stands

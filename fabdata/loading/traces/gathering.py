"""Summarises the samples that a step takes from one file."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.sources import PATH_COLUMN
from fabdata.loading.lines import CodedTexts
from fabdata.loading.selection import FileSelection
from fabdata.loading.traces.samples import Samples, samples_of
from fabdata.loading.traces.summary import TraceSummary
from fabdata.loading.traces.timeline import in_order, is_in_two_phases, starts_of
from fabdata.loading.traces.visits import hours_of
from fabdata.loading.unit_readings import UnitReadings, lists_of
from fabdata.names import listed
from fabdata.readings import VARIETY_SAMPLE, State, Tally


class TraceGatherer:
    def __init__(self, selection: FileSelection, step: str) -> None:
        self.notes: list[str] = []
        self._selection = selection
        self._step = step

    def gather(self) -> tuple[UnitReadings, list[Tally]]:
        """The units' rows, each with the first and last of the lines to read it back from, and a tally a variable.

        Under `during` the units are not known yet, so there is a blank row for each hour that has samples.
        """
        selection = self._selection
        source = selection.lines.source
        taken = selection.taken(self._step)
        samples = samples_of(selection, self._step, taken)
        units = hours_of(samples.times) if source.during else samples.units
        rows = np.arange(0 if source.during else len(samples.times))
        timeline = in_order(samples, rows, units.codes[: len(rows)])
        summary = TraceSummary(selection.config, self._step, samples, timeline, units.texts)
        readings = replace(summary.readings(), lines=self._line_ranges(units, taken))

        if summary.rolled_over:
            self.notes.append(f"counted on where a total rolled over, in {listed(sorted(summary.rolled_over))}")
        if source.phase and is_in_two_phases(timeline):
            self.notes.append(
                f'has a unit in several "{source.phase}" at once, so that its seconds and integrals by phase are too '
                "low. If they run side by side, give each a step of its own with `where`, in place of `phase`"
            )
        if source.elapsed and not source.value and _starts_over(samples):
            self.notes.append(
                f'"{source.elapsed}" starts over within a unit, whose runs are taken as one. Set `time` to the start '
                "of each run or phase"
            )
        lacking = [name for name in (*source.groups, source.lot) if name and not selection.lines.has(name)]
        self.notes += [f'has no column "{name}"' for name in lacking if name != PATH_COLUMN]
        of_sensors = self._tallies(samples)
        return readings, [Tally(1, 1) if at is None else of_sensors[at] for at in summary.variables.sensors]

    def _line_ranges(self, units: CodedTexts, taken: np.ndarray) -> pa.ListArray:
        every_line = self._selection.lines.table.lines
        ranges = np.zeros((len(units.texts), 2), np.int32)
        if len(ranges) and self._needs_whole_file():
            ranges[:] = every_line[0], every_line[-1]
        elif len(ranges):
            lines = every_line[taken]
            starts = starts_of(units.codes)
            ranges[:, 0] = lines[-1]
            np.minimum.at(ranges[:, 0], units.codes[starts], lines[starts])
            np.maximum.at(ranges[:, 1], units.codes[starts], lines[np.append(starts[1:], len(lines)) - 1])
        return lists_of(pa.array(ranges.reshape(-1)), np.full(len(ranges), 2))

    def _needs_whole_file(self) -> bool:
        """Whether some lines alone might be read in another way than they are among the rest."""
        lines = self._selection.lines
        detected_order = lines.times.order is not None and lines.source.date_order is None
        detected_order = detected_order or lines.times.repeats is not None
        has_marks = bool(lines.source.elapsed) and lines.source.decimal is None and self._has_commas_in_seconds()
        return detected_order or has_marks or len(lines.source.time) > 1 or not self._selection.numbers.is_plain

    def _has_commas_in_seconds(self) -> bool:
        lines = self._selection.lines
        seconds = lines.table.cells[lines.column(str(lines.source.elapsed), "elapsed")]
        return bool(pc.any(pc.match_substring(seconds, ",")).as_py())

    def _tallies(self, samples: Samples) -> list[Tally]:
        if samples.sensors is None:
            return [self._selection.numbers.tally(name) for name in samples.columns]
        tallies = []
        for column, positions in samples.by_sensor(slice(None)):
            assert positions is not None
            cells = column[positions]
            numbers = cells.numbers.values[cells.numbers.states >= State.INVALID]
            words = [] if cells.words is None else cells.words[cells.numbers.states == State.TEXT].tolist()
            tallies.append(Tally(len(numbers), len(np.unique(numbers[:VARIETY_SAMPLE])), len(words), len(set(words))))
        return tallies


def _starts_over(samples: Samples) -> bool:
    """Whether some unit has one time twice, on lines with others of its own between them."""
    order = np.argsort(samples.units.codes, kind="stable")
    units = samples.units.codes[order]
    times = samples.times[order]
    firsts = starts_of(units, times)
    return bool(pd.DataFrame({"unit": units[firsts], "time": times[firsts]}).duplicated().any())

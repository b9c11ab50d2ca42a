"""Unbroken runs of gaps or of repeated values, along the whole line and along each tool."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln

from quality_checks.missingness.table import Floats, GapTable, Grouping, Ints, Mask

_PRIOR_ENDS = 3.0
_SHORTEST_OUTAGE = 3
_OUTAGE_CHANCE = 0.01


@dataclass(frozen=True)
class CellSequence:
    """Chosen cells laid end to end: by variable, then by label, then in time. A segment is one (variable, label)."""

    variable: Ints
    row: Ints
    opens: Mask  # The first cell of each segment.
    grouping: Grouping | None

    def place(self, cell: int) -> str:
        """`tool B`, or nothing for the whole line."""
        return self.grouping.describe(self.grouping.codes[self.row[cell]]) if self.grouping else ""


def sequences_of(table: GapTable, cells: Mask, variables: Ints) -> list[CellSequence]:
    """Tools work side by side, so a sensor's run may be unbroken only among its own tool's units."""
    laid_out = []
    chosen = cells[variables]
    for grouping in (None, *table.groupings):
        codes = grouping.codes if grouping else np.zeros(len(table.today), dtype=np.intp)
        order = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
        ordered = chosen[:, order]
        variable = np.repeat(variables, ordered.sum(axis=1))
        row = np.broadcast_to(order, ordered.shape)[ordered]
        label = codes[row]
        opens = np.ones(len(row), dtype=bool)
        opens[1:] = (variable[1:] != variable[:-1]) | (label[1:] != label[:-1])
        laid_out.append(CellSequence(variable, row, opens, grouping))
    return laid_out


@dataclass(frozen=True)
class Runs:
    """The runs of marked cells in a CellSequence. Each array has one entry for each run."""

    start: Ints
    length: Ints
    segment: Ints
    unfinished: Mask  # It reaches the end of its segment.
    cells: Ints  # These three count the run's whole segment.
    marked: Ints
    runs: Ints

    @property
    def last(self) -> Ints:
        return self.start + self.length - 1

    @property
    def outages(self) -> Mask:
        """The runs that are too long to be scattered gaps that happened to meet."""
        # How often a reading is followed by a gap: the scattered rate, which an outage hardly raises.
        scattered_rate = np.minimum(self.runs / (self.cells - self.marked + 2), 1.0)
        return (self.cells * scattered_rate**self.length < _OUTAGE_CHANCE) & (self.length >= _SHORTEST_OUTAGE)

    def chance(self, length: Ints, prior_ends: float = _PRIOR_ENDS) -> Floats:
        """The chance that a given cell ends a run this long, going by the rest of the segment.

        Marks follow a two-state Markov chain, so a variable whose gaps always come in lots is judged by that
        habit. The chance that a run goes on has a Beta(1/2, prior_ends) prior, which is integrated out.
        """
        others = self.marked - self.length
        begins = (others + 0.5) / (self.cells - self.length + 1)
        survives = _survival(length - 1, others - (self.runs - 1), self.runs - 1 + prior_ends)
        return np.where(length > 0, begins * survives, 1.0)

    def chance_among_long(self, sequence: CellSequence, length: Ints, long: int) -> Floats:
        """The same, going only by the variable's finished long runs on any tool; 0 if it has had none.

        Many single gaps would otherwise hide a habit of long ones, as would a tool that has been lucky so far.
        """
        variable = sequence.variable[self.start]
        size = sequence.variable.max(initial=0) + 1
        earlier = ~self.unfinished & (self.length >= long)
        count = np.bincount(variable[earlier], minlength=size)[variable]
        marked = np.bincount(variable[earlier], self.length[earlier], minlength=size)[variable]
        begins = marked / np.bincount(sequence.variable, minlength=size)[variable]
        return np.multiply(begins, _survival(length - long, marked - long * count, count + _PRIOR_ENDS))


def _survival(steps: Ints, went_on: Ints | Floats, ended: NDArray[np.floating]) -> Floats:
    return np.exp(betaln(went_on + 0.5 + np.maximum(steps, 0), ended) - betaln(went_on + 0.5, ended))


def runs_in(sequence: CellSequence, marks: Mask) -> Runs:
    """The unbroken runs of `marks`, which has one entry for each cell. No run crosses into another segment."""
    openings = np.flatnonzero(sequence.opens)
    closings = np.append(openings[1:], len(marks))
    cells = np.flatnonzero(marks)
    firsts = np.flatnonzero((np.diff(cells, prepend=-2) != 1) | sequence.opens[cells])
    start = cells[firsts]
    length = np.diff(firsts, append=len(cells))
    segment = np.searchsorted(openings, start, side="right") - 1
    return Runs(
        start=start,
        length=length,
        segment=segment,
        unfinished=start + length == closings[segment],
        cells=closings[segment] - openings[segment],
        marked=np.bincount(segment, length).astype(np.intp)[segment],
        runs=np.bincount(segment)[segment],
    )


def gap_runs(table: GapTable, variables: Ints) -> list[tuple[CellSequence, Runs]]:
    """Runs of lost readings. Skipped units neither break a run nor lengthen it."""
    return [
        (sequence, runs_in(sequence, table.lost[sequence.variable, sequence.row]))
        for sequence in sequences_of(table, table.expected, variables)
    ]

"""Unbroken runs of gaps or of repeated values, along the whole line and along each tool."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from quality_checks.missingness.table import Floats, GapTable, Grouping, Ints, Mask


@dataclass(frozen=True)
class Series:
    """Chosen cells laid end to end: by variable, then by label, then in time. A segment is one (variable, label)."""

    variable: Ints
    row: Ints
    opens: Mask  # The first cell of each segment.
    grouping: Grouping | None

    def place(self, cell: int) -> str:
        """`tool B`, or nothing for the whole line."""
        return self.grouping.describe(self.grouping.codes[self.row[cell]]) if self.grouping else ""


def series_of(table: GapTable, cells: Mask, variables: Ints) -> list[Series]:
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
        laid_out.append(Series(variable, row, opens, grouping))
    return laid_out


@dataclass(frozen=True)
class Runs:
    """The runs of marked cells in a Series. Each array has one entry for each run."""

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

    def chance(self, length: Ints) -> Floats:
        """The chance that a given cell ends a run this long, going by the rest of the segment.

        Marks follow a two-state Markov chain, so a variable whose gaps always come in lots is judged by that
        habit. The chance that a run goes on has a Beta(1/2, 3) prior, which is integrated out.
        """
        others = self.marked - self.length
        goes_on, ends = others - (self.runs - 1) + 0.5, self.runs - 1 + 3.0
        begins = (others + 0.5) / (self.cells - self.length + 1)
        survives = np.exp(betaln(goes_on + np.maximum(length - 1, 0), ends) - betaln(goes_on, ends))
        return np.where(length > 0, begins * survives, 1.0)


def runs_in(series: Series, marks: Mask) -> Runs:
    openings = np.flatnonzero(series.opens)
    closings = np.append(openings[1:], len(marks))
    cells = np.flatnonzero(marks)
    firsts = np.flatnonzero((np.diff(cells, prepend=-2) != 1) | series.opens[cells])
    start, length = cells[firsts], np.diff(firsts, append=len(cells))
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


def gap_runs(table: GapTable, variables: Ints) -> list[tuple[Series, Runs]]:
    """Runs of lost readings. Skipped units neither break a run nor lengthen it."""
    return [
        (series, runs_in(series, table.lost[series.variable, series.row]))
        for series in series_of(table, table.expected, variables)
    ]

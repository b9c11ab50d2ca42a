"""The form of a step's readings between `raw` and `measured`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.readings import Numbers
from fabdata.warehouse.step_rows import UNIT_SEPARATOR


@dataclass(frozen=True)
class UnitReadings:
    """What one file says of one step, or several files once they are merged: a row for each unit."""

    units: pa.Array
    """Each unit's keys, joined with `UNIT_SEPARATOR`."""
    times: np.ndarray
    """As in `Times.instants`."""
    labels: Sequence[pa.Array]
    """A column for each of `Config.own_labels`, null where blank."""
    variables: Sequence[str]
    """Of one file: every column that the step selects, since whether one is numeric is decided over all files."""
    cells: Numbers
    """Units by variables."""
    words: pa.Array
    """The text of the flagged cells, row by row."""
    lines: pa.ListArray | None = None
    """Of one file, if the step has `units_from`: each unit's lines, to be named should the unit be unmatched.
    Of a trace: the first and last of the lines from which the unit can be read back."""
    passes: np.ndarray | None = None
    """How often each unit passed the step. None if that was once for all."""

    @property
    def pass_counts(self) -> np.ndarray:
        return np.ones(len(self.units), np.int32) if self.passes is None else self.passes

    def only(self, kept: np.ndarray) -> "UnitReadings":
        """The units that `kept` marks."""
        if kept.all():
            return self
        return UnitReadings(
            units=self.units.filter(kept),
            times=self.times[kept],
            labels=[column.filter(kept) for column in self.labels],
            variables=self.variables,
            cells=self.cells[kept],
            words=self.words.filter(np.repeat(kept, self.cells.flagged.sum(axis=1))),
            lines=None if self.lines is None else self.lines.filter(kept),
            passes=self.pass_counts[kept],
        )

    def without(self, variable: str) -> "UnitReadings":
        """With all variables but this one."""
        kept = np.array([name != variable for name in self.variables], bool)
        words = self.words.filter(kept[np.nonzero(self.cells.flagged)[1]])
        variables = [name for name in self.variables if name != variable]
        return replace(self, variables=variables, cells=self.cells[:, kept], words=words)

    def without_readings(self) -> "UnitReadings":
        """The units with their times and labels alone."""
        return replace(self, variables=(), cells=self.cells[:, :0], words=self.words[:0])


def lists_of(items: pa.Array, lengths: np.ndarray) -> pa.ListArray:
    """Cuts `items` into consecutive lists of these lengths."""
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    return pa.ListArray.from_arrays(offsets.astype(np.int32), items)


def split_keys(joined: pa.Array, count: int) -> list[pa.Array]:
    """The `count` columns that were joined with `UNIT_SEPARATOR`."""
    parts = pc.split_pattern(joined, UNIT_SEPARATOR)
    return [pc.list_element(parts, at) for at in range(count)]

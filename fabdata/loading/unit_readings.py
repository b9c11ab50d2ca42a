"""The form of a step's readings between `raw` and `measured`."""

from collections.abc import Sequence
from dataclasses import dataclass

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
    """Of one file, if the step has `units_from`: each unit's lines, to be named should the unit be unmatched."""


def lists_of(items: pa.Array, lengths: np.ndarray) -> pa.ListArray:
    """Cuts `items` into consecutive lists of these lengths."""
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    return pa.ListArray.from_arrays(offsets.astype(np.int32), items)


def split_keys(joined: pa.Array, count: int) -> list[pa.Array]:
    """The `count` columns that were joined with `UNIT_SEPARATOR`."""
    parts = pc.split_pattern(joined, UNIT_SEPARATOR)
    return [pc.list_element(parts, at) for at in range(count)]

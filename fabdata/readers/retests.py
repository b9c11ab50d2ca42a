"""A table whose file says itself which of its rows a later one replaces, as a tester's does."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fabdata.readers.table import TextTable


@dataclass(frozen=True)
class RetestedTable(TextTable):
    """`cells` has the rows that count. The others are kept in `raw`, and nothing else looks at them."""

    earlier_cells: pa.Table = field(kw_only=True)
    earlier_lines: np.ndarray = field(kw_only=True)


def without_earlier_tests(table: TextTable, is_earlier: np.ndarray) -> TextTable:
    """A `RetestedTable`, unless no row is marked."""
    if not is_earlier.any():
        return table
    counted = {"cells": table.cells.filter(~is_earlier), "lines": table.lines[~is_earlier]}
    return RetestedTable(
        **vars(table) | counted, earlier_cells=table.cells.filter(is_earlier), earlier_lines=table.lines[is_earlier]
    )

"""What a writer is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa


@dataclass(frozen=True)
class Output:
    """A table, and what is known of the cells of some numeric columns, by column."""

    table: pa.Table
    estimates: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Which rows hold an estimate. A workbook shades them."""
    as_read: Mapping[str, pa.Array] = field(default_factory=dict)
    """The text that the cells were read from. A text file keeps it wherever it says the same, plainly."""
    words: Mapping[str, pa.Array] = field(default_factory=dict)
    """Text that stands in place of a number; null elsewhere."""

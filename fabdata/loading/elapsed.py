"""The times of a trace that counts its seconds from the start of each run."""

import numpy as np

from fabdata.config.durations import SECOND
from fabdata.config.sources import Notation
from fabdata.readers.numbers import NumberReader
from fabdata.readers.table import TextTable
from fabdata.readers.times import NO_TIME
from fabdata.readings import State

_MOST_SECONDS = 1e10


def read_seconds(table: TextTable, column: str, notation: Notation) -> np.ndarray:
    """NaN where a cell is no number. What `missing` lists, such as 0, is about the sensors and does not apply.

    Raises:
        RefusedFileError: The decimal mark is ambiguous.
    """
    plain = Notation.model_validate({"decimal": notation.decimal} if notation.decimal else {})
    return NumberReader(table, [column], plain).read(column).only(State.READ)


def after_seconds(starts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The instants so long after `starts`. NO_TIME where either is lacking."""
    is_known = (starts != NO_TIME) & (np.abs(seconds) < _MOST_SECONDS)
    offsets = np.round(np.where(is_known, seconds, 0) * SECOND).astype(np.int64)
    return np.where(is_known, starts + offsets, NO_TIME)

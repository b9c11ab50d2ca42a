"""Cells once they are read: a number and a state for each, which says whether it is a reading or what kind of gap."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

VARIETY_SAMPLE = 1000  # How many of a column's numbers a tally looks at to count the distinct ones.


@dataclass(frozen=True)
class Tally:
    """Evidence on whether a column is numeric. Tallies of several files add up."""

    numbers: int = 0
    distinct_numbers: int = 0
    words: int = 0
    distinct_words: int = 0

    @property
    def numeric(self) -> bool:
        """A sensor that was down most of the day repeats one message; labels and comments vary."""
        return self.numbers >= self.words or self.distinct_numbers > self.distinct_words


class State(IntEnum):
    """What a cell holds. From INVALID on it is a reading, though only READ is one that can be used as it stands."""

    # The numbers are stored in the warehouse.
    BLANK = 0
    """Empty, or a spelling of a gap."""
    STATUS = 1
    """A word that tools are known to write in place of a reading."""
    TEXT = 2
    """Any other word. Among numbers it is a status word too, but it is evidence that the column is not numeric."""
    INVALID = 3
    """A number outside the variable's `valid`."""
    ABOVE = 4
    BELOW = 5
    """Censored: known only to lie beyond a limit."""
    READ = 6


REASONS = np.array(["absent", "status_word", "status_word", "invalid", "censored", "censored", None], dtype=object)
"""By state: why the cell is a gap."""


@dataclass(frozen=True)
class Numbers:
    """Two arrays of one shape."""

    values: np.ndarray
    """The number in the cell, which may be an invalid one or a censored reading's bound. NaN if there is none."""
    states: np.ndarray

    def __getitem__(self, index: Any) -> "Numbers":
        return Numbers(self.values[index], self.states[index])

    def __setitem__(self, index: Any, other: "Numbers") -> None:
        self.values[index] = other.values
        self.states[index] = other.states

    @classmethod
    def blank(cls, shape: int | tuple[int, int]) -> "Numbers":
        """Cells that hold nothing."""
        return cls(np.full(shape, np.nan), np.zeros(shape, np.int8))

    def only(self, state: State) -> np.ndarray:
        """The values of the cells in this state, and NaN elsewhere."""
        return np.where(self.states == state, self.values, np.nan)

    @property
    def flagged(self) -> np.ndarray:
        """The gaps that are not simply absent."""
        return (self.states != State.BLANK) & (self.states != State.READ)

    def differ_from(self, other: "Numbers") -> np.ndarray:
        """Where both hold a reading, and not the same one."""
        same = (self.values == other.values) | (np.isnan(self.values) & np.isnan(other.values))
        return (np.minimum(self.states, other.states) >= State.INVALID) & ~(same & (self.states == other.states))

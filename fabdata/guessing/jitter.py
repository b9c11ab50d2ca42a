"""Sees tags that are logged together but stamped a moment apart, so that each would be a row of its own."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fabdata.config.durations import microseconds
from fabdata.config.operations import Partitions
from fabdata.guessing.columns import Columns
from fabdata.guessing.roles import Roles
from fabdata.loading.slots import slot_starts
from fabdata.readers.times import NO_TIME
from fabdata.readings import State

_LENGTHS = "1h 30min 15min 10min 5min 2min 1min 30s 20s 15s 10s 5s 2s 1s 500ms 250ms 200ms 100ms 50ms 20ms 10ms 5ms"
_SAMPLE_ROWS = 50_000
_SAMPLE_COLUMNS = 50


@dataclass(frozen=True)
class GuessedSlots:
    every: str
    early: str | None = None

    def starts(self, instants: np.ndarray) -> np.ndarray:
        """When each instant's slot began, by the clock of UTC."""
        return slot_starts(instants, self.every, Partitions(), self.early)


def guess_slots(columns: Columns, roles: Roles, instants: np.ndarray) -> GuessedSlots | None:
    """Slots that hold each round of the tags whole, and no tag twice. None if the rows are full as they are."""
    if roles.is_trace or not roles.is_of_instants or roles.repeats:
        return None
    cells = _cells(columns, roles, instants)
    stamps = cells.drop_duplicates(["place", "time"])
    if len(cells) > 0.75 * len(stamps) * cells["tag"].nunique() or cells.empty:
        return None
    series = [cells["place"], cells["tag"]]
    period = cells["time"].groupby(series).diff().groupby(series).median().min()
    waits = stamps.groupby("place")["time"].diff()
    rounds = (~(waits < period / 5)).cumsum()
    span = (stamps["time"].groupby(rounds).max() - stamps["time"].groupby(rounds).min()).quantile(0.99)
    if rounds.iloc[-1] > 0.75 * len(stamps) or not span < period / 3:
        return None

    def faults(slots: GuessedSlots) -> tuple[int, bool]:
        """How many rounds it cuts in two."""
        starts = pd.Series(slots.starts(stamps["time"].to_numpy()), stamps.index)
        return int((starts.groupby(rounds).nunique() > 1).sum()), slots.early is not None

    lengths = [length for length in _LENGTHS.split() if span < microseconds(length) <= 1.05 * period][:4]
    choices = [GuessedSlots(length, early) for length in lengths for early in (None, _lead(length, span))]
    times = cells["time"].to_numpy()
    fitting = [each for each in choices if not cells.assign(time=each.starts(times)).duplicated().any()]
    return min(fitting, key=faults, default=None)


def _lead(every: str, span: float) -> str | None:
    """Enough for a round that begins just before its slot."""
    shorter = [length for length in _LENGTHS.split() if span <= microseconds(length) <= microseconds(every) / 2]
    return shorter[len(shorter) // 2] if shorter else None


def _cells(columns: Columns, roles: Roles, instants: np.ndarray) -> pd.DataFrame:
    """`place` (the other keys), `tag` and `time` of some readings, in order of place and time."""
    if roles.value:
        rows = np.arange(min(columns.rows, _SAMPLE_ROWS))
        tags = columns.combined(roles.variable)[rows]
    else:
        states = [each.numbers.states[:_SAMPLE_ROWS] for each in roles.readings[:_SAMPLE_COLUMNS]]
        tags, rows = np.nonzero(np.array(states, ndmin=2) != State.BLANK)
    places = columns.combined([each for each in roles.unit if each not in roles.time])
    cells = pd.DataFrame({"place": places[rows], "tag": tags, "time": instants[rows]})
    return cells[cells["time"] != NO_TIME].sort_values(["place", "time"], ignore_index=True)

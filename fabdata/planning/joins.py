"""How a step's units find their rows in the steps that it comes `after`."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.step_rows import UNIT_SEPARATOR

Join = Literal["unit", "lot", "units of lot"]


@dataclass(frozen=True)
class StepUnits:
    """A step's units, in (time, key) order. `days` is NaT if it has no time."""

    ids: pd.Index
    digests: np.ndarray
    days: np.ndarray
    lots: pd.Series


@dataclass(frozen=True)
class AfterStep:
    """A step in `after`, aligned with this step's units."""

    digest: np.ndarray
    day: np.ndarray
    """From which day on a unit's rows there may be used. NaT for always."""
    matches: pd.Series
    """The ids of that step's units, each under the position of a unit of this step that it informs."""
    is_summarised: bool = False
    """Whether a unit of this step is a lot, and has many matches."""
    first_day: Day = None
    """No match is from before it."""

    def known_on(self, day: Day, rows: slice | np.ndarray) -> np.ndarray:
        """Which of these units had been through that step by the end of `day`."""
        return ~(self.day[rows] > np.datetime64(day or "NaT", "D"))

    def readings_for(self, rows: np.ndarray, readings: pd.DataFrame) -> pd.DataFrame:
        """A row for each of these units, from that step's `readings` by id. A lot gets `<variable>_mean` and `_sd`."""
        matches = self.matches_of(rows)
        found = readings.reindex(matches.to_numpy()).set_axis(matches.index)
        if self.is_summarised:
            lots = found.groupby(level=0)
            found = pd.concat([lots.mean().add_suffix("_mean"), lots.std().add_suffix("_sd")], axis=1)
        return found.reindex(rows)

    def labels_for(self, rows: np.ndarray, labels: pd.DataFrame) -> pd.DataFrame:
        """As `readings_for`, from that step's groups. A lot gets a label only if all its units share it."""
        matches = self.matches_of(rows)
        found = labels.reindex(matches.to_numpy()).set_axis(matches.index)
        if found.empty:
            return pd.DataFrame(index=rows)
        if self.is_summarised:
            lots = found.groupby(level=0)
            found = lots.first().where(lots.nunique(dropna=False) == 1)
        return found.reindex(rows)

    def matches_of(self, rows: np.ndarray) -> pd.Series:
        """The `matches` of the units at these positions."""
        return self.matches[self.matches.index.isin(rows)]


def align(own: StepUnits, other: StepUnits, join: Join, hindsight: bool) -> AfterStep:
    """Joins the units as `Config.join_of` says.

    Without `hindsight`, a lot is informed by those of its units that had passed by the end of its own day.
    """
    digest = np.zeros(len(own.ids), np.uint64)
    day = np.full(len(own.ids), "NaT", "datetime64[D]")
    if not len(other.ids):
        return AfterStep(digest, day, pd.Series([], dtype=object))
    is_summarised = join == "units of lot"
    if is_summarised:
        here = own.ids.get_indexer(other.lots)
        there = np.flatnonzero((here >= 0) & (hindsight | ~(other.days > own.days[here])))
        here = here[there]
    else:
        there = other.ids.get_indexer(own.lots if join == "lot" else own.ids)
        here = np.flatnonzero(there >= 0)
        there = there[here]
        if not hindsight:
            day[here] = other.days[there]
    np.add.at(digest, here, other.digests[there])
    first_day = other.days[there].min().item() if len(there) else None
    return AfterStep(digest, day, pd.Series(other.ids[there], here), is_summarised, first_day)


def unmatched_keys(own: StepUnits, other: StepUnits, join: Join) -> tuple[str, str] | None:
    """A key of each step, as people write it, if the two have none in common. None if they have, or yet may.

    They yet may if their keys are written alike and their days do not overlap: one step's files are only behind.
    """
    ours = pd.Index(own.lots.dropna(), object) if join == "lot" else own.ids
    theirs = pd.Index(other.lots.dropna(), object) if join == "units of lot" else other.ids
    if ours.isin(theirs).any():
        return None
    is_behind = other.days.max() < own.days.min() or own.days.max() < other.days.min()
    if is_behind and _forms(ours) & _forms(theirs):
        return None
    return _example(ours), _example(theirs)


def _forms(keys: pd.Index) -> set[str]:
    """The keys with a 0 for each digit."""
    return {re.sub(r"\d", "0", key) for key in keys.unique()}


def _example(keys: pd.Index) -> str:
    return '"' + keys[0].replace(UNIT_SEPARATOR, "/") + '"' if len(keys) else "a blank lot"

"""A step's plan: its partitions, the fits that each needs, and a fingerprint of all that their results rest on."""

import datetime as dt
import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.config.operations import Partitions
from fabdata.errors import ConfigError
from fabdata.names import in_natural_order
from fabdata.sql import Connection
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.unit_index import distinct_lots

WHOLE_STEP = "all"
NO_LOT = "(no lot)"


class Fingerprint(NamedTuple):
    """In parts, so that a stale partition can say what changed."""

    settings: str
    own_units: str
    window: str
    older_units: str = ""

    def __str__(self) -> str:
        return "-".join(self)

    def matches(self, stored: str) -> bool:
        """A fingerprint of three parts is from a version whose fits saw no older units, and so rest on none."""
        return stored in (str(self), "-".join(self[:3]))


@dataclass(frozen=True)
class PlannedPartition:
    """A partition with no `days` is a date on which the step had no units."""

    days: tuple[Day, ...]
    fingerprint: Fingerprint


NO_UNITS = PlannedPartition((), Fingerprint("", "empty", ""))


@dataclass(frozen=True)
class StepPlan:
    """It holds nothing by unit, so that the plans of a whole fab are small. `StepLayout` has the units."""

    step: str
    partitions: Mapping[str, PlannedPartition]
    units_by_day: Mapping[Day, int]
    units_outside: int
    """How many units lie outside the configured dates, and so are in no partition."""
    calendar_end: dt.date
    """The last day that could be a partition when the plan was made."""
    broken_joins: tuple[str, ...] = ()
    """In words, each step in `after` whose units match none of this step's."""

    def check_joins(self) -> None:
        """Raises ConfigError if there are `broken_joins`. Call it before fitting: loading and reading may go on."""
        if self.broken_joins:
            raise ConfigError(" ".join(self.broken_joins))

    def days_of(self, keys: Iterable[str]) -> list[Day]:
        """The fits that these partitions need, in order. Lots of one day share its fit."""
        return sorted({day for key in keys for day in self.partitions.get(key, NO_UNITS).days}, key=str)


def known_lots(con: Connection, config: Config) -> list[str]:
    """The partitions by lot, over all steps, in natural order."""
    return in_natural_order({NO_LOT if lot is None else lot for lot in distinct_lots(con, list(config.steps))})


def fit_seed(config: Config, step: str, day: Day) -> int:
    """The seed of one fit. It depends on nothing else, so that fits can run in any order and on any machine."""
    return int(digest_of(json.dumps([config.model_for(step).seed, step, str(day)])), 16) >> 1


def partition_keys(calendar: Partitions, days: np.ndarray, lots: pd.Series | None) -> np.ndarray:
    """The key of the partition for each unit of these days and lots, whether or not the calendar has that date."""
    if calendar.by == "date":
        distinct, position = np.unique(days, return_inverse=True)
        return distinct.astype(str).astype(object)[position]
    if calendar.by == "lot" and lots is not None:
        return np.asarray(lots.to_numpy(object, na_value=NO_LOT))
    return np.full(len(days), WHOLE_STEP, object)


def digest_of(*parts: str | bytes) -> str:
    """Sixteen hexadecimal digits. Seeds and stored fingerprints rest on them."""
    digest = hashlib.blake2b(digest_size=8)
    for part in parts:
        digest.update(part.encode() if isinstance(part, str) else part)
    return digest.hexdigest()

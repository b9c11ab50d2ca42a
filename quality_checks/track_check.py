"""Judges the track record: whether later readings fell inside their estimates' intervals as often as was claimed."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betainc

from fabdata.config import Config
from fabdata.planning.days import day_of
from fabdata.sql import Connection
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.track_record import TrackRecord, read_track_record
from quality_checks.rules import Rules
from quality_checks.wording import number, percent

RECORD_DAYS = 60
"""An older record says nothing of today's estimates."""
_SPANS = (14, 3)  # In days with a record. The long one shows a small fault, and the short one a sudden one.
_SHARED_FATE = 0.5  # The correlation that is allowed for between the misses of one lot.
_NEIGHBOURS = 10  # With no lots, this many readings in a row count as one.


@dataclass(frozen=True)
class Shortfall:
    """A variable whose intervals held too few of its later readings."""

    variable: str
    sentence: str


def recent_record(con: Connection, config: Config, step: str, day: Day) -> TrackRecord:
    """The record from `RECORD_DAYS` before `day` on. Its `cells` also have `inside`, and the `day` of their unit.

    In a step with no time, that is the day on which the reading came.
    """
    record = read_track_record(con, config, step, day and day - dt.timedelta(days=RECORD_DAYS))
    cells = record.cells
    days = day_of(cells["time"].fillna(cells["measured_at"]), config.partitions)
    inside = cells["actual"].between(cells["lower"], cells["upper"])
    return TrackRecord(cells.assign(day=days, inside=inside), record.groups)


def shortfalls(rules: Rules, record: TrackRecord, days: list[Day]) -> Mapping[Day, list[Shortfall]]:
    """For each of these days: where the `recent_record` up to it is worse than claimed, by more than chance."""
    if record.cells.empty:
        return {day: [] for day in days}
    totals = _daily_totals(record.cells)
    found = {}
    for day in days:
        end = totals["day"].max() if day is None else pd.Timestamp(day)
        recent = totals[totals["day"].between(end - pd.Timedelta(days=RECORD_DAYS), end)]
        found[day] = _shortfalls(rules, recent)
    return found


def _daily_totals(cells: pd.DataFrame) -> pd.DataFrame:
    """By variable and day, oldest first. `pairs` sums the squares of the lots' numbers of readings."""
    stretch = (cells.groupby("variable").cumcount() // _NEIGHBOURS).astype(str)
    cells = cells.assign(
        lot=cells["lot"].fillna(stretch), miss=~cells["inside"], error=cells["estimate"] - cells["actual"]
    )
    lots = cells.groupby(["variable", "day", "lot"]).agg(
        readings=("miss", "size"), misses=("miss", "sum"), error=("error", "sum")
    )
    return lots.assign(pairs=lots["readings"] ** 2).groupby(["variable", "day"]).sum().reset_index()


def _shortfalls(rules: Rules, totals: pd.DataFrame) -> list[Shortfall]:
    allowed = min(1 - rules.level + rules.checks.max_undercoverage, 1)
    alpha = rules.checks.false_alarms / (len(_SPANS) * max(totals["variable"].nunique(), 1))
    found: dict[str, Shortfall] = {}
    for span in _SPANS:
        last_days = totals.groupby("variable").tail(span).groupby("variable")
        sums = last_days[["readings", "misses", "error", "pairs"]].sum()
        clumping = 1 + _SHARED_FATE * (sums["pairs"] / sums["readings"] - 1)
        misses = sums["misses"] / clumping
        # The binomial tail, in a form that takes fractional counts.
        chance = betainc(np.maximum(misses, 1e-9), sums["readings"] / clumping - misses + 1, allowed)
        for row in sums[chance < alpha].itertuples():
            bias = row.error / row.readings
            sentence = (
                f"The {percent(rules.level)} intervals of {row.Index} held {percent(1 - row.misses / row.readings)} of "
                f"the {row.readings:,} readings that came later, since {last_days['day'].min()[row.Index]:%Y-%m-%d}. "
                f"On average its estimates were {number(abs(bias), 2)} too {'high' if bias > 0 else 'low'}."
            )
            found.setdefault(row.Index, Shortfall(row.Index, sentence))
    return list(found.values())

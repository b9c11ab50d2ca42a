"""From a layout to a plan. A change to how fingerprints are made would make every stored partition stale."""

import datetime as dt
import json
from collections.abc import Mapping
from dataclasses import astuple

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.names import in_natural_order
from fabdata.planning.days import last_day
from fabdata.planning.joins import AfterStep, unmatched_keys
from fabdata.planning.layout import PlannedFit, StepLayout, lay_out, read_units
from fabdata.planning.plan import NO_UNITS, Fingerprint, PlannedPartition, StepPlan, digest_of
from fabdata.planning.reach import units_by_day
from fabdata.sql import Connection
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.reworked import reworked_units
from fabdata.warehouse.stated_limits import stating_files


def plan_afresh(con: Connection, config: Config, step: str) -> StepPlan:
    """The step's plan, from all of its units."""
    layout = lay_out(con, config, step)
    partitions = _fingerprinted(con, config, layout)
    return _plan(config, step, partitions, _units_by_day(layout), _broken_joins(con, config, layout))


def plan_again(con: Connection, config: Config, earlier: StepPlan, first_day: dt.date) -> StepPlan:
    """The same as `plan_afresh`, given that nothing from before `first_day` has changed since `earlier` was made.

    A day's fit sees nothing of later days, so the dates before it keep their fingerprints.
    """
    step = earlier.step
    if config.partitions.by != "date" or config.model_for(step).hindsight:
        return plan_afresh(con, config, step)
    layout = lay_out(con, config, step, first_day)
    is_joined = all(len(other.matches) for other in layout.after.values())
    if layout.since is not None and not is_joined:  # Only all the units show whether a join is broken.
        return plan_afresh(con, config, step)
    partitions = _fingerprinted(con, config, layout)
    counts = _units_by_day(layout)
    if layout.since is not None:
        kept = {key: each for key, each in earlier.partitions.items() if key < str(first_day) and each != NO_UNITS}
        partitions = kept | partitions
        counts = {day: count for day, count in earlier.units_by_day.items() if str(day) < str(first_day)} | counts
    return _plan(config, step, partitions, counts, _broken_joins(con, config, layout))


def _plan(
    config: Config,
    step: str,
    partitions: Mapping[str, PlannedPartition],
    counts: Mapping[Day, int],
    broken_joins: tuple[str, ...],
) -> StepPlan:
    calendar = config.partitions
    keys = in_natural_order(partitions)
    outside = 0
    if calendar.by == "date":
        outside = sum(count for day, count in counts.items() if str(day) not in partitions)
        if keys:
            keys = np.arange(np.datetime64(keys[0]), np.datetime64(keys[-1]) + 1).astype(str).tolist()
    in_order = {key: partitions.get(key, NO_UNITS) for key in keys}
    return StepPlan(step, in_order, counts, outside, last_day(calendar), broken_joins)


def _units_by_day(layout: StepLayout) -> dict[Day, int]:
    """Of a partial layout, only the days that it has fits for."""
    if not len(layout.units):
        return {}
    counts = {layout.days[today.start].item(): len(today) for today in units_by_day(layout.days)}
    return counts if layout.since is None else {day: counts[day] for day in layout.fits}


def _fingerprinted(con: Connection, config: Config, layout: StepLayout) -> dict[str, PlannedPartition]:
    """The partitions that have units, and whose fits the layout has."""
    step = layout.step
    fits = layout.fits
    if not fits:
        return {}
    hindsight = config.model_for(step).hindsight
    digests = _with_limits_and_passes(con, config, layout)
    sets_of_variables = {fit.variables for fit in fits.values()}
    settings = {variables: _settings(config, step, variables) for variables in sets_of_variables}
    window_digests = {day: _digest_window(day, fit, digests, layout.after) for day, fit in fits.items()}
    older_digests = {
        day: digest_of(*_unit_digests(day, fit.units.older, digests, layout.after)) for day, fit in fits.items()
    }
    partitions = {}
    for key, rows in pd.Series(layout.partition_of).groupby(layout.partition_of).indices.items():
        days = tuple(fits if hindsight else np.unique(layout.days[rows]).tolist())
        if days[0] not in fits:
            continue
        fingerprint = Fingerprint(
            settings=digest_of(*(settings[fits[day].variables] for day in days)),
            own_units=digest_of(digests[rows].tobytes()),
            window=digest_of(*(window_digests[day] for day in days)),
            older_units=digest_of(*(older_digests[day] for day in days)),
        )
        partitions[key] = PlannedPartition(days, fingerprint)
    return partitions


def _with_limits_and_passes(con: Connection, config: Config, layout: StepLayout) -> np.ndarray:
    """A unit's stated limits and its count of passes can change while its readings stay, so they join its digest."""
    digests = layout.own.digests.copy()
    for facts in (stating_files(con, config, layout.step, layout.own.ids), reworked_units(con, layout.step)):
        terms = {fact: int(digest_of(str(fact)), 16) for fact in set(facts.values())}
        if facts:
            rows = layout.own.ids.get_indexer(list(facts))
            digests[rows[rows >= 0]] += np.array([terms[fact] for fact in facts.values()], np.uint64)[rows >= 0]
    return digests


def _broken_joins(con: Connection, config: Config, layout: StepLayout) -> tuple[str, ...]:
    step = layout.step
    broken = []
    for other, joined in layout.after.items():
        if len(joined.matches) or not len((theirs := read_units(con, config, other)).ids):
            continue
        if keys := unmatched_keys(layout.own, theirs, config.join_of(step, other)):
            broken.append(
                f"steps.{step}.after: no unit of {other} matches any of {step}, so it would inform nothing. "
                f"{step} has keys such as {keys[0]}, and {other} such as {keys[1]}. "
                f"Make `unit` and `lot` agree in their sources, or take {other} out of `after`."
            )
    return tuple(broken)


def _settings(config: Config, step: str, variables: tuple[str, ...]) -> str:
    """Defaults are left out, so that an upgrade that adds a setting makes nothing stale."""
    own = config.steps[step]
    model = config.model_for(step)
    sections = [model, config.checks.for_step(step), *(own.variable(name) for name in variables)]
    described: list[object] = [
        [section.model_dump(exclude_defaults=True) for section in sections],
        [variables, astuple(config.columns_of(step)), own.after],
        [config.partitions.timezone, config.partitions.day_starts],
    ]
    if not own.estimate:
        described.append("not estimated")
    if "window" in model.model_fields_set and model.readings_wanted:
        described.append("reaches beyond its window")
    return json.dumps(described, sort_keys=True, default=str)


def _digest_window(day: Day, fit: PlannedFit, digests: np.ndarray, after: Mapping[str, AfterStep]) -> str:
    rows = slice(fit.units.unbroken.start, fit.units.unbroken.stop)
    return digest_of(f"{day} {fit.estimated_units}", *_unit_digests(day, rows, digests, after))


def _unit_digests(
    day: Day, rows: slice | np.ndarray, digests: np.ndarray, after: Mapping[str, AfterStep]
) -> list[bytes]:
    known = [(other.digest[rows] * other.known_on(day, rows)).tobytes() for other in after.values()]
    return [digests[rows].tobytes(), *known]

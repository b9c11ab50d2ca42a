"""Sees that a table is a trace, with many samples a unit, and guesses its unit and its phase."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from fabdata.config.durations import MINUTE, SECOND
from fabdata.guessing.columns import Column, Columns
from fabdata.guessing.hints import is_named, mentions
from fabdata.guessing.roles import Roles, first_named, groups_among
from fabdata.loading.elapsed import after_seconds
from fabdata.names import words_of
from fabdata.readers.times import NO_TIME

_MOST_PHASES = 50
_SAMPLES_OF_A_NAMED_UNIT = 8
_SAMPLES_OF_A_LOT = 30  # More than a lot has wafers, which may come a row each without a number.
_SLOWEST = 15 * MINUTE
_SECONDS_SO_FAR = re.compile(r"((elapsed|rel|relative|run) )?(t|time|zeit|elapsed|secs?|seconds)( (s|secs?|seconds))?")


def as_trace(columns: Columns, roles: Roles, instants: np.ndarray) -> Roles | None:
    """The roles of the table as a trace, or None if it is none. `instants` has each row's time."""
    labels = [each for each in columns if each not in (*roles.time, *roles.variable, roles.value) and each.is_label]
    keys = [each for each in labels if each.filled.mean() >= 0.5 and not each.is_counter]
    named = first_named([key for key in keys if key is not roles.lot], "unit")
    unit = [*filter(None, [roles.lot, named])] or [key for key in keys if _is_plain_id(key)][:1]
    if not unit or any(is_named(key.name, "site") for key in (*roles.unit, *roles.variable)):
        return None
    rows = np.flatnonzero(np.logical_and.reduce([instants != NO_TIME, *(key.filled for key in unit)]))
    units = columns.combined(unit)
    rows = rows[np.lexsort((instants[rows], units[rows]))]
    is_within = np.diff(units[rows]) == 0
    waits = np.diff(instants[rows])
    spacing = waits[is_within & (waits > 0)]
    if not len(spacing) or np.median(spacing) > _SLOWEST:
        return None
    series = columns.combined([*unit, *roles.variable, *filter(None, [roles.step if roles.value else None])])
    samples = pd.Series(instants[rows]).groupby(series[rows]).nunique().median()
    is_quick = np.median(spacing) <= 10 * SECOND
    if samples < (_SAMPLES_OF_A_NAMED_UNIT if is_quick else _SAMPLES_OF_A_LOT):
        return None

    pause = max(2 * MINUTE, 20 * float(np.median(spacing)))
    passes = []
    phases = []
    for key in (key for key in keys if key not in unit):
        changes = is_within & (np.diff(key.codes[rows]) != 0)
        if changes.sum() > len(spacing) / 2:
            if key in roles.unit:  # It tells nearly every row from the next, so the rows are units after all.
                return None
        elif changes.any() and np.median(waits[changes]) > pause:
            passes.append(key)
        elif len(np.unique(units[rows[1:]][changes])) >= len(np.unique(units[rows])) / 2 and key.levels <= _MOST_PHASES:
            phases.append(key)
    phase = min(phases, key=lambda key: (not _names_a_phase(key), not mentions(key.name, "group")), default=None)
    passes = [key for key in passes if _names_a_phase(key)][:1]
    unit += passes
    groups = groups_among(columns, [each for each in labels if each not in (*unit, phase)], unit, None)
    readings = [each for each in roles.readings if not (phase and _are_twins(columns, each, phase))]
    return replace(
        roles, unit=unit, groups=[*passes, *groups], step=None, readings=readings, repeats=0, is_trace=True, phase=phase
    )


def as_trace_of_runs(columns: Columns, roles: Roles, starts: np.ndarray | None) -> Roles | None:
    """As `as_trace`, for a table in which a column counts the seconds since `starts`, or since an unknown start."""
    for column in columns:
        if column in roles.time or not (
            _SECONDS_SO_FAR.fullmatch(" ".join(words_of(column.name))) and column.is_numeric
        ):
            continue
        seconds = columns.readings(column)
        instants = after_seconds(np.zeros(columns.rows, np.int64) if starts is None else starts, seconds)
        others = replace(
            roles,
            time=[*roles.time, column],
            unit=[key for key in roles.unit if key is not column],
            readings=[each for each in roles.readings if each is not column],
        )
        if (trace := as_trace(columns, others, instants)) and _only_rises(instants, columns.combined(trace.unit)):
            return replace(trace, time=roles.time, elapsed=column)
    return None


def _only_rises(instants: np.ndarray, units: np.ndarray) -> bool:
    """Within nearly all units, from line to line. A reading such as a step's duration does not."""
    falls = (units[1:] == units[:-1]) & (instants[1:] < instants[:-1]) & (instants[1:] != NO_TIME)
    return bool(len(np.unique(units[1:][falls])) <= 0.1 * (units.max() + 1))


def _is_plain_id(key: Column) -> bool:
    if key.levels == 1 and words_of(key.name)[-1:] == ("name",):  # Of the table or the logger, and of no unit.
        return False
    return is_named(key.name, "id") and not any(mentions(key.name, role) for role in ("group", "step", "variable"))


def _names_a_phase(key: Column) -> bool:
    return mentions(key.name, "step") or mentions(key.name, "phase")


def _are_twins(columns: Columns, reading: Column, phase: Column) -> bool:
    """Whether a column of numbers is the phase once more."""
    if reading.levels > _MOST_PHASES or not phase.is_numeric:
        return False
    return bool(np.mean(columns.readings(reading) == columns.readings(phase)) > 0.99)

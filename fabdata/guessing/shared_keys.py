"""Gives a table the key of another, where it has those columns and its own guess was a poor one."""

from collections.abc import Sequence
from dataclasses import replace

import pyarrow.compute as pc

from fabdata.guessing.roles import Roles, groups_among, repeats_of
from fabdata.guessing.sources import GuessedSource, names_of, with_roles
from fabdata.names import fold


def with_shared_key(source: GuessedSource, sources: Sequence[GuessedSource]) -> GuessedSource:
    """The source as it is, unless another's unit fits it better and they have most units in common."""
    if source.roles.is_trace:
        return source
    for other in sources:
        if other is not source and (roles := _with_key_of(source, other)):
            keyed = with_roles(source, roles)
            shared = pc.sum(pc.is_in(keyed.units, other.units)).as_py() or 0
            if shared >= min(len(keyed.units), len(other.units)) / 2:
                return keyed
    return source


def _with_key_of(source: GuessedSource, other: GuessedSource) -> Roles | None:
    columns = source.columns
    roles = source.roles
    names = names_of(other.roles.unit)
    if _is_keyless(other.roles) or not set(map(fold, names)) <= set(map(fold, columns.table.names)):
        return None
    unit = [columns[name] for name in names]
    step = None if roles.step in unit else roles.step
    repeats = repeats_of(columns, [*unit, *filter(None, [step]), *roles.variable])
    if unit == list(roles.unit) or (not _is_keyless(roles) and (repeats or not other.roles.is_trace)):
        return None
    groups = groups_among(columns, [each for each in roles.groups if each not in unit], unit, step)
    readings = [each for each in roles.readings if each not in unit]
    return replace(roles, unit=unit, step=step, groups=groups, readings=readings, repeats=repeats)


def _is_keyless(roles: Roles) -> bool:
    """Whether nothing but their times tells the rows apart."""
    return not roles.unit or any(key in roles.time for key in roles.unit)

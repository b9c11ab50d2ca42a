"""Makes the keys of tables agree, where one has the columns for it and its own guess would not join."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pyarrow.compute as pc

from fabdata.guessing.links import share_of_units
from fabdata.guessing.roles import Roles, groups_among, repeats_of
from fabdata.guessing.sources import GuessedSource, names_of, with_roles
from fabdata.names import fold

_MOST_SLOTS = 100


def with_shared_keys(guessed: Sequence[GuessedSource]) -> list[GuessedSource]:
    """The sources, each with the unit by which it joins the others best."""
    sources = [_with_others_key(source, guessed) for source in guessed]
    by_wafer = {at: keyed for at, source in enumerate(sources) if (keyed := _without_lot_in_key(source))}
    while needy := {at for at in by_wafer if _joins_better_by_wafer(at, sources, by_wafer)}:
        for at in needy:
            sources[at] = by_wafer.pop(at)
    return sources


def _without_lot_in_key(source: GuessedSource) -> GuessedSource | None:
    """None unless its wafers have names of their own, of which no two lots share one."""
    lot = source.roles.lot
    unit = [key for key in source.roles.unit if key is not lot]
    if not lot or lot.levels < 2 or not 0 < len(unit) < len(source.roles.unit):
        return None
    keyed = replace(source, roles=replace(source.roles, unit=unit))
    return keyed if len(keyed.units) == len(source.units) else None


def _joins_better_by_wafer(at: int, sources: Sequence[GuessedSource], by_wafer: Mapping[int, GuessedSource]) -> bool:
    """It does with a table that has no lot in its key, and with one in which some of its lots have split."""
    for position, other in enumerate(sources):
        if position == at:
            continue
        if position not in by_wafer:
            if _overlap(by_wafer[at], other) >= 0.5 and not other.is_per_lot:
                return True
        elif not _may_be_slots(by_wafer[at]):
            overlap = _overlap(by_wafer[at], by_wafer[position])
            if overlap >= 0.5 and overlap > _overlap(sources[at], other):
                return True
    return False


def _overlap(first: GuessedSource, second: GuessedSource) -> float:
    return max(share_of_units(first, second), share_of_units(second, first))


def _may_be_slots(source: GuessedSource) -> bool:
    """Small numbers may differ from lot to lot by chance, in a sample."""
    wafer = source.roles.unit[0]
    return wafer.is_numeric and not (source.columns.readings(wafer) > _MOST_SLOTS).any()


def _with_others_key(source: GuessedSource, sources: Sequence[GuessedSource]) -> GuessedSource:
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

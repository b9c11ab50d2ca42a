"""Guesses `after` and `units_from` between sources, from the units that they share."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from fabdata.guessing.sources import GuessedSource, names_of
from fabdata.guessing.steps import is_sparse
from fabdata.names import fold


def parent_of(source: GuessedSource, sources: Sequence[GuessedSource]) -> int | None:
    """The position of the source to take units from: the largest, and of several such the last in time."""
    fitting = [at for at, other in enumerate(sources) if _supplies_units(other, source)]
    roots = [at for at in fitting if parent_of(sources[at], sources) is None]
    return max(
        roots,
        key=lambda at: (len(sources[at].instants) > 0, len(sources[at].units), _typical_time(sources[at])),
        default=None,
    )


def informs(other: int, at: int, sources: Sequence[GuessedSource], parents: Sequence[int | None]) -> bool:
    """Whether one source has most of another's units and comes before it."""

    def turn(position: int) -> tuple[bool, bool, float, int]:
        """Sources that have units of their own come first, then the dense ones, then the earlier in time."""
        source = sources[position]
        sparse = all(is_sparse(source.columns, source.roles, step) for step in source.steps)
        is_of_materials = not len(source.instants) and any(_lot_share(each, source) for each in sources)
        return parents[position] is not None, sparse, -np.inf if is_of_materials else _typical_time(source), position

    mine = sources[at]
    theirs = sources[other]
    # Under `units_from` a step has the lots of its parent.
    my_lots, their_lots = (sources[each if (parent := parents[each]) is None else parent] for each in (at, other))
    share = max(share_of_units(mine, theirs), _lot_share(my_lots, theirs), _lot_share(their_lots, mine))
    return share >= 0.5 and turn(other) < turn(at)


def is_alone(at: int, sources: Sequence[GuessedSource], parents: Sequence[int | None]) -> bool:
    """Whether there are other sources, and it is linked with none of them."""
    others = [other for other in range(len(sources)) if other != at]
    is_linked = any(informs(other, at, sources, parents) or informs(at, other, sources, parents) for other in others)
    return bool(others) and not is_linked


def _lot_share(parts: GuessedSource, whole: GuessedSource) -> float:
    """If `whole` has a row for each lot, and `parts` several: how many lots they share, of those of the smaller."""
    lot = parts.roles.lot
    if not (whole.is_per_lot and lot and parts.roles.unit) or parts.is_per_lot:
        return 0
    return (pc.sum(pc.is_in(lot.labels, whole.units)).as_py() or 0) / min(lot.levels, len(whole.units))


def _supplies_units(other: GuessedSource, source: GuessedSource) -> bool:
    """It does if the source has only a sample of them, or lacks their times. A trace has all its units."""
    if source.roles.is_trace or share_of_units(source, other) < 0.9:
        return False
    only_it_is_timed = len(other.instants) > 0 and not len(source.instants)
    return len(other.units) > 1.2 * len(source.units) or (only_it_is_timed and len(other.units) >= len(source.units))


def share_of_units(source: GuessedSource, other: GuessedSource) -> float:
    """Of the source's units, how many the other has too. Numbers that agree under different names mean nothing."""
    mine = source.roles.unit
    theirs = other.roles.unit
    if source is other or not mine or len(mine) != len(theirs):
        return 0
    if all(key.is_numeric for key in mine) and list(map(fold, names_of(mine))) != list(map(fold, names_of(theirs))):
        return 0
    return float(pc.mean(pc.is_in(source.units, other.units)).as_py())


def _typical_time(source: GuessedSource) -> float:
    return float(source.instants.mean()) if len(source.instants) else float("inf")

"""The order in which units are worth measuring, and the readings that put each on the list."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fabdata.estimates import AT_RISK
from fabdata.planning.windows import Window
from fabdata.warehouse.quality_rows import RiskyUnit
from fabdata.warehouse.step_rows import OUT_OF_RANGE
from quality_checks.missingness.table import Floats

if TYPE_CHECKING:
    from bbgc_core import Posterior

NOVEL = "novel"
"""The reason to measure a unit whose novelty is over `NOVEL_ABOVE`."""
_REASONS = 3


def urgency(reason: ArrayLike, p_out_of_spec: ArrayLike) -> Floats:
    """The higher, the sooner to be measured. It is the chance of being out of spec, but for two reasons.

    A reading out of range outranks any chance, as it may be a real excursion. A novel unit's chance rests on little,
    so it comes no later than just after the units `AT_RISK`.
    """
    chance = np.nan_to_num(np.asarray(p_out_of_spec, dtype=float))
    if_novel = np.maximum(chance, AT_RISK - 1e-6 * (1 - chance))
    return np.where(np.isin(reason, OUT_OF_RANGE), 2.0, np.where(np.isin(reason, NOVEL), if_novel, chance))


def ranked(units: list[RiskyUnit]) -> list[RiskyUnit]:
    """Numbers each partition's units from 1, by falling `urgency`."""
    reasons = np.array([unit.reason for unit in units], object)
    urgencies = urgency(reasons, np.array([unit.p_out_of_spec for unit in units], float))
    taken: Counter[str] = Counter()
    numbered = []
    for _, unit in sorted(zip(urgencies, units, strict=True), key=lambda pair: (-pair[0], pair[1].unit)):
        taken[unit.partition] += 1
        numbered.append(unit._replace(rank=taken[unit.partition]))
    return numbered


def explained(units: list[RiskyUnit], window: Window, posterior: "Posterior") -> list[RiskyUnit]:
    """The same units, each with the few readings that moved its estimate most."""
    if not units:
        return units
    row_of = dict(zip(window.unit_names(window.written), window.written.tolist(), strict=True))
    reasons = posterior.reasons([row_of[unit.unit] for unit in units], count=_REASONS)
    reasons = reasons.sort_values("effect", key=abs, ascending=False, kind="stable")
    of_cell = reasons.groupby(["row", "variable"]).indices
    drivers, values, effects = (reasons[name].to_numpy() for name in ("driver", "value", "effect"))
    found = []
    for unit in units:
        own = of_cell.get((row_of[unit.unit], unit.variable), [])
        found.append(
            unit._replace(
                moved_by=drivers[own].tolist(),
                moved_by_values=values[own].tolist(),
                moved_by_effects=effects[own].tolist(),
            )
        )
    return found

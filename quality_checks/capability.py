"""The moments behind Ppk, in several completed copies of a day.

Ppk from point estimates flatters a process, because estimates scatter less than the values they stand for.
Draws scatter as the values do, and their disagreement is the imputation's uncertainty. The view `quality.ppk`
adds these moments up over any period. A suspect reading is left out, and counted among those out of range.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from fabdata.planning.windows import Window
from fabdata.warehouse.quality_rows import CapabilityDraws
from fabdata.warehouse.step_rows import OUT_OF_RANGE
from quality_checks.rules import Rules
from quality_checks.specs import spec_groups
from quality_checks.suspects import suspect_cells

if TYPE_CHECKING:
    from bbgc_core import Posterior

COPIES = 10


def capability_draws(rules: Rules, window: Window, posterior: "Posterior") -> list[CapabilityDraws]:
    """A row for each variable with a spec, each of its spec's labels, and each partition to be written."""
    specs = rules.specs(window.rows)
    if not specs:
        return []
    copies = posterior.sample(COPIES)
    fitted = copies[0].columns.tolist()
    draws = np.stack([copy.to_numpy(dtype=float)[window.written] for copy in copies])
    is_unread = posterior.unread_strata.to_numpy(bool)[window.written]
    draws[:, is_unread] = np.nan
    suspect = suspect_cells(window, posterior)[list(window.variables)].to_numpy(bool).T
    z = float(ndtri(0.5 + rules.level / 2))
    out_of_range = window.flagged(*OUT_OF_RANGE) | suspect
    found = []
    for name, spec in specs.items():
        variable = window.variables.index(name)
        values = np.tile(window.values[variable], (COPIES, 1))
        if name in fitted:
            values[:, window.written] = draws[:, :, fitted.index(name)]
        has_value = ~np.isnan(values).any(axis=0) & ~suspect[variable]
        is_measured = ~np.isnan(window.values[variable])
        for group in spec_groups(spec, window.rows, name):
            for (partition, day), members in window.written_by_day.items():
                units = members[group.units[members]]
                rows = units[has_value[units]]
                if not len(rows):
                    continue
                means = values[:, rows].mean(axis=1)
                squares = ((values[:, rows] - means[:, None]) ** 2).sum(axis=1)
                found.append(
                    CapabilityDraws(
                        partition=partition,
                        day=day,
                        variable=name,
                        label=group.label,
                        spec_lower=group.lower,
                        spec_upper=group.upper,
                        z=z,
                        units=len(rows),
                        measured=int(is_measured[rows].sum()),
                        out_of_range=int(out_of_range[variable, units].sum()),
                        means=means.tolist(),
                        squares=squares.tolist(),
                    )
                )
    return found

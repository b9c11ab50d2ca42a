"""The moments behind Ppk, in several completed copies of a day.

Ppk from point estimates flatters a process, because estimates scatter less than the values they stand for.
Draws scatter as the values do, and their disagreement is the imputation's uncertainty. The view `quality.ppk`
adds these moments up over any period.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from fabdata.warehouse.quality_rows import CapabilityDraws
from quality_checks.window import OUT_OF_RANGE, Rules, Window, spec_groups

if TYPE_CHECKING:
    from bbgc_core import Posterior

COPIES = 10


def capability_draws(rules: Rules, window: Window, posterior: "Posterior") -> list[CapabilityDraws]:
    specs = {name: groups for name in window.variables if (groups := spec_groups(rules.settings, name, window.rows))}
    if not specs:
        return []
    copies = posterior.sample(COPIES)
    fitted = copies[0].columns.tolist()
    draws = np.stack([copy.to_numpy(dtype=float)[window.written] for copy in copies])
    z, out_of_range = float(ndtri(0.5 + rules.level / 2)), window.flagged(*OUT_OF_RANGE)
    found = []
    for name, groups in specs.items():
        variable = window.variables.index(name)
        values = np.tile(window.values[variable], (COPIES, 1))
        if name in fitted:
            values[:, window.written] = draws[:, :, fitted.index(name)]
        known, measured = ~np.isnan(values).any(axis=0), ~np.isnan(window.values[variable])
        for group in groups:
            for partition, members in window.written_by_partition.items():
                units = np.array(members)[group.units[members]]
                rows = units[known[units]]
                if not len(rows):
                    continue
                means = values[:, rows].mean(axis=1)
                squares = ((values[:, rows] - means[:, None]) ** 2).sum(axis=1)
                counts = len(rows), int(measured[rows].sum()), int(out_of_range[variable, units].sum())
                row = (name, group.label, group.lower, group.upper, z, *counts, means.tolist(), squares.tolist())
                found.append(CapabilityDraws(partition, window.day, *row))
    return found

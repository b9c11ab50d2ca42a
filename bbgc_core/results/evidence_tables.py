"""What a fit leans on, as tables under the caller's names."""

from typing import Any

import numpy as np
import pandas as pd

from bbgc_core.evidence.drivers import Leaning
from bbgc_core.inputs.problem import Problem

_LEAST_SHARE = 0.005


def drivers_table(leanings: dict[int, Leaning], problem: Problem, names: pd.Index) -> pd.DataFrame:
    """variable, driver, share: largest first within each variable. `names` are those of the problem's columns."""
    groups: dict[Any, Any] = {"time": "time", **dict(enumerate(problem.context.group_names))}
    rows = []
    for column, leaning in leanings.items():
        drivers = [*names[leaning.columns], *(groups.get(source, source) for source in leaning.others)]
        variances = np.r_[leaning.variances, list(leaning.others.values())]
        shares = variances / max(variances.sum(), np.finfo(float).tiny)
        largest_first = np.argsort(-shares, kind="stable")
        rows += [(names[column], drivers[k], shares[k]) for k in largest_first if shares[k] >= _LEAST_SHARE]
    return pd.DataFrame(rows, columns=["variable", "driver", "share"]).astype({"share": float})


def reasons_table(
    leanings: dict[int, Leaning], problem: Problem, names: pd.Index, chosen: np.ndarray, count: int
) -> pd.DataFrame:
    """row, variable, driver, value, effect: for each estimate in the `chosen` rows (a mask), its `count` largest."""
    all_rows, all_columns = problem.cells
    found = []
    for column, leaning in leanings.items():
        rows = all_rows[all_columns == column]
        for row, effects in zip(rows[chosen[rows]].tolist(), leaning.effects[chosen[rows]], strict=True):
            for k in np.argsort(-np.abs(effects), kind="stable")[:count]:
                if effects[k]:
                    driver = leaning.columns[k]
                    found.append((row, names[column], names[driver], problem.values[row, driver], effects[k]))
    table = pd.DataFrame(found, columns=["row", "variable", "driver", "value", "effect"])
    return table.astype({"row": int, "value": float, "effect": float}).sort_values(
        "row", kind="stable", ignore_index=True
    )

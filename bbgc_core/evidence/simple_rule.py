"""The simple rule: what an engineer does with no model, and what an estimate has to beat.

It is the better of the stratum's median, and that median plus an EWMA of each tool's earlier deviations. No group is
known to be the tool, so each group with few labels is tried, as is the whole line, alone and within strata.
"""

import numpy as np

from bbgc_core.evidence.kernels import earlier_average
from bbgc_core.inputs.levels import StratumLevels
from bbgc_core.inputs.problem import Positions, Problem
from bbgc_core.inputs.strata import column_quantiles, crossed, is_lot_like, rows_by_label

_NEWEST_COUNTS = 0.2  # The weight of the newest deviation.


def simple_estimates(problem: Problem, readings: np.ndarray, cells: Positions) -> np.ndarray:
    """(rules, cells): each form of the rule, from these `readings` (n, p) of the problem. The median is the first."""
    rows, columns = cells
    threads = _threads(problem)
    if not len(rows):
        return np.zeros((1 + len(threads), 0))
    used, columns = np.unique(columns, return_inverse=True)
    readings = readings[:, used]
    stratum = problem.stratum
    order = problem.context.order
    medians = np.array([_median(readings[own]) for own in rows_by_label(stratum)])
    medians = np.where(np.isnan(medians), _median(readings), medians)[stratum]
    spreads = StratumLevels.fit(readings, stratum, order, problem.variables.ordinal[used]).spread[stratum]
    deviations = np.ascontiguousarray((readings - medians) / spreads)
    biases = [earlier_average(deviations, order, thread, 1 - _NEWEST_COUNTS)[rows, columns] for thread in threads]
    return medians[rows, columns] + spreads[rows, columns] * np.array([np.zeros(len(rows)), *biases])


def best_rules(estimates: np.ndarray, actual: np.ndarray, columns: np.ndarray, p: int) -> np.ndarray:
    """(p,): the form whose `estimates` (rules, cells) come closest in each column. The median where there are none."""
    return np.argmin([np.bincount(columns, (own - actual) ** 2, p) for own in estimates], axis=0)


def _median(values: np.ndarray) -> np.ndarray:
    return (column_quantiles(values, 0.5 - 1e-9) + column_quantiles(values, 0.5 + 1e-9)) / 2


def _threads(problem: Problem) -> list[np.ndarray]:
    """The ways to sort rows into series that each have a bias of their own. Without a time nothing is earlier."""
    context = problem.context
    if context.moments() is None:
        return []
    strata = [] if problem.strata is None else problem.strata.names
    tools = [
        labels + 1
        for name, labels in zip(context.group_names, context.labels.T, strict=False)
        if name not in strata and labels.max() > 0 and not is_lot_like(labels + 1, context.order)
    ]
    tools = tools or [np.zeros(len(problem.values), int)]
    return tools + [crossed(problem.stratum, tool) for tool in tools if strata]

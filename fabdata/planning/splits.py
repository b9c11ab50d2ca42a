"""Follows wafers through lots that split, by the lots under which the wafer steps in `after` know them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.names import fold
from fabdata.planning.joins import StepUnits


def steps_that_know_lots(config: Config, step: str, other: str) -> list[str]:
    """Those in the step's `after` that also know the lots of the wafers in its join with `other`, latest first."""
    join = config.join_of(step, other)
    found = []
    for name in config.steps[step].after:
        if join == "unit" or name == other or not config.columns_of(name).lot:
            continue
        if join == "lot":
            is_of_same_wafers = config.join_of(step, name) == "unit"
        else:
            is_of_same_wafers = config.join_of(step, name) == join and _have_one_key(config, name, other)
        if is_of_same_wafers:
            found.append(name)
    return sorted(found, key=config.step_order.index, reverse=True) if len(found) > 1 else found


def former_lots(wafers: StepUnits, earlier: StepUnits, hindsight: bool) -> pd.Series:
    """Each wafer's lot in an earlier step. Missing if it had not been through there by the end of its own day."""
    rows = _rows_in(earlier, wafers.ids, wafers, hindsight)
    return earlier.lots.astype(object).reindex(rows).reset_index(drop=True)


def lots_with_rows(wafers: StepUnits, former: Sequence[pd.Series], lots: StepUnits, hindsight: bool) -> pd.Series:
    """Each wafer's own lot or, if that had no row in `lots` by the wafer's day, the first of `former` that had."""
    chosen = wafers.lots.astype(object)
    for names in reversed([chosen, *former]):
        chosen = chosen.mask(_rows_in(lots, pd.Index(names, object), wafers, hindsight) >= 0, names)
    return chosen


def newcomers(lots: StepUnits, wafers: StepUnits, others: Sequence[StepUnits], hindsight: bool) -> pd.DataFrame:
    """The `unit` and `lot` of the wafers that `others` had in one of `lots` by its day, and `wafers` has not there."""
    pairs = [pd.DataFrame({"unit": wafers.ids, "lot": wafers.lots.to_numpy(object)})]
    for other in others:
        rows = lots.ids.get_indexer(other.lots)
        is_in_time = (rows >= 0) & (hindsight | ~(other.days > lots.days[rows]))
        pairs.append(pd.DataFrame({"unit": other.ids, "lot": other.lots.to_numpy(object)})[is_in_time])
    every = pd.concat(pairs, ignore_index=True)
    return every[~every.duplicated() & (every.index >= len(wafers.ids))]


def with_newcomers(wafers: StepUnits, pairs: pd.DataFrame, found: StepUnits) -> StepUnits:
    """`wafers`, and then a row for each of the `newcomers` that is among `found`, under its other lot."""
    rows = found.ids.get_indexer(pairs["unit"])
    lots = pairs["lot"].to_numpy(object)[rows >= 0]
    rows = rows[rows >= 0]
    return StepUnits(
        ids=wafers.ids.append(found.ids[rows]),
        digests=np.append(wafers.digests, found.digests[rows]),
        days=np.append(wafers.days, found.days[rows]),
        lots=pd.Series(np.append(wafers.lots.to_numpy(object), lots), dtype=object),
    )


def _rows_in(other: StepUnits, keys: pd.Index, own: StepUnits, hindsight: bool) -> np.ndarray:
    """For each of own's units, the row in `other` of its entry of `keys`. It is -1 for none, or one of a later day."""
    rows = other.ids.get_indexer(keys)
    if hindsight or not len(other.ids):
        return rows
    return np.where(other.days[rows] > own.days, -1, rows)


def _have_one_key(config: Config, first: str, second: str) -> bool:
    """Whether the config says that two steps' units are the same things."""
    for step, other in ((first, second), (second, first)):
        if other in (*config.steps[step].after, config.steps[step].units_from):
            return config.join_of(step, other) == "unit"
    return list(map(fold, config.columns_of(first).unit)) == list(map(fold, config.columns_of(second).unit))

"""How the plant samples a step, and which units a thinner sampling would have kept."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.errors import ConfigError
from fabdata.names import fold, suggest
from fabdata.warehouse.step_rows import StepRows
from fabfit.backtest.request import BacktestRequest

_SAMPLED_SHARE = 0.6  # A variable that is read on fewer of the units is metrology.
_LOGGED_SHARE = 0.8  # One that is read on more is a sensor, which has only outages.
_BEYOND_CHANCE = 3.0  # In sd.


@dataclass(frozen=True)
class Sampling:
    """The arrays have an entry for each of the step's units, in order of time."""

    variables: tuple[str, ...]
    """Those that a unit loses when it is not measured."""
    measured: np.ndarray
    lots: np.ndarray | None
    """A number for each unit's lot, if whole lots are kept or left out together."""

    @property
    def is_partial(self) -> bool:
        """Whether the plant leaves a good part of the units unmeasured."""
        return bool(self.measured.mean() < _LOGGED_SHARE)

    def kept(self, keep_one_in: int, seed: int) -> np.ndarray:
        """Marks the measured units that stay: one unit, or one lot, out of each `keep_one_in` in a row.

        Which one is drawn at random, since every n-th would fall in step with tools or products that take turns.
        """
        positions = np.flatnonzero(self.measured)
        turn = np.arange(len(positions)) if self.lots is None else pd.factorize(self.lots[positions])[0]
        block, place = np.divmod(turn, keep_one_in)
        chances = np.random.default_rng([seed, keep_one_in]).random(len(positions))
        kept = np.zeros(len(self.measured), bool)
        kept[positions] = place == (chances[block] * keep_one_in).astype(int)
        return kept


def cells_read(rows: StepRows, *reasons: str) -> np.ndarray:
    """Marks the cells of `rows.values` that have a reading, or a flag with one of these reasons."""
    is_read = rows.values.notna().to_numpy(bool, copy=True)
    (row, column), flags = rows.flagged_cells(rows.values.columns)
    counts = flags["reason"].isin(reasons).to_numpy()
    is_read[row[counts], column[counts]] = True
    return is_read


def find_sampling(config: Config, step: str, rows: StepRows, request: BacktestRequest) -> Sampling:
    """Reads the sampling from where the step's gaps are. No reading's value has any effect on it.

    Raises ConfigError if the request names a variable that the step lacks, or lots where it has none.
    """
    names = rows.values.columns
    is_read = cells_read(rows, "invalid", "censored")
    if request.variables:
        thinned = _named(step, names, request.variables)
    elif config.steps[step].units_from:
        thinned = np.ones(len(names), bool)
    else:
        thinned = _sampled_among_sensors(is_read)
    measured = np.asarray(is_read[:, thinned].any(axis=1))

    if rows.lot is None and request.by_lot:
        raise ConfigError(f'--thin-by lot: step "{step}" has no lots. Name their column in its source\'s `lot`.')
    if rows.lot is None:
        return Sampling(tuple(names[thinned]), measured, None)
    lots = _lot_numbers(rows.lot)
    by_lot = _skips_whole_lots(lots, measured) if request.by_lot is None else request.by_lot
    return Sampling(tuple(names[thinned]), measured, lots if by_lot else None)


def _named(step: str, names: pd.Index, wanted: tuple[str, ...]) -> np.ndarray:
    folded = names.map(fold)
    for name in wanted:
        if fold(name) not in folded:
            raise ConfigError(f'--variable: step "{step}" has no readings of "{name}". {suggest(name, names)}')
    return np.asarray(folded.isin([fold(name) for name in wanted]))


def _sampled_among_sensors(is_read: np.ndarray) -> np.ndarray:
    """In a table of both, the metrology alone. Otherwise every variable."""
    first = is_read.argmax(axis=0)
    last = len(is_read) - 1 - is_read[::-1].argmax(axis=0)
    share = is_read.sum(axis=0) / (last - first + 1)  # A sensor that was added or retired is not sampled.
    sampled = share < _SAMPLED_SHARE
    has_both = sampled.any() and (share >= _LOGGED_SHARE).any()
    return sampled if has_both else np.ones(len(share), bool)


def _lot_numbers(lot: pd.Series) -> np.ndarray:
    """A unit with no lot is one of its own."""
    numbers, names = pd.factorize(lot)
    return np.where(numbers < 0, len(names) + np.arange(len(numbers)), numbers)


def _skips_whole_lots(lots: np.ndarray, measured: np.ndarray) -> bool:
    """Whether more lots have no measured unit than if units had been picked one by one.

    Lots after the last measured one are left out, as their results may be on their way.
    """
    if not measured.any():
        return False
    positions = np.flatnonzero(measured)
    span = slice(positions[0], positions[-1] + 1)
    by_lot = pd.Series(measured[span]).groupby(lots[span])
    chance_of_none = (1 - measured[span].mean()) ** by_lot.size().to_numpy()
    excess = np.count_nonzero(~by_lot.any()) - chance_of_none.sum()
    sd = np.sqrt((chance_of_none * (1 - chance_of_none)).sum())
    return bool(excess > max(_BEYOND_CHANCE * sd, 0.05 * by_lot.ngroups))

"""In the fit's worker: keeps what the posterior says about its own quality."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from fabdata.planning.windows import Window
from fabdata.warehouse.quality_rows import CapabilityDraws, Driver, HeldOutCell, Link, SuspectReading, VariableScore
from quality_checks.capability import capability_draws
from quality_checks.links import strongest_links
from quality_checks.missingness.table import Floats
from quality_checks.rules import Rules
from quality_checks.suspects import suspect_readings

if TYPE_CHECKING:
    from bbgc_core import Posterior

FEWEST_SCORED_CELLS = 30
_HELD_OUT_CELLS = 150  # Kept for the plots from each fit, but no fewer than the next for each variable.
_HELD_OUT_CELLS_EACH = 8
_MOST_DRIVERS = 12


@dataclass(frozen=True)
class FitSummary:
    day: dt.date | None
    partitions: tuple[str, ...]
    converged: bool
    rhat: float
    ess: float
    scores: list[VariableScore]
    held_out: list[HeldOutCell]
    links: list[Link]
    capability: list[CapabilityDraws]
    drivers: list[Driver] = field(default_factory=list)
    suspects: list[SuspectReading] = field(default_factory=list)
    readings: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By partition and variable, for the variables that have a suspect reading."""

    @property
    def cells(self) -> int:
        return sum(score.cells for score in self.scores)

    @property
    def coverage(self) -> float:
        return sum(score.covered for score in self.scores) / self.cells if self.cells else np.nan

    @property
    def relative_error(self) -> float:
        return self._overall([score.relative_error for score in self.scores])

    @property
    def error_vs_simple(self) -> float:
        """NaN with too few readings to tell."""
        return self._overall([score.error_vs_simple for score in self.scores])

    def _overall(self, errors: list[float]) -> float:
        return overall_error(np.array(errors, float), np.array([score.cells for score in self.scores], float))


def overall_error(relative_errors: Floats, weights: Floats) -> float:
    """The root mean square over variables. Each counts for at most 2, as a ratio on a few readings can be wild."""
    scored = np.isfinite(relative_errors) & (weights > 0)
    if not scored.any():
        return np.nan
    return float(np.sqrt(np.average(np.minimum(relative_errors[scored], 2) ** 2, weights=weights[scored])))


def unsettled(rules: Rules, converged: bool, rhat: float) -> bool:
    """A fit that reached its cap just short of the sampler's own aim is not worth an alarm."""
    return not (converged or rhat <= rules.checks.max_rhat)


def too_narrow(rules: Rules, coverage: float, cells: float) -> bool:
    """Whether intervals fall short of their level by more than the config allows and chance explains."""
    chance = 2 * np.sqrt(rules.level * (1 - rules.level) / cells)
    return bool(coverage + chance < rules.level - rules.checks.max_undercoverage)


def rhat_of(posterior: "Posterior") -> float:
    """NaN for a fit that needed no chains, and so has none to compare."""
    return float(posterior.diagnostics.rhat) if posterior.diagnostics.chains else np.nan


def summarise_fit(rules: Rules, window: Window, posterior: "Posterior") -> FitSummary:
    """A fit's diagnostics, held-out scores, correlations and Ppk moments, small enough to send back from a worker.

    `posterior` was fitted on the window's rows, with the step's variables under their own names.
    """
    suspects = suspect_readings(rules, window, posterior)
    return FitSummary(
        day=window.day,
        partitions=tuple(window.written_by_partition),
        converged=bool(posterior.diagnostics.converged),
        rhat=rhat_of(posterior),
        ess=float(posterior.diagnostics.ess),
        scores=_scores(window, posterior),
        held_out=_newest_held_out(window, posterior),
        links=strongest_links(window, posterior.strata),
        capability=capability_draws(rules, window, posterior),
        drivers=_drivers(window, posterior),
        suspects=suspects,
        readings=_count_readings(window, {reading.variable for reading in suspects}),
    )


def _count_readings(window: Window, variables: set[str]) -> Counter[tuple[str, str]]:
    if not variables:
        return Counter()
    is_read = window.with_predictors[list(variables)].notna()
    return Counter(
        {
            (partition, variable): int(count)
            for partition, rows in window.written_by_partition.items()
            for variable, count in is_read.iloc[rows].sum().items()
        }
    )


def _scores(window: Window, posterior: "Posterior") -> list[VariableScore]:
    table = posterior.validation
    own = set(window.variables)
    columns = (table[name].tolist() for name in VariableScore._fields[2:])
    scores = (VariableScore(window.day, *row) for row in zip(table.index.tolist(), *columns, strict=True))
    return [score for score in scores if score.variable in own and score.cells]


def _drivers(window: Window, posterior: "Posterior") -> list[Driver]:
    drivers = posterior.drivers.sort_values("share", ascending=False, kind="stable")
    greatest = drivers[drivers["variable"].isin(window.variables)].groupby("variable").head(_MOST_DRIVERS)
    return [Driver(window.day, row.variable, str(row.driver), row.share) for row in greatest.itertuples()]


def _newest_held_out(window: Window, posterior: "Posterior") -> list[HeldOutCell]:
    """Windows overlap, so it is the newest cells that add something to those of the fits before."""
    cells = posterior.held_out
    rows = cells["row"].to_numpy(dtype=int)
    names = cells["variable"].to_numpy(object)
    fair_share = max(_HELD_OUT_CELLS // max(len(window.variables), 1), _HELD_OUT_CELLS_EACH)
    is_first_fit = window.today.all()
    room = dict.fromkeys(window.variables, _HELD_OUT_CELLS if is_first_fit else fair_share)
    kept = []
    for cell in np.argsort(-rows, kind="stable").tolist():
        if room.get(names[cell]):
            room[names[cell]] -= 1
            kept.append(cell)
    figures = cells[["actual", "estimate", "lower", "upper", "simple"]].to_numpy(dtype=float)
    return [
        HeldOutCell(window.day, names[cell], unit, *figures[cell].tolist())
        for cell, unit in zip(kept, window.unit_names(rows[kept]), strict=True)
    ]

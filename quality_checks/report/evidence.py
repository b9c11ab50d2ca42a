"""All that a step's own part of the report shows. It takes a while to read, so a long route has it for a few steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.sql import Connection
from fabdata.warehouse import quality_queries as queries
from quality_checks.recent import RECENT_DAYS, RecentUnits, read_recent
from quality_checks.report.summary import TREND_DAYS, StepSummary, field_values
from quality_checks.report.trust import CONSTANT, NOT_ESTIMATED, NOT_NEEDED, UNTESTED, Trust, contradicted, trust_in
from quality_checks.wording import percent

_LEAST_SHARE = 0.05
_FEWEST_UNITS = 1_500
_MOST_UNITS = 20_000


@dataclass(frozen=True)
class StepEvidence(StepSummary):
    """The frames that it adds are those of `quality_queries`."""

    recent: RecentUnits
    daily_scores: pd.DataFrame
    held_out: pd.DataFrame
    links: pd.DataFrame
    fits: pd.DataFrame
    drivers: pd.DataFrame

    @cached_property
    def trust(self) -> dict[str, Trust]:
        """By variable."""
        recent = self.recent
        trust = {}
        for name, gaps in zip(recent.window.variables, recent.table.gaps, strict=True):
            values = recent.values(name)
            if not self.rules.settings.estimate:
                trust[name] = NOT_ESTIMATED
            elif name in self.scores.index:
                trust[name] = trust_in(self.scores.loc[[name]], self.rules)
            elif np.fmin.reduce(values) == np.fmax.reduce(values) and gaps.any():
                trust[name] = CONSTANT
            else:
                trust[name] = UNTESTED if gaps.any() else NOT_NEEDED
        short = {shortfall.variable for shortfall in self.shortfalls}
        return {name: contradicted(claimed) if name in short else claimed for name, claimed in trust.items()}

    @cached_property
    def leaning(self) -> dict[str, list[str]]:
        """By variable: its greatest drivers, in words such as `etch/power (40%)`."""
        words: dict[str, list[str]] = {}
        for row in self.drivers[self.drivers["share"] >= _LEAST_SHARE].itertuples():
            words.setdefault(row.variable, []).append(f"{row.driver} ({percent(row.share)})")
        return words


def read_evidence(con: Connection, config: Config, summary: StepSummary) -> StepEvidence | None:
    """None if the step no longer has a unit."""
    step = summary.step
    units = min(max(int(summary.totals["units"].iloc[-1]), _FEWEST_UNITS), _MOST_UNITS)
    recent = read_recent(con, config, step, summary.day, units)
    if recent is None:
        return None
    trend_start = summary.days[-TREND_DAYS:][0]
    recent_start = summary.days[-RECENT_DAYS:][0]
    return StepEvidence(
        **field_values(summary),
        recent=recent,
        daily_scores=queries.scores_since(con, step, trend_start),
        held_out=queries.held_out_cells(con, step, recent_start),
        links=queries.newest_links(con, step),
        fits=queries.fits_since(con, step, trend_start),
        drivers=queries.newest_drivers(con, step, recent_start),
    )

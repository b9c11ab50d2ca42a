"""Everything that the report shows, read in one short connection so that no run waits while it is drawn."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.errors import UserError
from fabdata.loading import has_new_files
from fabdata.names import counted
from fabdata.planning.staleness import PartitionState, step_states
from fabdata.sql import Connection
from fabdata.warehouse import quality_queries as queries
from fabdata.warehouse.catalog import refused_files
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.rejects import reject_counts
from fabdata.warehouse.track_record import TrackRecord
from quality_checks.measuring import urgency
from quality_checks.recent import RECENT_DAYS, RecentUnits, read_recent
from quality_checks.report.out_of_spec import Violations, read_violations
from quality_checks.report.trust import CONSTANT, NOT_ESTIMATED, NOT_NEEDED, UNTESTED, Trust, contradicted, trust_in
from quality_checks.track_check import Shortfall, recent_record, shortfalls
from quality_checks.wording import percent

MEASURING_DAYS = 3
_TREND_DAYS = 60
_LEAST_SHARE = 0.05
_FEWEST_UNITS = 1_500
_MOST_UNITS = 20_000


@dataclass(frozen=True)
class StepEvidence:
    """The frames are those of `quality_queries`. `day` is the step's newest, and None if it has no time."""

    step: str
    day: dt.date | None
    recent: RecentUnits
    totals: pd.DataFrame
    scores: pd.DataFrame
    daily_scores: pd.DataFrame
    held_out: pd.DataFrame
    links: pd.DataFrame
    fits: pd.DataFrame
    findings: pd.DataFrame
    verdicts: pd.DataFrame
    risky: pd.DataFrame
    capability: pd.DataFrame
    drivers: pd.DataFrame
    record: TrackRecord
    violations: list[Violations]

    def of_newest_day(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows if self.day is None else rows[rows["day"] == self.day]

    @cached_property
    def shortfalls(self) -> list[Shortfall]:
        """Where the track record is worse than was claimed. None if that check is off."""
        if "track_record" not in self.recent.rules.checks.active():
            return []
        return shortfalls(self.recent.rules, self.record, [self.day])[self.day]

    @cached_property
    def trust(self) -> dict[str, Trust]:
        """By variable."""
        recent = self.recent
        trust = {}
        for name, gaps in zip(recent.window.variables, recent.table.gaps, strict=True):
            values = recent.values(name)
            if not recent.rules.settings.estimate:
                trust[name] = NOT_ESTIMATED
            elif name in self.scores.index:
                trust[name] = trust_in(self.scores.loc[[name]], recent.rules)
            elif np.fmin.reduce(values) == np.fmax.reduce(values) and gaps.any():
                trust[name] = CONSTANT
            else:
                trust[name] = UNTESTED if gaps.any() else NOT_NEEDED
        short = {shortfall.variable for shortfall in self.shortfalls}
        return {name: contradicted(claimed) if name in short else claimed for name, claimed in trust.items()}

    @cached_property
    def overall_trust(self) -> Trust:
        """What held-out readings say of the step's estimates, unless later readings say otherwise."""
        return contradicted(self._claimed_trust()) if self.shortfalls else self._claimed_trust()

    def _claimed_trust(self) -> Trust:
        """Each variable counts by its estimates on the newest day, or failing any, by its recent ones."""
        if not self.recent.rules.settings.estimate:
            return NOT_ESTIMATED
        for cells in (self.cells_today, self.recent.estimates):
            used = cells["variable"][cells["status"] == "imputed"].value_counts()
            if len(scores := self.scores[self.scores.index.isin(used.index)]):
                return trust_in(scores, self.recent.rules, used[scores.index].to_numpy(float))
        return UNTESTED if self.recent.table.gaps.any() else NOT_NEEDED

    @cached_property
    def last_measured(self) -> dt.date | None:
        """The newest day of which a unit has a reading. None if the step has no time, or no recent reading."""
        days = self.totals["day"][self.totals["gaps"] < self.totals["cells"]]
        return days.iloc[-1] if len(days) else None

    @cached_property
    def leaning(self) -> dict[str, list[str]]:
        """By variable: its greatest drivers, in words such as `etch/power (40%)`."""
        words: dict[str, list[str]] = {}
        for row in self.drivers[self.drivers["share"] >= _LEAST_SHARE].itertuples():
            words.setdefault(row.variable, []).append(f"{row.driver} ({percent(row.share)})")
        return words

    @cached_property
    def cells_today(self) -> pd.DataFrame:
        """The newest day's rows of `uncertainty`."""
        cells = self.recent.estimates
        return cells[self.recent.window.today[cells["row"].to_numpy(int)]]


@dataclass(frozen=True)
class Evidence:
    """`steps` has the steps with results. `unfinished` has every step's partitions that are not done, and why."""

    config: Config
    steps: list[StepEvidence]
    unfinished: Mapping[str, Mapping[str, PartitionState]]
    units_outside: Mapping[str, int]
    refused: list[tuple[str, str]]  # These two are (source or step, sentence).
    rejected: list[tuple[str, str]]
    new_files: bool
    written_at: dt.datetime

    @property
    def day(self) -> dt.date | None:
        return max((step.day for step in self.steps if step.day), default=None)


def read_evidence(config: Config) -> Evidence:
    """Raises UserError if no run has written anything yet."""
    warehouse = Warehouse.of(config)
    with warehouse.read() as con:
        states = step_states(con, config)
        written = [record.written_at for state in states.values() for record in state.stored.values()]
        if not written:
            raise UserError(f"There are no results in {warehouse.path} to report on. `bbgc run` makes them.")
        return Evidence(
            config=config,
            steps=[read for step in config.step_order if (read := _read_step(con, config, step))],
            unfinished={step: state.unfinished for step, state in states.items()},
            units_outside={step: state.plan.units_outside for step, state in states.items()},
            refused=[(refusal.source, refusal.message) for refusal in refused_files(con, config)],
            rejected=[
                (count.step or count.source, f"{counted(count.rows, 'row')}: {count.reason.replace('_', ' ')}.")
                for count in reject_counts(con, config)
            ],
            new_files=has_new_files(config, warehouse),
            written_at=max(written),
        )


def _read_step(con: Connection, config: Config, step: str) -> StepEvidence | None:
    if not (days := queries.checked_days(con, step, _TREND_DAYS)):
        return None
    day = days[-1]
    recent_start = days[-RECENT_DAYS:][0]
    totals = queries.gap_totals(con, step, days[0])
    units = min(max(int(totals["units"].iloc[-1]), _FEWEST_UNITS), _MOST_UNITS)
    recent = read_recent(con, config, step, day, units)
    if recent is None:
        return None
    risky = queries.risky_units(con, step, days[-MEASURING_DAYS:][0])
    risky["urgency"] = urgency(risky["reason"], risky["p_out_of_spec"])
    return StepEvidence(
        step=step,
        day=day,
        recent=recent,
        totals=totals,
        scores=queries.recent_scores(con, step),
        daily_scores=queries.scores_since(con, step, days[0]),
        held_out=queries.held_out_cells(con, step, recent_start),
        links=queries.newest_links(con, step),
        fits=queries.fits_since(con, step, days[0]),
        findings=queries.findings_since(con, step, recent_start),
        verdicts=queries.verdicts_of_day(con, step, day),
        risky=risky.sort_values("urgency", ascending=False, kind="stable"),
        capability=queries.capability(con, step, days[0]),
        drivers=queries.newest_drivers(con, step, recent_start),
        record=recent_record(con, config, step, day),
        violations=read_violations(con, config, recent),
    )

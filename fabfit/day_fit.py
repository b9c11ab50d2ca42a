"""One day of one step, from its window to everything that will be stored. Pure, so it can run on any worker."""

from __future__ import annotations

import time
import traceback
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa

from fabdata.estimates import GapEstimates
from fabdata.planning.windows import Window
from fabdata.warehouse.model_tables import Day, FitRecord
from fabdata.warehouse.result_tables import as_arrow, imputed_columns, uncertainty_columns
from fabfit.fit import FitTask, fit_window
from fabfit.result_rows import imputed_rows, uncertainty_rows
from quality_checks.audit import ResultAudit, audit_results
from quality_checks.measuring import explained
from quality_checks.profile import GapProfile, profile_gaps
from quality_checks.rules import Rules
from quality_checks.validation import FitSummary, overall_error, rhat_of, summarise_fit

if TYPE_CHECKING:
    from bbgc_core import Posterior


@dataclass(frozen=True)
class DayTask:
    """A fit, and the rules by which its window and its results are checked."""

    fit: FitTask
    rules: Rules

    @property
    def day(self) -> Day:
        return self.fit.window.day


@dataclass(frozen=True)
class PartitionCounts:
    """A day's units, gaps and estimates, and how good those are, by partition."""

    units: Counter[str] = field(default_factory=Counter)
    gaps: Counter[str] = field(default_factory=Counter)
    filled: Counter[str] = field(default_factory=Counter)
    error_vs_simple: dict[str, float] = field(default_factory=dict)
    """The held-out error over the simple rule's, in which each variable counts by the partition's estimates of it."""


@dataclass(frozen=True)
class DayResult:
    """With an `error`, at most the profile is there. With too little data to fit, there is no `summary` or `record`."""

    step: str
    day: Day
    profile: GapProfile | None = None
    summary: FitSummary | None = None
    record: FitRecord | None = None
    audit: ResultAudit | None = None
    imputed: pa.Table | None = None
    uncertainty: pa.Table | None = None
    counts: PartitionCounts = field(default_factory=PartitionCounts)
    error: str = ""
    traceback: str = ""


def fit_day(task: DayTask, threads: int = 1) -> DayResult:
    """Profiles the gaps, fits, and audits the rows. An error is returned, not raised, so one bad day fails alone."""
    profile = None
    try:
        profile = profile_gaps(task.rules, task.fit.window)
        return replace(_estimate(task, threads), profile=profile)
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        return DayResult(task.rules.step, task.day, profile, error=reason, traceback=traceback.format_exc())


def _estimate(task: DayTask, threads: int) -> DayResult:
    window = task.fit.window
    started = time.perf_counter()
    fitted = fit_window(task.fit, threads)
    estimates = fitted.estimates()
    imputed = imputed_rows(window, estimates.value)
    uncertainty = uncertainty_rows(task.fit, estimates)
    seconds = time.perf_counter() - started

    posterior = fitted.posterior
    rows = window.rows
    audit = audit_results(task.rules, window, imputed, uncertainty)
    if posterior is not None:
        audit = replace(audit, risky=explained(audit.risky, window, posterior))
    partition_of_gap = uncertainty["_partition"].to_numpy(object)
    return DayResult(
        task.rules.step,
        task.day,
        summary=None if posterior is None else summarise_fit(task.rules, window, posterior),
        record=None if posterior is None else _fit_record(task.fit, posterior, seconds),
        audit=audit,
        imputed=as_arrow(imputed, imputed_columns([*rows.keys, *rows.groups], window.variables)),
        uncertainty=as_arrow(uncertainty, uncertainty_columns(rows.keys.columns)),
        counts=PartitionCounts(
            units=Counter(imputed["_partition"].to_numpy(object)),
            gaps=Counter(partition_of_gap),
            filled=Counter(partition_of_gap[uncertainty["value"].notna()]),
            error_vs_simple=_errors_in_use(window, estimates),
        ),
    )


def _errors_in_use(window: Window, estimates: GapEstimates) -> dict[str, float]:
    filled = pd.DataFrame(estimates.is_estimated).groupby(window.partitions[window.today]).sum()
    return {key: overall_error(estimates.error_vs_simple, counts.to_numpy(float)) for key, counts in filled.iterrows()}


def _fit_record(task: FitTask, posterior: Posterior, seconds: float) -> FitRecord:
    diagnostics = posterior.diagnostics
    return FitRecord(
        day=task.window.day,
        rows=len(task.window.rows),
        variables=len(task.estimated),
        chains=int(diagnostics.chains),
        iterations=int(diagnostics.iterations),
        rhat=rhat_of(posterior),
        ess=float(diagnostics.ess),
        converged=bool(diagnostics.converged),
        message=diagnostics.message,
        weights={name: float(weight) for name, weight in diagnostics.weights.items()},
        seconds=seconds,
        strata=posterior.strata,
    )

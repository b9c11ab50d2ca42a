"""One day of one step, from its rows to everything that will be stored. Pure, so it can run on any worker."""

import datetime as dt
import time
import traceback
from collections import Counter
from dataclasses import dataclass, field, replace

import pyarrow as pa

from fabdata.warehouse.model_tables import FitRecord
from fabdata.warehouse.result_tables import as_arrow, imputed_columns, uncertainty_columns
from fabfit.estimates import result_rows
from fabfit.fit import Fit, posterior_of
from quality_checks.audit import ResultAudit, audit_results
from quality_checks.profile import GapProfile, profile_gaps
from quality_checks.validation import FitSummary, summarise_fit
from quality_checks.window import Rules, Window


@dataclass(frozen=True)
class DayTask:
    fit: Fit
    rules: Rules

    @property
    def day(self) -> dt.date | None:
        return self.fit.window.day


@dataclass(frozen=True)
class Counts:
    """By partition."""

    units: Counter[str] = field(default_factory=Counter)
    gaps: Counter[str] = field(default_factory=Counter)
    filled: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class DayResult:
    """With an `error`, at most the profile is there. With too little data to fit, there is no `summary` or `record`."""

    day: dt.date | None
    profile: GapProfile | None = None
    summary: FitSummary | None = None
    record: FitRecord | None = None
    audit: ResultAudit | None = None
    imputed: pa.Table | None = None
    uncertainty: pa.Table | None = None
    counts: Counts = field(default_factory=Counts)
    error: str = ""
    traceback: str = ""


def fit_day(task: DayTask, threads: int = 1) -> DayResult:
    """Returns an error rather than raising it, so that one bad day fails alone."""
    seen = task.fit.window
    window = Window(seen.day, seen.rows, seen.today, seen.partitions, seen.predictors)
    result = DayResult(task.day)
    try:
        result = replace(result, profile=profile_gaps(task.rules, window))
        return _estimate(task, window, result, threads)
    except Exception as error:
        return replace(result, error=f"{type(error).__name__}: {error}", traceback=traceback.format_exc())


def _estimate(task: DayTask, window: Window, result: DayResult, threads: int) -> DayResult:
    rows = window.rows
    started = time.perf_counter()
    posterior = posterior_of(task.fit, threads)
    imputed, uncertainty = result_rows(task.fit, posterior)
    if posterior is not None:
        diagnostics = posterior.diagnostics
        record = FitRecord(
            day=task.day,
            rows=len(rows),
            variables=len(task.fit.estimated),
            chains=int(diagnostics.chains),
            iterations=int(diagnostics.iterations),
            rhat=float(diagnostics.rhat),
            ess=float(diagnostics.ess),
            converged=bool(diagnostics.converged),
            message=diagnostics.message,
            weights={name: float(weight) for name, weight in diagnostics.weights.items()},
            seconds=time.perf_counter() - started,
        )
        result = replace(result, record=record, summary=summarise_fit(task.rules, window, posterior))
    return replace(
        result,
        counts=Counts(
            Counter(imputed["_partition"]),
            Counter(uncertainty["_partition"]),
            Counter(uncertainty["_partition"][uncertainty["value"].notna()]),
        ),
        audit=audit_results(task.rules, window, imputed, uncertainty),
        imputed=as_arrow(imputed, imputed_columns([*rows.keys, *rows.groups], rows.values.columns)),
        uncertainty=as_arrow(uncertainty, uncertainty_columns(rows.keys.columns)),
    )

"""Turns profiles, fit summaries and audits into one verdict for each check and partition.

Each check answers with its failures, an empty list if it ran and found none. A check that gives no answer has not run,
and so cannot pass.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fabdata.config.checks import Stage
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.quality_rows import VariableGaps, Verdict
from fabdata.warehouse.track_record import TrackRecord
from quality_checks.audit import RESULT_INVARIANTS, ResultAudit
from quality_checks.expectations import LimitedSummary, build_expectation, failure_of, rows_above
from quality_checks.missingness.patterns import ALARMS
from quality_checks.profile import INPUT_INVARIANTS, Defect, GapProfile
from quality_checks.rules import Rules
from quality_checks.suspects import in_words, is_out_of_spec
from quality_checks.track_check import shortfalls
from quality_checks.validation import FEWEST_SCORED_CELLS, FitSummary, too_narrow, unsettled
from quality_checks.wording import listed, percent

_MOST_SENTENCES = 5
_NOT_RUN = "This check has no implementation, so nothing was checked."


class _Failure(NamedTuple):
    partition: str
    sentence: str


_FailuresByCheck = dict[str, list[_Failure]]
_OffendingRows = Mapping[str, list[int]]


class _Threshold(NamedTuple):
    key: str  # In the config's [checks].
    check: str
    subject: str


_THRESHOLDS = (
    _Threshold("max_invalid", "ranges", "Invalid or censored readings"),
    _Threshold("max_missing", "missing_rate", "Gaps among the units that were not skipped"),
    _Threshold("max_skipped", "missing_rate", "Skipped units"),
)


@dataclass(frozen=True)
class Verdicts:
    rows: list[Verdict]

    @cached_property
    def blocked(self) -> dict[str, str]:
        """The partitions that must be withheld, each with why."""
        reasons: dict[str, list[str]] = {}
        for row in self.rows:
            if row.severity == "block" and not row.passed:
                reasons.setdefault(row.partition, []).append(f"{row.check_name}: {row.message}")
        return {partition: " ".join(sorted(lines)) for partition, lines in reasons.items()}


@dataclass(frozen=True)
class Findings:
    """All that some checks have found, but for which figures of a summary are above their limits."""

    summary: LimitedSummary
    verdicts: Callable[[_OffendingRows], Verdicts]


def judge(findings: Sequence[Findings]) -> list[Verdicts]:
    """The verdicts on each. A call costs about the same for one step as for many."""
    offending = rows_above([each.summary for each in findings])
    return [each.verdicts(rows) for each, rows in zip(findings, offending, strict=True)]


def input_findings(rules: Rules, profiles: Sequence[GapProfile]) -> Findings:
    """For a verdict of each active check before the fit, on each partition that the profiles cover.

    `profiles` must hold every day of a partition for its verdicts to count.
    Raises ConfigError for an expectation of the user's that cannot be built.
    """
    profiles = sorted(profiles, key=lambda profile: str(profile.day))
    partitions = _partitions(profiles)
    failures = _own_failures(rules, "before", [profile.measured for profile in profiles])
    patterns = [pattern for profile in profiles for pattern in profile.patterns]
    for alarm in ALARMS:
        if all(alarm in profile.searched for profile in profiles):
            failures[alarm] = [_Failure(found.partition, found.message) for found in patterns if found.kind == alarm]

    # A row for each partition's defects, then one for each of its variables' rates.
    defects = [defect for profile in profiles for defect in profile.defects]
    rates = _rates([count for profile in profiles for count in profile.counts], rules.checks.min_units)
    figures = pd.concat([_defect_counts(partitions, INPUT_INVARIANTS, defects), rates], ignore_index=True)
    active = rules.checks.active("before")
    invariants = [check for check in INPUT_INVARIANTS if check in active]
    thresholds = {each: getattr(rules.checks, each.key) for each in _THRESHOLDS if each.check in active}
    binding = {threshold.key: limit for threshold, limit in thresholds.items() if limit < 1}

    def verdicts(offending: _OffendingRows) -> Verdicts:
        counted = _defect_failures(partitions, {check: offending[check] for check in invariants}, defects)
        for threshold, limit in thresholds.items():
            counted.setdefault(threshold.check, [])
            if above := offending.get(threshold.key):
                counted[threshold.check] += _threshold_failures(threshold, limit, figures.loc[above])
        return Verdicts(_verdicts(rules, "before", partitions, counted | failures))

    return Findings(LimitedSummary(figures, dict.fromkeys(invariants, 0) | binding), verdicts)


def result_findings(rules: Rules, summaries: Sequence[FitSummary], audits: Sequence[ResultAudit]) -> Findings:
    """As `input_findings`, for the checks of the fits and of the rows about to be written."""
    summaries = sorted(summaries, key=lambda fit: str(fit.day))
    of_fits = _verdicts(rules, "fit", _partitions(summaries), _fit_failures(rules, summaries))

    audits = sorted(audits, key=lambda audit: str(audit.day))
    partitions = _partitions(audits)
    defects = [defect for audit in audits for defect in audit.defects]
    own = _own_failures(rules, "after", [audit.imputed for audit in audits])
    limits = {check: 0 for check in RESULT_INVARIANTS if check in rules.checks.active("after")}

    def verdicts(offending: _OffendingRows) -> Verdicts:
        failures = _defect_failures(partitions, offending, defects) | own
        return Verdicts(of_fits + _verdicts(rules, "after", partitions, failures))

    return Findings(LimitedSummary(_defect_counts(partitions, RESULT_INVARIANTS, defects), limits), verdicts)


def judge_record(rules: Rules, record: TrackRecord, last_days: Mapping[str, Day]) -> Verdicts:
    """For each of these partitions, the verdict on the `recent_record` up to its last day."""
    by_day = shortfalls(rules, record, list(set(last_days.values())))
    failures = [_Failure(key, found.sentence) for key, day in last_days.items() for found in by_day[day]]
    return Verdicts(_verdicts(rules, "later", list(last_days), {"track_record": failures}))


def _partitions(days: Iterable[GapProfile | FitSummary | ResultAudit]) -> list[str]:
    return list(dict.fromkeys(partition for day in days for partition in day.partitions))


def _verdicts(rules: Rules, stage: Stage, partitions: list[str], failures: _FailuresByCheck) -> list[Verdict]:
    verdicts = []
    for check, severity in rules.checks.active(stage).items():
        not_run = [_Failure(partition, _NOT_RUN) for partition in partitions]
        sentences: dict[str, list[str]] = {}
        for partition, sentence in dict.fromkeys(failures.get(check, not_run)):
            sentences.setdefault(partition, []).append(sentence)
        for partition in partitions:
            said = sentences.get(partition, [])
            more = [f"And {len(said) - _MOST_SENTENCES} more."] if len(said) > _MOST_SENTENCES else []
            message = " ".join(said[:_MOST_SENTENCES] + more) or None
            verdicts.append(Verdict(partition, check, stage, severity, passed=not said, message=message))
    return verdicts


def _defect_counts(partitions: list[str], checks: Sequence[str], defects: list[Defect]) -> pd.DataFrame:
    """A row for each partition, and a column for each check. A defect of any other check is our bug, and raises."""
    counts = {check: dict.fromkeys(partitions, 0) for check in checks}
    for defect in defects:
        counts[defect.check][defect.partition] += defect.count
    return pd.DataFrame({check: list(by_partition.values()) for check, by_partition in counts.items()})


def _defect_failures(partitions: list[str], offending: _OffendingRows, defects: list[Defect]) -> _FailuresByCheck:
    failures = {}
    for check, rows in offending.items():
        failed = {partitions[row] for row in rows}
        theirs = [defect for defect in defects if defect.check == check and defect.partition in failed]
        failures[check] = [_Failure(defect.partition, defect.sentence) for defect in theirs]
    return failures


def _threshold_failures(threshold: _Threshold, limit: float, above: pd.DataFrame) -> list[_Failure]:
    worst_first = above.sort_values(threshold.key, ascending=False, kind="stable")
    failures = []
    for partition, rows in worst_first.groupby("partition", sort=False):
        shares = [percent(share) for share in rows[threshold.key]]
        if threshold.key == "max_skipped":  # A skipped unit lacks every variable, so none is named.
            found = shares[0]
        else:
            found = listed([f"{share} in {name}" for share, name in zip(shares, rows["variable"], strict=True)])
        failures.append(_Failure(partition, f"{threshold.subject}: {found}; {threshold.key} allows {percent(limit)}."))
    return failures


def _rates(counts: list[VariableGaps], min_units: int) -> pd.DataFrame:
    """Each threshold's share, by partition and variable. NaN where there are too few units to speak of one."""
    totals: dict[tuple[str, str], np.ndarray] = {}
    for count in counts:
        key = (count.partition, count.variable)
        totals[key] = totals.get(key, 0) + np.array([count.units, count.gaps, count.skipped, count.out_of_range])
    units, gaps, skipped, out_of_range = np.array(list(totals.values()), dtype=float).reshape(-1, 4).T

    def share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
        return part / np.where(whole >= min_units, whole, np.nan)

    return pd.DataFrame(
        {
            "partition": np.array([partition for partition, _ in totals], dtype=object),
            "variable": np.array([variable for _, variable in totals], dtype=object),
            "max_invalid": share(out_of_range, units - skipped),
            "max_missing": share(gaps - skipped, units - skipped),
            "max_skipped": share(skipped, units),
        }
    )


def _convergence_fault(rules: Rules, fit: FitSummary) -> str | None:
    if not unsettled(rules, fit.converged, fit.rhat):
        return None
    return f"had not settled when it stopped (R-hat {fit.rhat:.2f}, {fit.ess:.0f} effective draws)"


def _accuracy_fault(rules: Rules, fit: FitSummary) -> str | None:
    if fit.cells >= FEWEST_SCORED_CELLS and fit.error_vs_simple > rules.checks.max_error_vs_simple:
        return f"has an error on held-out readings of {fit.error_vs_simple:.2f} times that of the simple rule"
    if fit.cells >= FEWEST_SCORED_CELLS and fit.relative_error > rules.checks.max_relative_error:
        return f"has an error on held-out readings of {fit.relative_error:.2f} times that of the plain mean"
    return None


def _coverage_fault(rules: Rules, fit: FitSummary) -> str | None:
    if fit.cells >= FEWEST_SCORED_CELLS and too_narrow(rules, fit.coverage, fit.cells):
        held = f"{percent(fit.coverage)} of {fit.cells:,} held-out readings"
        return f"has {percent(rules.level)} intervals that hold only {held}"
    return None


_FIT_CHECKS: dict[str, Callable[[Rules, FitSummary], str | None]] = {
    "converged": _convergence_fault,
    "accuracy": _accuracy_fault,
    "coverage": _coverage_fault,
}


def _suspect_failures(rules: Rules, summaries: Sequence[FitSummary]) -> list[_Failure]:
    """One slip among many sensors is no alarm, unless it would be out of spec if it were true."""
    # A fit answers for the units that it writes, and not for those in its window.
    own = [
        reading
        for fit in summaries
        for reading in fit.suspects
        if reading.partition in fit.partitions and (rules.hindsight or reading.unit_day == fit.day)
    ]
    failures = [
        _Failure(reading.partition, f"{in_words(reading)}. It was set aside: confirm that it is an error.")
        for reading in own
        if is_out_of_spec(reading)
    ]
    readings = sum((fit.readings for fit in summaries), Counter())
    limit = rules.checks.max_invalid
    for (partition, variable), count in Counter((reading.partition, reading.variable) for reading in own).items():
        total = readings[partition, variable]
        if count > max(1, limit * total):
            found = f"{count:,} of {total:,} readings of {variable} were set aside as gross errors"
            failures.append(_Failure(partition, f"{found}; max_invalid allows {percent(limit)}."))
    return failures


def _fit_failures(rules: Rules, summaries: Sequence[FitSummary]) -> _FailuresByCheck:
    failures = {"suspect_readings": _suspect_failures(rules, summaries)}
    for check, fault_of in _FIT_CHECKS.items():
        failures[check] = []
        for fit in summaries:
            if fault := fault_of(rules, fit):
                which = f"The fit of {fit.day}" if fit.day else "The fit"
                failures[check] += [_Failure(partition, f"{which} {fault}.") for partition in fit.partitions]
    return failures


def _own_failures(rules: Rules, stage: Stage, frames: Sequence[pd.DataFrame | None]) -> _FailuresByCheck:
    """The user's expectations, each run on each partition's rows. `frames` has the rows of each day."""
    active = rules.checks.active(stage)
    own = [expectation for expectation in rules.checks.expect if expectation.name in active]
    kept = [frame for frame in frames if frame is not None]
    if not own or len(kept) < len(frames):
        return {}
    parts: dict[str, list[pd.DataFrame]] = {}
    for frame in kept:
        for partition, rows in frame.groupby("_partition", sort=False):
            parts.setdefault(partition, []).append(rows)
    failures = {}
    for expectation in own:
        built = build_expectation(rules.step, expectation)
        reasons = {partition: failure_of(built, pd.concat(rows)) for partition, rows in parts.items()}
        failures[expectation.name] = [_Failure(partition, reason) for partition, reason in reasons.items() if reason]
    return failures

"""Turns profiles, fit summaries and audits into one verdict for each check and partition."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fabdata.config.checks import Stage
from fabdata.warehouse.quality_rows import VariableGaps, Verdict
from quality_checks.audit import ResultAudit
from quality_checks.expectations import build_expectation, failure_of, rows_above
from quality_checks.profile import Defect, GapProfile
from quality_checks.validation import FEWEST_SCORED_CELLS, FitSummary, too_narrow, unsettled
from quality_checks.window import Rules
from quality_checks.wording import listed, percent

_MOST_SENTENCES = 5

Failure = tuple[str, str, str]  # partition, check, sentence


@dataclass(frozen=True)
class Verdicts:
    rows: list[Verdict]

    @property
    def blocked(self) -> dict[str, str]:
        """Why each partition that must be withheld is."""
        reasons: dict[str, list[str]] = {}
        for row in self.rows:
            if row.severity == "block" and not row.passed:
                reasons.setdefault(row.partition, []).append(f"{row.check_name}: {row.message}")
        return {partition: " ".join(sorted(lines)) for partition, lines in reasons.items()}


def judge_inputs(rules: Rules, profiles: Sequence[GapProfile]) -> Verdicts:
    """The checks before the fit. `profiles` holds every day of each partition, and is best long."""
    profiles = sorted(profiles, key=lambda profile: str(profile.day))
    partitions = _partitions(profiles)
    failures = _input_failures(rules, partitions, profiles)
    failures += [(found.partition, found.kind, found.message) for profile in profiles for found in profile.patterns]
    failures += _own_failures(rules, "before", [profile.measured for profile in profiles])
    return Verdicts(_verdicts(rules, "before", partitions, failures))


def judge_results(rules: Rules, summaries: Sequence[FitSummary], audits: Sequence[ResultAudit]) -> Verdicts:
    """The checks of the fit and of the rows about to be written."""
    summaries, audits = sorted(summaries, key=lambda fit: str(fit.day)), sorted(audits, key=lambda day: str(day.day))
    of_fits = [(key, *failure) for fit in summaries for failure in _fit_failures(rules, fit) for key in fit.partitions]
    partitions, defects = _partitions(audits), [defect for audit in audits for defect in audit.defects]
    checks = [
        name for name in ("measured_unchanged", "estimates_valid", "gaps_accounted") if name in rules.checks.active()
    ]
    offending = rows_above(_defect_counts(partitions, checks, defects), dict.fromkeys(checks, 0))
    failures = _defect_failures(partitions, offending, defects)
    failures += _own_failures(rules, "after", [audit.imputed for audit in audits])
    return Verdicts(
        _verdicts(rules, "fit", _partitions(summaries), of_fits) + _verdicts(rules, "after", partitions, failures)
    )


def _partitions(days: Iterable[GapProfile | FitSummary | ResultAudit]) -> list[str]:
    return list(dict.fromkeys(partition for day in days for partition in day.partitions))


def _verdicts(rules: Rules, stage: Stage, partitions: list[str], failures: list[Failure]) -> list[Verdict]:
    sentences: dict[tuple[str, str], dict[str, None]] = {}
    for partition, check, sentence in failures:
        sentences.setdefault((partition, check), {})[sentence] = None
    verdicts = []
    for check, severity in rules.checks.active(stage).items():
        for partition in partitions:
            said = list(sentences.get((partition, check), ()))
            more = [f"And {len(said) - _MOST_SENTENCES} more."] if len(said) > _MOST_SENTENCES else []
            message = " ".join(said[:_MOST_SENTENCES] + more) or None
            verdicts.append(Verdict(partition, check, stage, severity, not said, message))
    return verdicts


def _defect_counts(partitions: list[str], checks: Sequence[str], defects: list[Defect]) -> pd.DataFrame:
    counts = {check: dict.fromkeys(partitions, 0) for check in checks}
    for defect in defects:
        if defect.check in counts:
            counts[defect.check][defect.partition] += defect.count
    return pd.DataFrame({check: list(by_partition.values()) for check, by_partition in counts.items()})


def _defect_failures(partitions: list[str], offending: dict[str, list[int]], defects: list[Defect]) -> list[Failure]:
    failed = {(partitions[row], check) for check, rows in offending.items() for row in rows}
    return [
        (found.partition, found.check, found.example + (f" ({found.count:,} such cases)." if found.count > 1 else "."))
        for found in defects
        if (found.partition, found.check) in failed
    ]


def _input_failures(rules: Rules, partitions: list[str], profiles: Sequence[GapProfile]) -> list[Failure]:
    """One suite on one summary: a row for each partition's defects, then one for each of its variables' rates."""
    checks, active = rules.checks, rules.checks.active("before")
    defects = [defect for profile in profiles for defect in profile.defects]
    structure = [name for name in ("columns", "keys") if name in active]
    rates = _rates([count for profile in profiles for count in profile.counts], checks.min_units)
    limits = {
        "max_invalid": ("ranges", "Invalid or censored readings"),
        "max_missing": ("missing_rate", "Gaps among the units that were not skipped"),
        "max_skipped": ("missing_rate", "Skipped units"),
    }
    limits = {key: use for key, use in limits.items() if use[0] in active and getattr(checks, key) < 1}
    counts = _defect_counts(partitions, structure, defects).reindex(range(len(partitions)))
    summary = pd.concat([counts, rates], ignore_index=True)
    offending = rows_above(summary, dict.fromkeys(structure, 0) | {key: getattr(checks, key) for key in limits})

    failures = _defect_failures(partitions, {name: offending[name] for name in structure}, defects)
    for key, (check, what) in limits.items():
        worst_first = summary.loc[offending[key]].sort_values(key, ascending=False, kind="stable")
        cases: dict[str, list[str]] = {}
        for partition, variable, share in zip(
            *(worst_first[name] for name in ("partition", "variable", key)), strict=True
        ):
            cases.setdefault(partition, []).append(f"{percent(share)} in {variable}")
        for partition, shares in cases.items():
            found = shares[0].split()[0] if key == "max_skipped" else listed(shares)
            failures.append((partition, check, f"{what}: {found}; {key} allows {percent(getattr(checks, key))}."))
    return failures


def _rates(counts: list[VariableGaps], min_units: int) -> pd.DataFrame:
    """Each threshold's share, by partition and variable. NaN where there are too few units to speak of one."""
    totals: dict[tuple[str, str], list[int]] = {}
    for count in counts:
        before = totals.get((count.partition, count.variable), (0, 0, 0, 0))
        new = count.units, count.gaps, count.skipped, count.out_of_range
        totals[count.partition, count.variable] = [one + other for one, other in zip(before, new, strict=True)]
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


def _fit_failures(rules: Rules, fit: FitSummary) -> list[tuple[str, str]]:
    which, failures = f"The fit of {fit.day}" if fit.day else "The fit", []
    if unsettled(rules, fit.converged, fit.rhat):
        figures = f"R-hat {fit.rhat:.2f}, {fit.ess:.0f} effective draws"
        failures.append(("converged", f"{which} had not settled when it stopped ({figures})."))
    if fit.cells < FEWEST_SCORED_CELLS:
        return failures
    if fit.relative_error > rules.checks.max_relative_error:
        error = f"{fit.relative_error:.2f} times that of the plain mean"
        failures.append(("accuracy", f"{which} has an error on held-out readings of {error}."))
    if too_narrow(rules, fit.coverage, fit.cells):
        held = f"{percent(fit.coverage)} of {fit.cells:,} held-out readings"
        failures.append(("coverage", f"{which} has {percent(rules.level)} intervals that hold only {held}."))
    return failures


def _own_failures(rules: Rules, stage: Stage, frames: list[pd.DataFrame | None]) -> list[Failure]:
    own = [expectation for expectation in rules.checks.expect if expectation.name in rules.checks.active(stage)]
    if not own or not frames:
        return []
    built = {expectation.name: build_expectation(rules.step, expectation) for expectation in own}
    by_partition: dict[str, list[pd.DataFrame]] = {}
    for frame in (frame for frame in frames if frame is not None):
        for partition, rows in frame.groupby("_partition", sort=False):
            by_partition.setdefault(partition, []).append(rows)
    return [
        (partition, name, failure)
        for partition, parts in by_partition.items()
        for name, expectation in built.items()
        if (failure := failure_of(expectation, pd.concat(parts)))
    ]

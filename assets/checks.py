"""Shows the verdicts that the warehouse holds as Dagster checks.

They are reported as evaluations, because an `AssetCheckResult` cannot name its partition.
"""

from collections.abc import Iterator, Mapping, Sequence

import dagster as dg

from assets.check_specs import ShownCheck, are_partitioned, shown_checks
from assets.keys import PlantNames, to_dagster_key
from assets.workarounds import check_targets
from fabdata.config import Config
from fabdata.loading import LoadReport
from fabdata.names import counted
from fabdata.sql import Connection
from fabdata.warehouse.quality_rows import Verdict
from fabdata.warehouse.rejects import reject_counts

_MOST_FINDINGS = 20


def source_check_results(
    con: Connection, config: Config, names: PlantNames, loaded: LoadReport
) -> Iterator[dg.AssetCheckEvaluation]:
    """A result for each of `source_check_specs`, after this load."""
    for name in config.sources:
        refused = [refusal.message for refusal in loaded.refused if refusal.source == name]
        yield _result(names.asset("raw", name), "files_accepted", refused, dg.AssetCheckSeverity.ERROR)
    rejects = reject_counts(con, config)
    for name, step in config.steps.items():
        if step.units_from:
            unmatched = [
                f"No unit of {step.units_from} matches {counted(count.rows, 'row')}; see the table quality.rejects."
                for count in rejects
                if (count.step, count.reason) == (name, "unmatched")
            ]
            yield _result(names.asset("measured", name), "readings_matched", unmatched, dg.AssetCheckSeverity.WARN)


def step_check_results(
    context: dg.AssetExecutionContext, config: Config, names: PlantNames, step: str, verdicts: Sequence[Verdict]
) -> Iterator[dg.AssetCheckEvaluation]:
    """The selected checks' results, from these verdicts. Report the materializations first, as a result names one.

    A check that judged nothing has not passed, and has no result.
    """
    wanted = context.selected_asset_check_keys
    by_asset: dict[dg.AssetKey, list[ShownCheck]] = {}
    for check in shown_checks(config, names, step):
        if check.key in wanted:
            by_asset.setdefault(check.key.asset_key, []).append(check)
    for asset, checks in by_asset.items():
        if are_partitioned(config):
            yield from _by_partition(context.instance, asset, checks, verdicts)
        else:
            yield from _over_lots(checks, verdicts)


def _by_partition(
    instance: dg.DagsterInstance, asset: dg.AssetKey, checks: Sequence[ShownCheck], verdicts: Sequence[Verdict]
) -> Iterator[dg.AssetCheckEvaluation]:
    judged = [(check, _verdicts_by_partition(check, verdicts)) for check in checks]
    targets = check_targets(instance, asset, {partition for _, found in judged for partition in found})
    for check, found in judged:
        for partition, of_partition in found.items():
            findings = _findings(check, of_partition)
            yield dg.AssetCheckEvaluation(
                asset_key=asset,
                check_name=check.key.name,
                passed=not findings,
                severity=_level(check, of_partition),
                metadata=_shown(findings),
                partition=partition,
                target_materialization_data=targets.get(partition),
            )


def _over_lots(checks: Sequence[ShownCheck], verdicts: Sequence[Verdict]) -> Iterator[dg.AssetCheckEvaluation]:
    for check in checks:
        if judged := [verdict for verdict in verdicts if verdict.check_name in check.severities]:
            counts = {
                "partitions judged": len({verdict.partition for verdict in judged}),
                "partitions failing": len({verdict.partition for verdict in judged if not verdict.passed}),
            }
            yield _result(check.key.asset_key, check.key.name, _findings(check, judged), _level(check, judged), counts)


def _verdicts_by_partition(check: ShownCheck, verdicts: Sequence[Verdict]) -> dict[str, list[Verdict]]:
    found: dict[str, list[Verdict]] = {}
    for verdict in verdicts:
        if verdict.check_name in check.severities:
            found.setdefault(to_dagster_key(verdict.partition), []).append(verdict)
    return found


def _level(check: ShownCheck, verdicts: Sequence[Verdict]) -> dg.AssetCheckSeverity:
    """The gravest among those that failed, or else among all."""
    deciding = [verdict for verdict in verdicts if not verdict.passed] or verdicts
    blocks = any(check.severities[verdict.check_name] == "block" for verdict in deciding)
    return dg.AssetCheckSeverity.ERROR if blocks else dg.AssetCheckSeverity.WARN


def _findings(check: ShownCheck, verdicts: Sequence[Verdict]) -> list[str]:
    def named(verdict: Verdict) -> str:
        return "" if verdict.check_name == check.key.name else f"{verdict.check_name}: "

    return [f"{verdict.partition}: {named(verdict)}{verdict.message}" for verdict in verdicts if not verdict.passed]


def _shown(findings: Sequence[str]) -> dict[str, dg.MetadataValue]:
    return {"findings": dg.MetadataValue.text("\n".join(findings[-_MOST_FINDINGS:]))} if findings else {}


def selected(
    context: dg.AssetExecutionContext, results: list[dg.AssetCheckEvaluation]
) -> list[dg.AssetCheckEvaluation]:
    """Those of the results that this run was asked for."""
    wanted = context.selected_asset_check_keys
    return [result for result in results if result.asset_check_key in wanted]


def _result(
    asset: dg.AssetKey,
    name: str,
    findings: list[str],
    level: dg.AssetCheckSeverity,
    counts: Mapping[str, int] | None = None,
) -> dg.AssetCheckEvaluation:
    return dg.AssetCheckEvaluation(
        passed=not findings,
        asset_key=asset,
        check_name=name,
        severity=level,
        metadata={**_shown(findings), **(counts or {})},
    )

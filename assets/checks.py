"""Shows the verdicts that the warehouse holds as Dagster checks.

They are reported as evaluations, because an `AssetCheckResult` cannot name its partition.
"""

from collections.abc import Iterator, Mapping, Sequence

import dagster as dg

from assets.check_specs import ASSET_OF_STAGE, are_partitioned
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
    checks = config.checks.for_step(step)
    by_check: dict[str, list[Verdict]] = {}
    for verdict in verdicts:
        by_check.setdefault(verdict.check_name, []).append(verdict)
    for stage, asset in ASSET_OF_STAGE.items():
        key = names.asset(asset, step)
        levels = {
            name: dg.AssetCheckSeverity.ERROR if severity == "block" else dg.AssetCheckSeverity.WARN
            for name, severity in checks.active(stage).items()
            if name in by_check and dg.AssetCheckKey(key, name) in wanted
        }
        if are_partitioned(config):
            judged = [verdict for name in levels for verdict in by_check[name]]
            yield from _by_partition(context.instance, key, judged, levels)
        else:
            yield from (_over_lots(key, by_check[name], level) for name, level in levels.items())


def _by_partition(
    instance: dg.DagsterInstance,
    asset: dg.AssetKey,
    verdicts: Sequence[Verdict],
    levels: Mapping[str, dg.AssetCheckSeverity],
) -> Iterator[dg.AssetCheckEvaluation]:
    targets = check_targets(instance, asset, {to_dagster_key(verdict.partition) for verdict in verdicts})
    for verdict in verdicts:
        partition = to_dagster_key(verdict.partition)
        yield dg.AssetCheckEvaluation(
            asset_key=asset,
            check_name=verdict.check_name,
            passed=verdict.passed,
            severity=levels[verdict.check_name],
            metadata=_shown([] if verdict.passed else [_finding(verdict)]),
            partition=partition,
            target_materialization_data=targets.get(partition),
        )


def _over_lots(
    asset: dg.AssetKey, verdicts: Sequence[Verdict], level: dg.AssetCheckSeverity
) -> dg.AssetCheckEvaluation:
    findings = [_finding(verdict) for verdict in verdicts if not verdict.passed]
    counts = {"partitions judged": len(verdicts), "partitions failing": len(findings)}
    return _result(asset, verdicts[0].check_name, findings, level, counts)


def _finding(verdict: Verdict) -> str:
    return f"{verdict.partition}: {verdict.message}"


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

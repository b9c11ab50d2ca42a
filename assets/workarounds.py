"""What a run must tell Dagster, and its public API has no words for. docs/architecture.md gives the reasons."""

from collections.abc import Collection, Iterable

import dagster as dg
from dagster._core.definitions.asset_checks.asset_check_evaluation import AssetCheckEvaluationTargetMaterializationData
from dagster._core.events import AssetMaterializationPlannedData

FINDS_ITS_PARTITIONS = {"dagster/defer_asset_events": "true"}
"""The tag with which Dagster leaves a run's asset events to its ops.

Without it, a run that names no partition records a plan for every asset and check, which none of its results match.
"""
_PAGE = 500


def reports_its_own_events(context: dg.AssetExecutionContext) -> bool:
    """Whether the run has the tag `FINDS_ITS_PARTITIONS`, so that a result records no materialization."""
    return FINDS_ITS_PARTITIONS.items() <= context.run.tags.items()


def name_partitions(context: dg.AssetExecutionContext, asset: dg.AssetKey, partitions: Iterable[str]) -> None:
    """Records that this run means to write these partitions, as a run launched for them does at its start.

    Dagster shows a partition as failed only if a run that failed had named it.
    """
    for partition in partitions:
        planned = AssetMaterializationPlannedData(asset, partition)
        event = dg.DagsterEvent.build_asset_materialization_planned_event(
            context.job_name, context.op_def.name, planned
        )
        context.instance.report_dagster_event(event, context.run.run_id)


def check_targets(
    instance: dg.DagsterInstance, asset: dg.AssetKey, partitions: Collection[str]
) -> dict[str, AssetCheckEvaluationTargetMaterializationData]:
    """The newest materialization of each of these partitions that has one.

    Dagster takes a check's result for outdated unless it points to that, and fills it in only for a single partition.
    """
    targets: dict[str, AssetCheckEvaluationTargetMaterializationData] = {}
    waiting = list(partitions)
    while waiting:
        asked, waiting = waiting[:_PAGE], waiting[_PAGE:]
        page = instance.fetch_materializations(dg.AssetRecordsFilter(asset, asset_partitions=asked), limit=len(asked))
        for record in reversed(page.records):
            targets[str(record.partition_key)] = AssetCheckEvaluationTargetMaterializationData(
                storage_id=record.storage_id, run_id=record.run_id, timestamp=record.timestamp
            )
        if len(page.records) == len(asked):
            waiting += [partition for partition in asked if partition not in targets]
    return targets

"""Tells Dagster how a step's work ended: its materializations, its checks, and the partitions that were withheld."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dagster as dg

from assets import checks, metadata
from assets.computation import Computation, StepOutcome
from assets.keys import STAGES, PlantNames, to_dagster_key
from assets.partitions import partitions_of_run
from assets.workarounds import name_partitions
from fabdata.names import counted
from fabdata.warehouse.model_tables import PartitionRecord
from fabdata.warehouse.overview import verdicts_by_step

_MOST_REASONS = 20
_MOST_STEPS_IN_DETAIL = 20
"""Charts and full column lineage cost a step a good part of a fit, so a larger run leaves them out."""

_ByPartition = dict[str, dict[str, Any]]


def report_step(
    context: dg.AssetExecutionContext,
    names: PlantNames,
    computation: Computation,
    outcome: StepOutcome,
    partitions: dg.PartitionsDefinition,
) -> Iterator[Any]:
    """Yields the op's results. Then raises the step's error, or a Failure if a partition was withheld."""
    if outcome.error:
        raise outcome.error
    step = outcome.step
    selected = {stage: key for stage in STAGES if (key := names.asset(stage, step)) in context.selected_asset_keys}
    is_named = partitions_of_run(context) is not None
    missed = [] if is_named else _missed(context.instance, max(selected.values()), partitions, outcome)
    done = [*missed, *(record for record in outcome.records if record.status == "done")]
    withheld = {record.partition: record.message for record in outcome.records if record.status != "done"}
    described = _describe(computation, names, outcome, done)

    for stage, key in selected.items():
        if is_named and not withheld:
            yield _result_for_all(context, key, described[stage])
            continue
        # A result stands for all of the run's partitions, so otherwise each needs an event of its own.
        if not withheld and _is_awaited(context, key):
            yield dg.MaterializeResult(asset_key=key)
        for partition, about in described[stage].items():
            yield dg.AssetMaterialization(key, partition=partition, metadata=about)
        if not is_named:
            name_partitions(context, key, map(to_dagster_key, withheld))

    verdicts = outcome.verdicts
    if missed:
        with computation.warehouse.read() as con:
            verdicts = verdicts_by_step(con, {step: [*(record.partition for record in done), *withheld]})[step]
    yield from checks.step_check_results(context, computation.config, names, step, verdicts)
    if withheld:
        lines = [f"{partition}: {reason}" for partition, reason in withheld.items()][:_MOST_REASONS]
        summary = f"Withheld {counted(len(withheld), 'partition')} of {step}."
        raise dg.Failure("\n".join([summary, *lines]), allow_retries=False)


def _missed(
    instance: dg.DagsterInstance, asset: dg.AssetKey, partitions: dg.PartitionsDefinition, outcome: StepOutcome
) -> list[PartitionRecord]:
    """Done before this run, yet shown as missing or failed: a run was killed after a write, or its history deleted."""
    state = outcome.state
    attempted = {record.partition for record in outcome.records}
    done = [key for key in state.plan.partitions if key not in attempted and state.state_of(key).status == "done"]
    if not done:
        return []
    shown = instance.get_status_by_partition(asset, [to_dagster_key(key) for key in done], partitions) or {}
    return [
        state.stored[key] for key in done if not (status := shown.get(to_dagster_key(key))) or status.name == "FAILED"
    ]


def _describe(
    computation: Computation, names: PlantNames, outcome: StepOutcome, done: Sequence[PartitionRecord]
) -> dict[str, _ByPartition]:
    """By stage, each partition's metadata."""
    described: dict[str, _ByPartition] = {stage: {} for stage in STAGES}
    if not done:
        return described
    for record in done:
        for stage, figures in metadata.figures(record).items():
            described[stage][to_dagster_key(record.partition)] = dict(figures)
    config = computation.config
    brief = computation.steps_in_run > _MOST_STEPS_IN_DETAIL
    columns = metadata.result_columns(outcome.tables, config, names, outcome.step, brief)
    plots = {} if brief else metadata.plots(config, computation.warehouse, outcome.step)
    for stage in STAGES:  # The UI takes these from the newest event, so only that one carries them.
        described[stage][to_dagster_key(done[-1].partition)] |= columns[stage] | plots.get(stage, {})
    return described


def _result_for_all(
    context: dg.AssetExecutionContext, asset: dg.AssetKey, described: Mapping[str, dict[str, Any]]
) -> dg.MaterializeResult:
    for partition, about in described.items():
        context.add_asset_metadata(about, asset_key=asset, partition_key=partition)
    return dg.MaterializeResult(asset_key=asset)


def _is_awaited(context: dg.AssetExecutionContext, asset: dg.AssetKey) -> bool:
    """Whether another op of the run waits for the asset's result.

    In a run with no partitions, a result is recorded with none, and outdates the asset's earlier checks.
    """
    node = context.job_def.graph.node_named(context.op_def.name)
    output = context.assets_def.get_output_name_for_asset_key(asset)
    waiting = context.job_def.dependency_structure.output_to_downstream_inputs_for_node(node.name)
    return any(awaited.output_name == output for awaited in waiting)

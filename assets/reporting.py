"""Tells Dagster how a step's work ended: its materializations, its checks, and the partitions that were withheld."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dagster as dg

from assets import checks, metadata
from assets.computation import Computation, StepOutcome
from assets.keys import STAGES, PlantNames, to_dagster_key
from assets.partitions import partitions_of_run
from assets.runs import is_awaited
from assets.workarounds import name_partitions, reports_its_own_events
from fabdata.names import counted
from fabdata.warehouse.model_tables import PartitionRecord
from fabdata.warehouse.overview import verdicts_by_step

_MOST_REASONS = 20
_MOST_MISSED = 400
"""How many partitions a run tells Dagster of besides its own, so that no night is long for a deleted history."""

_ByPartition = dict[str, dict[str, Any]]
_NOTHING: Mapping[str, _ByPartition] = {stage: {} for stage in STAGES}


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
    is_named = partitions_of_run(context) is not None and not reports_its_own_events(context)
    missed = [] if is_named else _missed(context.instance, max(selected.values()), partitions, outcome)
    missed = missed[-max(1, _MOST_MISSED // computation.steps_in_run) :]
    done = [*missed, *(record for record in outcome.records if record.status == "done")]
    withheld = {record.partition: record.message for record in outcome.records if record.status != "done"}
    written = [to_dagster_key(record.partition) for record in done]
    if is_named and not withheld:  # The order in which Dagster records the partitions of a result.
        written = list(partitions.subset_with_partition_keys(written).get_partition_keys())
    described = _describe(computation, names, outcome, done, newest=written[-1]) if done else _NOTHING

    for stage, key in selected.items():
        if is_named and not withheld:
            yield _result_for_all(context, key, described[stage])
            continue
        # A result stands for all of the run's partitions, so otherwise each needs an event of its own.
        if not withheld and is_awaited(context, key):  # Recorded with no partition, which outdates earlier checks.
            yield dg.MaterializeResult(asset_key=key)
        for partition, about in described[stage].items():
            yield dg.AssetMaterialization(key, partition=partition, metadata=about)
        if not is_named:
            name_partitions(context, key, map(to_dagster_key, withheld))

    verdicts = outcome.verdicts
    if missed and not metadata.is_brief(computation.steps_in_run):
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
    computation: Computation, names: PlantNames, outcome: StepOutcome, done: Sequence[PartitionRecord], newest: str
) -> dict[str, _ByPartition]:
    """By stage, each partition's metadata."""
    described: dict[str, _ByPartition] = {stage: {} for stage in STAGES}
    for record in done:
        for stage, figures in metadata.figures(record).items():
            described[stage][to_dagster_key(record.partition)] = dict(figures)
    config = computation.config
    brief = metadata.is_brief(computation.steps_in_run)
    columns = metadata.result_columns(outcome.tables, config, names, outcome.step, brief)
    plots = {} if brief else metadata.plots(config, computation.warehouse, outcome.step)
    for stage in STAGES:  # The UI takes these from the newest event, so only that one carries them.
        described[stage][newest] |= columns.get(stage, {}) | plots.get(stage, {})
    return described


def _result_for_all(
    context: dg.AssetExecutionContext, asset: dg.AssetKey, described: Mapping[str, dict[str, Any]]
) -> dg.MaterializeResult:
    for partition, about in described.items():
        context.add_asset_metadata(about, asset_key=asset, partition_key=partition)
    return dg.MaterializeResult(asset_key=asset)

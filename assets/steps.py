"""A step's partitioned assets: missingness, model, imputed and uncertainty."""

import datetime as dt
from collections.abc import Collection, Generator, Iterator, Sequence
from typing import Any

import dagster as dg

from assets import checks, metadata
from assets.event_log import event_log_kept_open
from assets.keys import as_markdown, asset_key, dagster_name, kinds_of, to_dagster_key
from assets.pace import Pace
from assets.partitions import partitions_of, partitions_of_run
from assets.resources import Request, RunListener
from assets.runs import not_shown_as_done, show_as_failed, taking_turn
from fabdata.config import Config
from fabdata.measured.inputs import ensure_measured
from fabdata.names import counted, in_natural_order
from fabdata.planning.plan import StepPlan
from fabdata.planning.staleness import StepState, step_state
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.model_tables import PartitionRecord, stored_partitions
from fabdata.warehouse.snapshot import publish_results

STAGES = ("missingness", "model", "imputed", "uncertainty")
_MOST_REASONS = 20


def step_assets(config: Config, step: str) -> dg.AssetsDefinition:
    """One operation makes all four, whichever are selected, because a partition is written in one transaction."""

    @dg.multi_asset(
        name=_operation_name(step),
        specs=_specs(config, step),
        check_specs=checks.step_check_specs(config, step),
        can_subset=True,
        op_tags={"dagster/priority": -config.step_order.index(step)},  # In the process's order, not the alphabet's.
        backfill_policy=dg.BackfillPolicy.single_run(),
    )
    def impute(context: dg.AssetExecutionContext, request: Request, listener: dg.ResourceParam[RunListener]) -> Any:
        warehouse = Warehouse.of(config)
        with taking_turn(context, warehouse, listener), event_log_kept_open(context.instance):
            yield from _bring_up_to_date(context, config, warehouse, step, request, listener)

    return impute


def _operation_name(step: str) -> str:
    return f"impute_{dagster_name(step)}"


def _specs(config: Config, step: str) -> list[dg.AssetSpec]:
    def spec(stage: str, table: str, deps: list[dg.AssetKey], description: str, **more: object) -> dg.AssetSpec:
        return dg.AssetSpec(
            asset_key(stage, step),
            deps=deps,
            description=description,
            group_name=dagster_name(step),
            kinds=kinds_of(stage),
            metadata={"dagster/table_name": table, **more},
            partitions_def=partitions_of(config),
            skippable=True,
        )

    measured, missingness, model = (asset_key(stage, step) for stage in ("measured", "missingness", "model"))
    predictors = [asset_key("measured", other) for other in config.steps[step].after]
    name = as_markdown(step)
    return [
        spec("missingness", "quality.missingness", [measured], f"One row per variable of {name}: its gaps, by kind."),
        spec(
            "model", "models.fits", [missingness, *predictors], f"One row per fit of {name}{_fits_see(config, step)}."
        ),
        spec("imputed", f"imputed.{step}", [model], f"One row per unit of {name}, with its gaps filled and marked."),
        spec(
            "uncertainty",
            f"uncertainty.{step}",
            [model],
            f"One row per gap in {name}: its estimate, its interval, and why the reading is missing.",
            **metadata.uncertainty_schema(config, step),
        ),
    ]


def _fits_see(config: Config, step: str) -> str:
    model = config.model_for(step)
    if not config.steps[step].estimate:
        return ", of which there are none: the step has `estimate = false`"
    if model.hindsight:
        return ", of which there is one, over all units"
    reach = f", and older measured ones until it has {model.readings_wanted:,}" if model.readings_wanted else ""
    return f", which sees a day's units and the {model.window:,} before them{reach}"


def _bring_up_to_date(
    context: dg.AssetExecutionContext,
    config: Config,
    warehouse: Warehouse,
    step: str,
    request: Request,
    listener: RunListener,
) -> Iterator[dg.AssetMaterialization | dg.AssetCheckEvaluation]:
    named = partitions_of_run(context)
    if not context.selected_asset_keys:  # "Execute" on a check.
        yield from _check_results(context, config, warehouse, step, named or ())
        return
    if named is not None:
        ensure_measured(config, warehouse)
    with warehouse.read() as con:
        state = step_state(con, config, step)
    due = state.to_compute(request.selection(named))
    records = _settled_records(context, config, state, named, due)
    yield from _materializations(context, config, warehouse, step, records, with_plots=not due)
    records += yield from _compute(context, config, warehouse, state.plan, due, listener)
    if _is_last_of_run(context, config, step):
        publish_results(config, warehouse)

    yield from _check_results(context, config, warehouse, step, {record.partition for record in records})
    if reasons := {record.partition: record.message for record in records if record.status != "done"}:
        if named is None:
            show_as_failed(context.instance, sorted(context.selected_asset_keys), partitions_of(config), reasons)
        lines = [f"{key}: {reason}" for key, reason in reasons.items()][:_MOST_REASONS]
        raise dg.Failure("\n".join([f"Withheld {counted(len(reasons), 'partition')} of {step}.", *lines]))


def _settled_records(
    context: dg.AssetExecutionContext, config: Config, state: StepState, named: list[str] | None, due: Collection[str]
) -> list[PartitionRecord]:
    """The partitions that need no work, and that Dagster must hear of all the same.

    A backfill waits for every partition that it named. Any other run tells of those that Dagster has missed, because
    a run was killed just after a write or its history was deleted.
    """
    planned = state.plan.partitions
    if named is None:
        done = [key for key in planned if state.state_of(key).status == "done" and key not in due]
        missed = not_shown_as_done(context.instance, max(context.selected_asset_keys), partitions_of(config), done)
        return [state.stored[key] for key in missed]
    now = dt.datetime.now(dt.UTC)
    up_to_date = [state.stored[key] for key in named if key in planned and key not in due]
    without_units = [PartitionRecord(key, "done", "", "", 0, now) for key in named if key not in planned]
    return up_to_date + without_units


def _is_last_of_run(context: dg.AssetExecutionContext, config: Config, step: str) -> bool:
    """The snapshot holds every step, so a run writes it once. Steps run in the order of the process."""
    operations = context.run.step_keys_to_execute or [node.name for node in context.job_def.nodes]
    later = config.step_order[config.step_order.index(step) + 1 :]
    return not any(_operation_name(other) in operations for other in later)


def _check_results(
    context: dg.AssetExecutionContext, config: Config, warehouse: Warehouse, step: str, partitions: Collection[str]
) -> list[dg.AssetCheckEvaluation]:
    """The stored verdicts on these partitions or, with none, on the last one."""
    with warehouse.read() as con:
        judged = partitions or in_natural_order(stored_partitions(con, step))[-1:]
        return checks.selected(context, list(checks.step_check_results(con, config, step, judged)))


def _compute(
    context: dg.AssetExecutionContext,
    config: Config,
    warehouse: Warehouse,
    plan: StepPlan,
    due: Sequence[str],
    listener: RunListener,
) -> Generator[dg.AssetMaterialization, None, list[PartitionRecord]]:
    from fabfit.plant_run import BatchWritten, StepWork, compute_steps  # Not needed to load the definitions.

    records: list[PartitionRecord] = []
    pace = Pace(len(plan.days_of(due)))
    listener.step_began(plan.step)
    for event in compute_steps(config, warehouse, [StepWork(plan, due)]):
        if isinstance(event, BatchWritten):
            if event.errors:
                raise event.errors[plan.step]
            written = event.records.get(plan.step, [])
            records += written
            yield from _materializations(context, config, warehouse, plan.step, written, bool(event.ended))
            context.log.info(f"{len(records):,} of {counted(len(due), 'partition')} written{pace.time_left()}.")
        else:
            pace.fit_ended()
            listener.fit_ended(plan.step)
            if event.traceback:
                context.log.error(f"The fit of {event.day or plan.step} failed.\n{event.traceback}")
    listener.step_ended(plan.step, records)
    return records


def _materializations(
    context: dg.AssetExecutionContext,
    config: Config,
    warehouse: Warehouse,
    step: str,
    records: Sequence[PartitionRecord],
    with_plots: bool,
) -> Iterator[dg.AssetMaterialization]:
    """An event for each partition, since an output would stand for the run's whole range, failed ones included."""
    done = [record for record in records if record.status == "done"]
    if not done:
        return
    with warehouse.read() as con:
        columns = metadata.result_columns(con, config, step)
    plots = metadata.plots(config, warehouse, step) if with_plots else {}
    for record in done:
        for stage, figures in metadata.figures(record).items():
            if asset_key(stage, step) in context.selected_asset_keys:
                # The UI takes these from the newest event, so only that one carries them.
                latest = columns[stage] | plots.get(stage, {}) if record is done[-1] else {}
                key = to_dagster_key(record.partition)
                yield dg.AssetMaterialization(asset_key(stage, step), partition=key, metadata=figures | latest)

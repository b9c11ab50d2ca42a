"""A step's partitioned assets: missingness, model, imputed and uncertainty."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from assets import checks, metadata
from assets.computation import Computation, RunScope
from assets.keys import STAGES, PlantNames, as_markdown
from assets.partitions import partitions_of, partitions_of_run
from assets.reporting import report_step
from assets.runs import first_turn, is_ours_alone, running_op
from fabdata.config import Config
from fabdata.warehouse.overview import newest_partition, verdicts_by_step


def step_assets(config: Config, names: PlantNames) -> list[dg.AssetsDefinition]:
    """An op for each step, so that a step that fails holds up only what is downstream of it."""
    partitions = partitions_of(config, names)
    return [_step_op(config, names, step, partitions, place) for place, step in enumerate(config.step_order)]


def _step_op(
    config: Config, names: PlantNames, step: str, partitions: dg.PartitionsDefinition, place: int
) -> dg.AssetsDefinition:
    """It makes all four assets, whichever are selected, because a partition is written in one transaction."""

    @dg.multi_asset(
        name=names.step_op(step),
        specs=_specs(config, names, step, partitions),
        check_specs=checks.step_check_specs(config, names, step, partitions),
        can_subset=True,
        required_resource_keys={names.request},
        op_tags={"dagster/priority": -place},  # In the process's order, not the alphabet's.
        backfill_policy=dg.BackfillPolicy.single_run(),
    )
    def impute(context: dg.AssetExecutionContext) -> Any:
        with running_op(context, names) as computation:
            if not context.selected_asset_keys:
                yield from _stored_checks(context, names, computation, step)
                return
            outcome = computation.finish(step, lambda: _scope(context, config, names, step), context.log)
            yield from report_step(context, names, computation, outcome, partitions)

    return impute


def _specs(config: Config, names: PlantNames, step: str, partitions: dg.PartitionsDefinition) -> list[dg.AssetSpec]:
    def spec(stage: str, table: str, deps: list[dg.AssetKey], description: str, **more: object) -> dg.AssetSpec:
        return dg.AssetSpec(
            names.asset(stage, step),
            deps=deps,
            description=description,
            group_name=names.group(stage, step),
            kinds={"duckdb"},
            metadata={"dagster/table_name": table, **more},
            partitions_def=partitions,
            skippable=True,
        )

    measured, missingness, model = (names.asset(stage, step) for stage in ("measured", "missingness", "model"))
    predictors = [names.asset("measured", other) for other in config.steps[step].after]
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


def _scope(context: dg.AssetExecutionContext, config: Config, names: PlantNames, step: str) -> RunScope:
    """The first of a run's ops to get its turn computes for all. One in another process then finds its step done."""
    began, is_first = first_turn(context, names)
    selected = context.job_def.asset_layer.selected_asset_keys
    to_execute = context.run.step_keys_to_execute

    def is_in_run(other: str) -> bool:
        is_selected = any(names.asset(stage, other) in selected for stage in STAGES)
        return is_selected and (not to_execute or names.step_op(other) in to_execute)

    return RunScope(
        steps=[other for other in config.step_order if other == step or (is_first and is_in_run(other))],
        named=partitions_of_run(context),
        began=began,
        is_first=is_first,
        overlaps=is_ours_alone(context, names),
    )


def _stored_checks(
    context: dg.AssetExecutionContext, names: PlantNames, computation: Computation, step: str
) -> Iterator[dg.AssetCheckEvaluation]:
    """For "Execute" on a check: the verdicts on the run's partitions or, with none, on the last one."""
    with computation.warehouse.read() as con:
        judged = partitions_of_run(context) or newest_partition(con, step)
        verdicts = verdicts_by_step(con, {step: judged})[step]
    yield from checks.step_check_results(context, computation.config, names, step, verdicts)

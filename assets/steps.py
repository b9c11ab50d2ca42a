"""A step's partitioned assets: missingness, model, imputed and uncertainty."""

from typing import Any

import dagster as dg

from assets.check_specs import step_check_specs
from assets.keys import PlantNames, as_markdown
from assets.partitions import partitions_of
from fabdata.config import Config

_WAITED_FOR = dg.In(dg.Nothing)
_MAY_BE_LEFT_OUT = dg.Out(dg.Nothing, is_required=False)


def step_assets(config: Config, names: PlantNames) -> list[dg.AssetsDefinition]:
    """An op for each step, so that a step that fails holds up only what is downstream of it."""
    partitions = partitions_of(config, names)
    return [_step_op(config, names, step, partitions, place) for place, step in enumerate(config.step_order)]


def _step_op(
    config: Config, names: PlantNames, step: str, partitions: dg.PartitionsDefinition, place: int
) -> dg.AssetsDefinition:
    """It makes all four assets, whichever are selected, because a partition is written in one transaction."""
    specs = _specs(config, names, step, partitions)
    outputs = {spec.key.to_python_identifier(): spec.key for spec in specs}
    needed = (dep.asset_key for spec in specs for dep in spec.deps)
    inputs = {key.to_python_identifier(): key for key in needed if key not in outputs.values()}
    checks = {check.get_python_identifier(): check for check in step_check_specs(config, names, step, partitions)}

    @dg.op(
        name=names.step_op(step),
        ins=dict.fromkeys(inputs, _WAITED_FOR),
        out=dict.fromkeys([*outputs, *checks], _MAY_BE_LEFT_OUT),
        required_resource_keys={names.request},
        tags={"dagster/priority": -place},  # In the process's order, not the alphabet's.
    )
    def impute(context: dg.AssetExecutionContext) -> Any:
        from assets.step_op import run_step

        yield from run_step(context, names, step, partitions)

    # `multi_asset` would make the op's own assets its inputs too, and it could then yield no result in a run that names
    # no partition: Dagster would ask which partitions of those inputs the run reads.
    return dg.AssetsDefinition(
        node_def=impute,
        specs=specs,
        keys_by_input_name=inputs,
        keys_by_output_name=outputs,
        check_specs_by_output_name=checks,
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run(),
    )


def _specs(config: Config, names: PlantNames, step: str, partitions: dg.PartitionsDefinition) -> list[dg.AssetSpec]:
    def spec(stage: str, table: str, deps: list[dg.AssetKey], description: str) -> dg.AssetSpec:
        return dg.AssetSpec(
            names.asset(stage, step),
            deps=deps,
            description=description,
            group_name=names.group(stage, step),
            kinds={stage},
            metadata={"dagster/table_name": table},
            partitions_def=partitions,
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

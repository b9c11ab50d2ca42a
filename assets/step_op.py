"""What a step's op does."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from assets import checks
from assets.computation import Computation, RunScope
from assets.keys import STAGES, PlantNames
from assets.partitions import partitions_of_run
from assets.reporting import report_step
from assets.runs import first_turn, is_ours_alone, running_op
from fabdata.config import Config
from fabdata.warehouse.overview import newest_partition, verdicts_by_step


def run_step(
    context: dg.AssetExecutionContext, names: PlantNames, step: str, partitions: dg.PartitionsDefinition
) -> Iterator[Any]:
    """Brings the step up to date, and yields the results of the selected assets and checks."""
    with running_op(context, names) as computation:
        if not context.selected_asset_keys:
            yield from _stored_checks(context, names, computation, step)
            return
        outcome = computation.finish(step, lambda: _scope(context, computation.config, names, step), context.log)
        yield from report_step(context, names, computation, outcome, partitions)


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

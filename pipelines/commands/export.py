from pathlib import Path
from typing import Annotated

import typer

from pipelines.commands.options import ConfigOption


def export(
    step: Annotated[str, typer.Argument(metavar="STEP", help="A step of the config.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A .csv, .tsv, .parquet or .xlsx.")],
    draws: Annotated[
        int | None,
        typer.Option(metavar="M", min=1, help="Stack M completed copies under _draw, for multiple imputation."),
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Write a step's completed table to a file, and its uncertainty beside it."""
    from fabdata.config import load_config
    from fabdata.errors import ConfigError
    from fabdata.loading import has_new_files, matching_files
    from fabdata.names import counted, suggest
    from fabdata.planning.staleness import step_state
    from fabdata.warehouse.connections import Warehouse
    from fabdata.warehouse.exporting import exported_draws, exported_results
    from fabdata.writers import check_output, uncertainty_path, write_outputs
    from pipelines.state_lines import outside_lines, state_lines

    plant = load_config(config)
    if step not in plant.steps:
        raise ConfigError(f'{plant.path} has no step "{step}". {suggest(step, plant.steps)}')
    check_output(output, inputs=[path for source in plant.sources for path in matching_files(plant, source)])
    warehouse = Warehouse.of(plant)
    with warehouse.read() as con:
        imputed, uncertainty = exported_results(con, plant, step)
        state = step_state(con, plant, step)
    outputs = {output: imputed, uncertainty_path(output): uncertainty}
    if draws:
        from fabfit.draws import completed_copies

        outputs = {output: exported_draws(completed_copies(plant, warehouse, step, draws), plant, step)}
    write_outputs(outputs)
    for path, written in outputs.items():
        print(f"Wrote {path}: {counted(len(written.table), 'row')}.")
    for line in [*state_lines(step, state.unfinished), *outside_lines(plant, state.plan)]:
        print(line)
    if has_new_files(plant, warehouse):
        print("There are new or changed inputs, which this export does not reflect. `bbgc run` loads them.")

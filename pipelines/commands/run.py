from typing import Annotated

import typer

from pipelines.commands.options import ConfigOption


def run(
    config: ConfigOption = None,
    partition: Annotated[
        list[str] | None, typer.Option(metavar="KEY", help="Only this day or lot. May be given several times.")
    ] = None,
    first: Annotated[str | None, typer.Option("--from", metavar="KEY", help="Only from this day or lot on.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="KEY", help="Only up to this day or lot.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Recompute partitions that are up to date, too.")] = False,
) -> None:
    """Load new files, then compute what is missing or stale."""
    from fabdata.config import load_config
    from fabdata.errors import ConfigError
    from fabdata.planning.staleness import Selection
    from pipelines.alerts.runs import run_with_alerts, tell_of_bad_config
    from pipelines.refresh import refresh

    try:
        plant = load_config(config)
    except ConfigError as error:
        tell_of_bad_config(config, error)
        raise
    selection = Selection(tuple(partition or ()), first, last, force)
    if not run_with_alerts(plant, lambda: refresh(plant, selection)):
        raise typer.Exit(1)

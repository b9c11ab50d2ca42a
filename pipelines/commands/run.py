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
    from fabdata.planning.staleness import Selection
    from pipelines.refresh import refresh

    if not refresh(load_config(config), Selection(tuple(partition or ()), first, last, force)):
        raise typer.Exit(1)

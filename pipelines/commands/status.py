from typing import Annotated

import typer

from pipelines.commands.options import ConfigOption


def status(
    config: ConfigOption = None,
    every_step: Annotated[bool, typer.Option("--all", help="List every step of a long route.")] = False,
) -> None:
    """Show what is done, stale, failed or refused, and why."""
    from fabdata.config import load_config
    from pipelines.status import print_status

    print_status(load_config(config), every_step)

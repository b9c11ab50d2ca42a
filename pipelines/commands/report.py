from pathlib import Path
from typing import Annotated

import typer

from pipelines.commands.options import ConfigOption


def report(
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write it. Default: report.html beside the config.")
    ] = None,
    config: ConfigOption = None,
    step: Annotated[
        list[str] | None,
        typer.Option(
            "--step", metavar="NAME", help="Chart this step. May be repeated. Default: the twelve that most need it."
        ),
    ] = None,
) -> None:
    """Write one HTML page: what needs attention, and how far to trust the estimates."""
    from fabdata.config import load_config
    from quality_checks.report import write_report

    print(write_report(load_config(config), output, step or ()))

"""The `bbgc` command."""

import logging
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from fabdata.errors import UserError
from pipelines.commands.alerts import alerts
from pipelines.commands.backtest import backtest
from pipelines.commands.demo import demo
from pipelines.commands.export import export
from pipelines.commands.impute import impute
from pipelines.commands.init import init
from pipelines.commands.report import report
from pipelines.commands.run import run
from pipelines.commands.status import status
from pipelines.commands.ui import ui

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

for _command in (demo, init, run, status, ui, report, alerts, export, impute, backtest):
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bbgc {version('bbgc')}")
        raise typer.Exit


@app.callback()
def _bbgc(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Fills the gaps in a factory's sensor and lot tables, and says how sure it is."""


class _Notices(logging.Handler):
    """Looks up stderr at each message, because a progress bar swaps it while it is drawn."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


def main() -> None:
    """Runs a command. An error that the user can act on is one message and an exit code, with no traceback."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A lot's name must not crash a run whose log is not UTF-8.
            stream.reconfigure(errors="backslashreplace")
    notices = logging.getLogger("bbgc")
    notices.handlers = [_Notices()]
    notices.propagate = False
    try:
        app(prog_name="bbgc")
    except UserError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)

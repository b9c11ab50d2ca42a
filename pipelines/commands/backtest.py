import time
from collections.abc import Iterable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipelines.commands.options import ConfigOption

if TYPE_CHECKING:
    from fabfit.backtest.night_fit import NightResult

_SECONDS_BETWEEN_LOG_LINES = 15.0


class _Thinning(StrEnum):
    lot = "lot"
    unit = "unit"


def backtest(
    step: Annotated[
        str | None, typer.Argument(metavar="[STEP]", help="A step of the config. Default: those that are sampled.")
    ] = None,
    keep_one_in: Annotated[
        list[int] | None,
        typer.Option(metavar="N", min=1, max=10**6, help="Keep one measured unit in N. May be given several times."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="A .csv, .parquet or .xlsx; .html for charts.")
    ] = None,
    nights: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="How many nights to replay. Default: 6 to 40, by size.")
    ] = None,
    days_late: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=3650, help="How late results come, where that is not known.")
    ] = None,
    thin_by: Annotated[
        _Thinning | None, typer.Option(help="Leave out whole lots, or single units. Default: as the plant does.")
    ] = None,
    variable: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Thin only this variable. May be given several times.")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Replay history with less metrology, and score what was left out."""
    from fabdata.config import load_config
    from fabdata.loading import has_new_files
    from fabdata.warehouse.connections import Warehouse
    from fabfit.backtest.files import check_destination, save_backtest
    from fabfit.backtest.request import BacktestRequest
    from fabfit.backtest.run import fit_nights, plan_backtest, score_trial
    from fabfit.backtest.summary import KEY, conditions
    from fabfit.backtest.terminal import score_lines

    plant = load_config(config)
    if output:
        check_destination(plant, output)
    request = BacktestRequest(
        step=step,
        rates=tuple(keep_one_in or ()),
        nights=nights,
        variables=tuple(variable or ()),
        by_lot=None if thin_by is None else thin_by == _Thinning.lot,
        days_late=days_late,
    )
    planned = plan_backtest(plant, request)
    print(*planned.left_out, f"Replaying history in {planned.fits:,} fits.", sep="\n", flush=True)
    results = list(_with_progress(fit_nights(planned), planned.fits))
    steps = [score_trial(trial, results) for trial in planned.trials]
    for scores in steps:
        heading = [f"\n== {scores.trial.replay.step} ==", *conditions(planned, scores.trial), ""]
        print(*heading, *score_lines(scores), sep="\n")
    print("", *KEY, sep="\n")
    if has_new_files(plant, Warehouse.of(plant)):
        print("There are new or changed inputs, which this backtest does not reflect. `bbgc run` loads them.")
    if output:
        save_backtest(planned, steps, output)
        print(f"Wrote {output}.")
    else:
        print("For charts, add --output backtest.html.")


def _with_progress(results: Iterable["NightResult"], fits: int) -> Iterator["NightResult"]:
    """Passes the results on. A terminal gets a bar, and a log file a line now and then."""
    from rich.console import Console
    from rich.progress import track

    from assets.pace import Pace

    console = Console()
    pace = Pace(fits)
    last_line = time.monotonic()
    for result in track(results, "Replaying", fits, console=console, transient=True, disable=not console.is_terminal):
        pace.fit_ended()
        if not console.is_terminal and pace.time_left() and time.monotonic() > last_line + _SECONDS_BETWEEN_LOG_LINES:
            print(f"{pace.ended:,} of {fits:,} fits{pace.time_left()}.", flush=True)
            last_line = time.monotonic()
        yield result

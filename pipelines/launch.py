"""Executes the refresh job in this process, and shows its progress on the terminal."""

import signal
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import dagster as dg
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from assets.event_log import event_log_kept_open
from assets.keys import asset_key
from assets.pace import Pace
from assets.resources import RunListener
from assets.runs import QUIET, this_process
from assets.steps import STAGES
from fabdata.config import Config
from fabdata.errors import UserError
from fabdata.names import counted
from fabdata.planning.staleness import Selection
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.model_tables import PartitionRecord
from pipelines.definitions import REFRESH, build_definitions
from pipelines.instance import open_instance
from pipelines.state_lines import evidence_lines

_SECONDS_BETWEEN_LOG_LINES = 15.0


def launch(config: Config, selection: Selection, steps: Sequence[str], fits: int) -> bool:
    """Runs the loading assets and those of `steps` as one Dagster run, and returns whether it succeeded.

    `fits` is how many the progress bar expects. Raises the UserError that a step gave up on, or KeyboardInterrupt.
    """
    assets = [asset_key("raw", source) for source in config.sources]
    assets += [asset_key("measured", step) for step in config.steps]
    assets += [asset_key(stage, step) for step in steps for stage in STAGES]
    request = {name: value for name, value in vars(selection).items() if value is not None}
    request["partitions"] = list(selection.partitions)

    terminal = _TerminalProgress(config, fits)
    job = build_definitions(config, terminal).resolve_job_def(REFRESH)
    with (
        open_instance(Warehouse.of(config)) as instance,
        event_log_kept_open(instance),
        _sigterm_restored(),
        terminal.bar,
    ):
        result = job.execute_in_process(
            QUIET | {"resources": {"request": {"config": request}}},
            instance=instance,
            asset_selection=assets,
            tags=this_process() | {"bbgc/command": "run"},
            raise_on_error=False,
        )
    if any(_is_interruption(event) for event in result.all_events):
        raise KeyboardInterrupt
    if terminal.error:
        raise terminal.error
    for event in result.get_step_failure_events():
        failure = event.step_failure_data
        if failure.error and failure.user_failure_data is None:  # Not one of ours, so a fault that needs its trace.
            print(failure.error.to_string(), file=sys.stderr)
    return result.success


@contextmanager
def _sigterm_restored() -> Iterator[None]:
    """Dagster leaves SIGTERM with the handler of Ctrl-C, which a script's background job ignores."""
    before = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGTERM) != before:
            signal.signal(signal.SIGTERM, before)


def _is_interruption(event: dg.DagsterEvent) -> bool:
    """Dagster records Ctrl-C as a failure."""
    error = getattr(event.event_specific_data, "error", None)
    return error is not None and error.cls_name in ("KeyboardInterrupt", "DagsterExecutionInterruptedError")


class _TerminalProgress(RunListener):
    """A bar on a terminal; in a log file, a line now and then."""

    def __init__(self, config: Config, fits: int) -> None:
        self._config = config
        console = Console()
        self.error: UserError | None = None
        self.bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("fits, time left"),
            TimeRemainingColumn(),
            console=console,
            transient=True,
            disable=not (console.is_terminal and fits),
            refresh_per_second=2,
            speed_estimate_period=300,
        )
        self._task = self.bar.add_task("starting", total=fits)
        self._pace = Pace(fits)
        self._step_began = self._last_line = time.monotonic()

    def step_began(self, step: str) -> None:
        self._step_began = time.monotonic()
        self.bar.update(self._task, description=step)

    def fit_ended(self, step: str) -> None:
        pace = self._pace
        pace.fit_ended()
        self.bar.update(self._task, completed=pace.ended, total=pace.fits)
        if self.bar.disable and time.monotonic() - self._last_line > _SECONDS_BETWEEN_LOG_LINES and pace.time_left():
            print(f"{pace.ended:,} of {pace.fits:,} fits, now at {step}{pace.time_left()}.", flush=True)
            self._last_line = time.monotonic()

    def step_ended(self, step: str, records: list[PartitionRecord]) -> None:
        done = [record for record in records if record.status == "done"]
        filled = sum(record.filled for record in done)
        gaps = sum(record.gaps for record in done)
        line = f"{step}: wrote {counted(len(done), 'partition')} in {time.monotonic() - self._step_began:.1f} s"
        if self._config.steps[step].estimate:
            line += f", estimated {counted(filled, 'gap')}"
            line += f", left {gaps - filled:,} empty for too little data" if gaps > filled else ""
        else:
            line += f", left {counted(gaps, 'gap')} empty as it has estimate = false"
        if len(records) > len(done):
            line += f", withheld {counted(len(records) - len(done), 'partition')}"
        with Warehouse.of(self._config).read() as con:
            print(line + ".", *evidence_lines(con, step, done), sep="\n", flush=True)

    def gave_up(self, error: UserError) -> None:
        self.error = self.error or error

    def may_go_on(self) -> None:
        if self.error:
            raise self.error

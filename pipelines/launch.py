"""Executes the refresh job in this process, and shows its progress on the terminal."""

import gc
import signal
import sys
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import dagster as dg
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from assets.computation import RunListener, StepOutcome, Survey
from assets.keys import STAGES
from assets.pace import Pace
from assets.runs import QUIET, process_tag
from assets.workarounds import FINDS_ITS_PARTITIONS
from fabdata.config import Config
from fabdata.errors import UserError
from fabdata.names import counted
from fabdata.planning.staleness import Selection
from fabdata.warehouse.connections import Warehouse
from pipelines.definitions import REFRESH, STANDALONE, build_definitions
from pipelines.history import prune_history
from pipelines.instance import open_instance
from pipelines.state_lines import evidence_from

_SECONDS_BETWEEN_LOG_LINES = 15.0


def launch(config: Config, selection: Selection, survey: Survey, due: Mapping[str, Sequence[str]]) -> bool:
    """Runs the loading assets and those of the steps in `due` as one Dagster run, and returns whether it succeeded.

    Hold the turn from the survey on. Raises the UserError that a step gave up on, or KeyboardInterrupt.
    """
    assets = [STANDALONE.asset("raw", source) for source in config.sources]
    assets += [STANDALONE.asset("measured", step) for step in config.steps]
    assets += [STANDALONE.asset(stage, step) for step in due for stage in STAGES]
    request = {name: value for name, value in vars(selection).items() if value is not None}
    request["partitions"] = list(selection.partitions)

    run_id = str(uuid.uuid4())
    fits = sum(len(survey.states[step].plan.days_of(keys)) for step, keys in due.items())
    terminal = _TerminalProgress(config, fits)
    job = build_definitions(config, terminal, survey).resolve_job_def(REFRESH)
    with (
        open_instance(Warehouse.of(config)) as instance,
        _sigterm_restored(),
        _spared_from_collection(),
        terminal.bar,
    ):
        result = job.execute_in_process(
            QUIET | {"resources": {"request": {"config": request}}},
            instance=instance,
            asset_selection=None if len(due) == len(config.steps) else assets,
            run_id=run_id,
            tags=process_tag(run_id) | FINDS_ITS_PARTITIONS | {"bbgc/command": "run"},
            raise_on_error=False,
        )
        if not (interrupted := any(map(_is_interruption, result.all_events))):
            prune_history(instance, config)
    if interrupted:
        raise KeyboardInterrupt
    if terminal.error:
        raise terminal.error
    for event in result.get_step_failure_events():
        failure = event.step_failure_data
        if failure.error and failure.user_failure_data is None:  # Not one of ours, so a fault that needs its trace.
            print(failure.error.to_string(), file=sys.stderr)
    return result.success


@contextmanager
def _spared_from_collection() -> Iterator[None]:
    """The modules and definitions outlive the run, and Python would search them for garbage again and again."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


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
        self._last_line = time.monotonic()

    def fit_ended(self, step: str) -> None:
        pace = self._pace
        pace.fit_ended()
        self.bar.update(self._task, description=step, completed=pace.ended, total=pace.fits)
        if self.bar.disable and time.monotonic() - self._last_line > _SECONDS_BETWEEN_LOG_LINES and pace.time_left():
            print(f"{pace.ended:,} of {pace.fits:,} fits, now at {step}{pace.time_left()}.", flush=True)
            self._last_line = time.monotonic()

    def step_ended(self, outcome: StepOutcome) -> None:
        if outcome.error:
            return
        step = outcome.step
        records = outcome.records
        done = [record for record in records if record.status == "done"]
        filled = sum(record.filled for record in done)
        gaps = sum(record.gaps for record in done)
        line = f"{step}: wrote {counted(len(done), 'partition')}"
        if self._config.steps[step].estimate:
            line += f", estimated {counted(filled, 'gap')}"
            line += f", left {gaps - filled:,} empty for too little data" if gaps > filled else ""
        else:
            line += f", left {counted(gaps, 'gap')} empty as it has estimate = false"
        if len(records) > len(done):
            line += f", withheld {counted(len(records) - len(done), 'partition')}"
        print(line + ".", *evidence_from(step, done, outcome.verdicts), sep="\n", flush=True)

    def gave_up(self, error: UserError) -> None:
        self.error = self.error or error

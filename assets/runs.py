"""Keeps Dagster's record of our runs true: who runs one, and which have died. Nobody else's run is touched."""

import datetime as dt
import logging
import socket
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import dagster as dg
import psutil

from assets.keys import PlantNames
from fabdata.config import Config
from fabdata.errors import UserError

if TYPE_CHECKING:
    from assets.computation import Computation

PLANT_TAG = "bbgc/plant"
PROCESS_TAG = "bbgc/process"
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
_LONGEST_SILENCE_SECONDS = 3600
UNFINISHED = [
    dg.DagsterRunStatus.QUEUED,
    dg.DagsterRunStatus.NOT_STARTED,
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
    dg.DagsterRunStatus.CANCELING,
]


def plant_tag(config: Config) -> dict[str, str]:
    """The tag of a run that holds this plant's ops and no others."""
    return {PLANT_TAG: str(config.warehouse)}


def process_tag(run_id: str) -> dict[str, str]:
    """The start time tells a process from a later one with its id, and `run_id` a run from one that copied its tags."""
    process = psutil.Process()
    return {PROCESS_TAG: f"{socket.gethostname()} {process.pid} {process.create_time():.0f} {run_id}"}


def is_ours_alone(context: dg.AssetExecutionContext, names: PlantNames) -> bool:
    """Whether the run holds only this plant's ops, which then all run in this process."""
    return not names.embedded or context.job_name == names.job


@contextmanager
def running_op(context: dg.AssetExecutionContext, names: PlantNames) -> Iterator["Computation"]:
    """Gives the run's work. An error that the user can act on fails the op with its message."""
    computation: Computation = getattr(context.resources, names.request)
    if is_ours_alone(context, names) and not computation.has_begun:
        context.instance.add_run_tags(
            context.run.run_id, plant_tag(computation.config) | process_tag(context.run.run_id)
        )
    # Checks are reported as evaluations, so it is no news that they are not outputs.
    context.log.addFilter(_is_news)
    try:
        yield computation
    except UserError as error:
        computation.listener.gave_up(error)
        raise dg.Failure(str(error)) from None


def _is_news(record: logging.LogRecord) -> bool:
    return "did not yield or return expected outputs" not in str(record.msg)


def is_awaited(context: dg.AssetExecutionContext, asset: dg.AssetKey) -> bool:
    """Whether another op of the run waits for the asset's result."""
    output = context.assets_def.get_output_name_for_asset_key(asset)
    waiting = context.job_def.dependency_structure.output_to_downstream_inputs_for_node(context.op_def.name)
    return any(awaited.output_name == output for awaited in waiting)


def first_turn(context: dg.AssetExecutionContext, names: PlantNames) -> tuple[dt.datetime, bool]:
    """When the run first had the warehouse's turn, and whether that is now. Call it while holding the turn."""
    now = dt.datetime.now(dt.UTC)
    if is_ours_alone(context, names):
        return now, True
    tag = f"bbgc/{names.of('began')}"
    run_id = context.run.run_id
    run = context.instance.get_run_by_id(run_id) or context.run
    moment, _, of_run = run.tags.get(tag, "").partition(" ")
    if of_run == run_id:
        return dt.datetime.fromisoformat(moment), False
    context.instance.add_run_tags(run_id, {tag: f"{now.isoformat()} {run_id}"})
    return now, True


def unfinished_runs(instance: dg.DagsterInstance, config: Config) -> list[dg.DagsterRun]:
    """Those of the runs that are this plant's alone."""
    return list(instance.get_runs(dg.RunsFilter(statuses=UNFINISHED, tags=plant_tag(config))))


def close_dead_runs(instance: dg.DagsterInstance, runs: Iterable[dg.DagsterRun]) -> None:
    """A killed run cannot say so itself. Left as it is, it would hold a place in the queue and silence the sensor."""
    for run in runs:
        if run.status != dg.DagsterRunStatus.QUEUED and _has_died(instance, run):
            instance.report_run_failed(run, "Its process was killed. What it had written is whole, and is kept.")


def _has_died(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    host, pid, started, *of_run = run.tags.get(PROCESS_TAG, "  ").split(" ")
    if host != socket.gethostname() or of_run not in ([], [run.run_id]):
        # It never reached its first op, or it ran in another container.
        newest = instance.get_records_for_run(run.run_id, limit=1, ascending=False).records
        return bool(newest) and time.time() - newest[0].timestamp > _LONGEST_SILENCE_SECONDS
    try:
        process = psutil.Process(int(pid))
        return process.status() == psutil.STATUS_ZOMBIE or abs(process.create_time() - float(started)) > 5
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:
        return False

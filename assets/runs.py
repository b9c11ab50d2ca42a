"""Keeps Dagster's record of runs true: who runs one, which have died, and which partitions have failed."""

import itertools
import socket
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import dagster as dg
import psutil

from assets.keys import to_dagster_key
from assets.resources import RunListener
from fabdata.errors import UserError
from fabdata.warehouse.connections import Warehouse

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


def this_process() -> dict[str, str]:
    """A run tag. The start time tells a process from a later one that was given the same id."""
    process = psutil.Process()
    return {PROCESS_TAG: f"{socket.gethostname()} {process.pid} {process.create_time():.0f}"}


@contextmanager
def taking_turn(context: dg.AssetExecutionContext, warehouse: Warehouse, listener: RunListener) -> Iterator[None]:
    """Queues behind other runs. An error that the user can act on fails the step with its message."""
    if PROCESS_TAG not in context.run.tags:
        context.instance.add_run_tags(context.run.run_id, this_process())
    # Partitions and checks are reported as events, so it is no news that they are not outputs.
    context.log.addFilter(lambda record: "did not yield or return expected outputs" not in str(record.msg))
    try:
        listener.may_go_on()
        with warehouse.turn():
            yield
    except UserError as error:
        listener.gave_up(error)
        raise dg.Failure(str(error)) from None


def close_dead_runs(instance: dg.DagsterInstance) -> None:
    """A killed run cannot say so itself. Left as it is, it would hold a place in the queue and silence the sensor."""
    for run in instance.get_runs(dg.RunsFilter(statuses=UNFINISHED)):
        if run.status != dg.DagsterRunStatus.QUEUED and _has_died(instance, run):
            instance.report_run_failed(run, "Its process was killed. What it had written is whole, and is kept.")


def _has_died(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    host, pid, started = run.tags.get(PROCESS_TAG, "  ").rsplit(" ", 2)
    if host != socket.gethostname():  # It never reached its first step, or it ran in another container.
        newest = instance.get_records_for_run(run.run_id, limit=1, ascending=False).records
        return bool(newest) and time.time() - newest[0].timestamp > _LONGEST_SILENCE_SECONDS
    try:
        process = psutil.Process(int(pid))
        return process.status() == psutil.STATUS_ZOMBIE or abs(process.create_time() - float(started)) > 5
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:
        return False


def not_shown_as_done(
    instance: dg.DagsterInstance, asset: dg.AssetKey, partitions: dg.PartitionsDefinition, keys: Sequence[str]
) -> list[str]:
    """Those of these partitions that Dagster shows as missing or failed."""
    shown = instance.get_status_by_partition(asset, [to_dagster_key(key) for key in keys], partitions) or {}
    return [key for key in keys if not (status := shown.get(to_dagster_key(key))) or status.name == "FAILED"]


def show_as_failed(
    instance: dg.DagsterInstance,
    assets: Sequence[dg.AssetKey],
    partitions: dg.PartitionsDefinition,
    reasons: Mapping[str, str],
) -> None:
    """Records a failed run for each stretch of these partitions, with the reasons as its error.

    Dagster shows a partition as failed only if a failed run had named it in advance, which a run that finds its own
    partitions has not.
    """
    by_key = {to_dagster_key(key): f"{key}: {reason}" for key, reason in reasons.items()}

    @dg.multi_asset(
        specs=[dg.AssetSpec(key, partitions_def=partitions) for key in assets],
        backfill_policy=dg.BackfillPolicy.single_run(),
    )
    def withheld(context: dg.AssetExecutionContext):  # type: ignore[no-untyped-def]  # Dagster reads it as outputs.
        raise dg.Failure("\n".join(by_key[key] for key in context.partition_keys))

    job = dg.Definitions([withheld], jobs=[dg.define_asset_job("withheld_partitions")])
    in_order = partitions.get_partition_keys(dynamic_partitions_store=instance)
    for failed, stretch in itertools.groupby(in_order, by_key.__contains__):
        if failed:
            keys = list(stretch)
            span = {"dagster/asset_partition_range_start": keys[0], "dagster/asset_partition_range_end": keys[-1]}
            job.resolve_job_def("withheld_partitions").execute_in_process(
                QUIET, instance=instance, tags=span | this_process(), raise_on_error=False
            )

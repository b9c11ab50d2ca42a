"""What starts runs by itself: the nightly schedule, and the sensor that watches for files.

What only a tick needs is imported there, so that the definitions load without pandas.
"""

import datetime as dt
import hashlib

import dagster as dg

from assets.keys import PlantNames
from assets.partitions import unregistered_lots
from assets.runs import close_dead_runs, unfinished_runs
from assets.workarounds import FINDS_ITS_PARTITIONS
from fabdata.config import Config, load_config
from fabdata.errors import UserError

_LOCK_SECONDS = 5.0
"""Dagster gives a tick a minute, and the next one will look again."""


def nightly_schedule(config: Config, names: PlantNames) -> dg.ScheduleDefinition:
    """Names no partition: which are stale is known only once the night's files are loaded."""
    calendar = config.partitions
    at = config.schedule.at or calendar.day_starts.replace(hour=(calendar.day_starts.hour + 1) % 24)

    @dg.schedule(
        name=names.of("nightly"),
        job_name=names.job,
        cron_schedule=f"{at.minute} {at.hour} * * *",
        execution_timezone=calendar.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING
        if config.schedule.nightly
        else dg.DefaultScheduleStatus.STOPPED,
    )
    def nightly(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        """Loads new files and computes whatever is missing or stale."""
        if context.instance_ref:
            _tidy(context.instance, config)
        return dg.RunRequest(tags=FINDS_ITS_PARTITIONS)

    return nightly


def new_files_sensor(config: Config, names: PlantNames) -> dg.SensorDefinition:
    """Watches the sources' files, and starts the plant's job."""

    @dg.sensor(
        name=names.of("new_files"),
        job_name=names.job,
        minimum_interval_seconds=config.schedule.watch_seconds,
        default_status=dg.DefaultSensorStatus.RUNNING if config.schedule.watch else dg.DefaultSensorStatus.STOPPED,
    )
    def new_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Starts a run when a file or a database's row has arrived or changed, and registers new lots as partitions."""
        from fabdata.loading import new_arrivals
        from fabdata.warehouse.connections import Warehouse

        _tidy(context.instance, config)
        if unfinished_runs(context.instance, config):
            return dg.SensorResult(skip_reason="A run is under way.")
        try:
            current = load_config(config.path)
            warehouse = Warehouse(current.warehouse, lock_timeout=0, queue_timeout=_LOCK_SECONDS)
            lots = unregistered_lots(current, names, warehouse, context.instance)
            arrivals = new_arrivals(current, warehouse)
        except UserError as error:
            return dg.SensorResult(skip_reason=str(error))
        if not arrivals and not warehouse.path.exists():  # An asset upstream may be yet to run.
            return dg.SensorResult(skip_reason="No file has arrived yet.")
        arrived = arrivals is not None
        return dg.SensorResult(
            run_requests=[dg.RunRequest(run_key=_attempt(current, arrivals), tags=FINDS_ITS_PARTITIONS)]
            if arrived
            else [],
            skip_reason=None if arrived else "No file is new or changed.",
            dynamic_partitions_requests=[dg.AddDynamicPartitionsRequest(names.lots, lots)] if lots else [],
        )

    return new_files


def _tidy(instance: dg.DagsterInstance, config: Config) -> None:
    from pipelines.history import prune_history

    close_dead_runs(instance, unfinished_runs(instance, config))
    prune_history(instance, config)


def _attempt(config: Config, arrivals: object) -> str:
    """Dagster runs each key once. Files that could not be loaded are tried again hourly, or when anything changes."""
    from fabdata.loading import matching_files

    files = [config.path, *(path for source in config.sources for path in matching_files(config, source))]
    seen = [(str(path), (stat := path.stat()).st_size, stat.st_mtime_ns) for path in files if path.exists()]
    return f"{dt.datetime.now(dt.UTC):%Y-%m-%dT%H}-{hashlib.sha256(ascii([seen, arrivals]).encode()).hexdigest()[:16]}"

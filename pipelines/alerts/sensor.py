"""The alerts of runs that Dagster starts, and of sources that go quiet while nothing runs."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass

import dagster as dg

from assets.keys import PlantNames
from assets.runs import close_dead_runs, plant_tag, unfinished_runs
from fabdata.config import Config, load_config
from fabdata.errors import UserError

_FINISHED = [dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE, dg.DagsterRunStatus.CANCELED]
_NEWEST_RUNS = 50
_SECONDS_BETWEEN_CHECKS = 60
_LOCK_SECONDS = 5.0


@dataclass(frozen=True)
class _Cursor:
    runs: list[str]
    """The ids of the newest runs that had ended."""
    written: int | None = None
    """When the warehouse had last been written."""
    results_are_checked: bool = False


def alerts_sensor(config: Config, names: PlantNames) -> dg.SensorDefinition:
    """A sensor that starts no run, and looks at no run but this plant's own. It is stopped if there is no [alerts]."""

    @dg.sensor(
        name=names.of("alerts"),
        minimum_interval_seconds=_SECONDS_BETWEEN_CHECKS,
        default_status=dg.DefaultSensorStatus.RUNNING if config.alerts else dg.DefaultSensorStatus.STOPPED,
    )
    def alerts(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        """Sends a message when a run fails, a file is refused, a source is quiet or the report has news under Act."""
        from fabdata.warehouse.connections import Warehouse  # Not needed to load the definitions.
        from pipelines.alerts.telling import Channel, checkup

        current = config
        with suppress(UserError):  # The next run fails on a config that has been spoiled, and that is told.
            current = load_config(config.path)
        channel = Channel.of(current)
        if channel is None:
            return dg.SkipReason("The config has no [alerts].")
        instance = context.instance
        close_dead_runs(instance, unfinished_runs(instance, config))
        is_running = bool(unfinished_runs(instance, config))
        finished = _finished_runs(instance, config)
        # At first, only the last run is news.
        last = _Cursor(**json.loads(context.cursor)) if context.cursor else _Cursor([r.run_id for r in finished[:-1]])
        ended = [run for run in finished if run.run_id not in last.runs]
        # A job of the user's may write too. It is taken to have ended once the warehouse has lain still for a tick.
        written = current.warehouse.stat().st_mtime_ns if current.warehouse.exists() else None
        is_still = written == last.written
        is_checked = last.results_are_checked and is_still and not ended

        warehouse = Warehouse(current.warehouse, lock_timeout=0, queue_timeout=_LOCK_SECONDS)
        notes = []
        with checkup(channel) as now:
            for run in ended:
                if run.is_success:
                    now.run_succeeded()
                elif run.status == dg.DagsterRunStatus.FAILURE:
                    now.run_failed(_why_failed(instance, run))
            try:
                now.check_inputs(current, warehouse)
                if (ended or is_still) and not (is_checked or is_running or now.ledger.running):
                    now.check_results(current, warehouse)
                    is_checked = True
            except UserError as error:
                notes.append(str(error))
            except Exception:  # A failed tick keeps no cursor, so the next would tell of the same runs again.
                context.log.exception("The plant could not be checked for alerts.")
                notes.append("The plant could not be checked: see this tick's log.")
        context.update_cursor(json.dumps(asdict(_Cursor([run.run_id for run in finished], written, is_checked))))
        told = f"New alerts: {len(now.news):,}." if now.news else "Nothing new."
        return dg.SkipReason(" ".join([told, *now.problems, *notes]))

    return alerts


def _finished_runs(instance: dg.DagsterInstance, config: Config) -> list[dg.DagsterRun]:
    """The newest, oldest first. Those of `bbgc run` are left out, as it tells of its own."""
    newest = instance.get_runs(dg.RunsFilter(statuses=_FINISHED, tags=plant_tag(config)), limit=_NEWEST_RUNS)
    return [run for run in reversed(newest) if run.tags.get("bbgc/command") != "run"]


def _why_failed(instance: dg.DagsterInstance, run: dg.DagsterRun) -> str:
    """The error of its first failed step, or else what Dagster says of the run."""
    for kind in (dg.DagsterEventType.STEP_FAILURE, dg.DagsterEventType.RUN_FAILURE):
        for record in instance.get_records_for_run(run.run_id, of_type=kind, limit=1).records:
            event = record.event_log_entry.get_dagster_event()
            error = getattr(event.event_specific_data, "error", None)
            while error and error.cause:
                error = error.cause
            message = error.message.rpartition(".Failure: ")[2] if error else event.message or ""
            return f"{run.job_name}: {message.replace(run.run_id, '').strip()}"
    return f"{run.job_name}: see the Dagster UI for why."

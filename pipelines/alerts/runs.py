"""The alerts of `bbgc run`. Nothing that goes wrong with them changes how the run ends."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from fabdata.config import Config
from fabdata.config.parsing import alert_settings_of
from fabdata.errors import UserError
from fabdata.warehouse.connections import Warehouse
from pipelines.alerts.conditions import REFUSED, WITHHELD
from pipelines.alerts.telling import Channel, checkup

log = logging.getLogger("bbgc")


def run_with_alerts(config: Config, run: Callable[[], bool]) -> bool:
    """Calls `run`, which returns whether all went well, and tells of whatever is new. It returns or raises the same."""
    channel = Channel.of(config)
    if channel is None:
        return run()
    run_id = uuid4().hex
    lock = channel.run_lock(run_id)
    with _harmless(), checkup(channel) as before, suppress(OSError):
        lock.acquire()
        before.ledger.running.append(run_id)
    succeeded = False
    error = None
    try:
        succeeded = run()
        return succeeded
    except BaseException as raised:
        error = raised
        raise
    finally:
        with _harmless():
            _tell_of_end(config, channel, run_id, succeeded, error)
        with suppress(OSError):
            lock.release()
            Path(lock.lock_file).unlink(missing_ok=True)


def tell_of_bad_config(path: Path | None, error: UserError) -> None:
    """If its [alerts] can still be made out. `path` is as for `load_config`."""
    with _harmless():
        if found := alert_settings_of(path):
            with checkup(Channel.at(found.config, found.warehouse, found.urls_env)) as now:
                now.run_failed(str(error))


def _tell_of_end(config: Config, channel: Channel, run_id: str, succeeded: bool, error: BaseException | None) -> None:
    warehouse = Warehouse(config.warehouse, lock_timeout=0) if error else Warehouse.of(config)
    with checkup(channel) as now:
        now.ledger.running = [other for other in now.ledger.running if other != run_id]
        if isinstance(error, KeyboardInterrupt):
            if not (sys.stdin and sys.stdin.isatty()):  # Else whoever pressed Ctrl-C knows.
                now.run_failed("`bbgc run` was stopped before it had finished.")
        elif error:
            now.run_failed(str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}")
            with suppress(UserError):
                now.check_inputs(config, warehouse)
        else:
            refused = [alert for alert in now.check_inputs(config, warehouse) if alert.heading == REFUSED]
            if now.ledger.running:  # The run that has been waiting for this one will look at the results.
                return
            found = now.check_results(config, warehouse)
            if succeeded or refused or any(alert.heading == WITHHELD for alert in found):
                now.run_succeeded()
            else:
                now.run_failed("A step of `bbgc run` ended in an error, which is in its output and in the Dagster UI.")


@contextmanager
def _harmless() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.warning("The plant could not be checked for alerts: %s", error)

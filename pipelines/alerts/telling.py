"""Turns what is new among the alerts into one message, and sends whatever is still unsent."""

import datetime as dt
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from fabdata.config import Config
from fabdata.errors import UserError
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.locks import queue_for
from pipelines.alerts.alert import FAILED_RUN, Alert, body_of, failed_run, title_of
from pipelines.alerts.conditions import input_alerts, result_alerts
from pipelines.alerts.delivery import recipients
from pipelines.alerts.ledger import Ledger, Message

log = logging.getLogger("bbgc")

_RETRY_FOR = dt.timedelta(days=14)
_LATE_SECONDS = 600
_KILLED = "`bbgc run` was killed, or its machine stopped. If that happens again, it may be short of memory."


@dataclass(frozen=True)
class Channel:
    """All that it takes to send one plant's alerts. It can be known even when the rest of the config is wrong."""

    plant: str
    urls_env: str
    folder: Path
    """Holds the ledger."""

    @classmethod
    def at(cls, config_path: Path, warehouse: Path, urls_env: str) -> Self:
        return cls(config_path.parent.name, urls_env, Warehouse(warehouse).state_dir / "alerts")

    @classmethod
    def of(cls, config: Config) -> Self | None:
        """None if the config has no [alerts]."""
        return cls.at(config.path, config.warehouse, config.alerts.urls_env) if config.alerts else None

    def run_lock(self, run_id: str) -> FileLock:
        """A run holds it for as long as its process lives."""
        return FileLock(self.folder / f"{run_id}.lock")


@dataclass
class Checkup:
    """Collects the alerts that are news."""

    channel: Channel
    ledger: Ledger
    news: list[Alert] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """Why messages are still unsent, once the checkup is over."""

    def run_failed(self, why: str) -> None:
        """The same failure is news again only after a run has succeeded."""
        alert = failed_run(why)
        told = self.ledger.told.setdefault("runs", {})
        if alert.key not in told:
            told[alert.key] = 0
            self.news.append(alert)

    def run_succeeded(self) -> None:
        self.ledger.told.pop("runs", None)

    def check_inputs(self, config: Config, warehouse: Warehouse) -> list[Alert]:
        """Returns all that it finds, new or not. Raises UserError if the warehouse cannot be opened."""
        found = input_alerts(config, warehouse, self.ledger.deliveries)
        self.news += self.ledger.news("inputs", found)
        return found

    def check_results(self, config: Config, warehouse: Warehouse) -> list[Alert]:
        """As `check_inputs`. While a run is writing, what it has yet to do looks out of date, so wait for its end."""
        found = result_alerts(config, warehouse)
        self.news += self.ledger.news("results", found)
        return found


@contextmanager
def checkup(channel: Channel) -> Iterator[Checkup]:
    """Notices runs that were killed. At the end of the block, even after an error, it sends the news as one message.

    Checkups take turns. A message that cannot be sent is logged, and is tried again by each later one.
    """
    with ExitStack() as stack:
        with suppress(OSError):  # A full disk must not keep anyone from hearing of it.
            channel.folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(queue_for(channel.folder / "ledger.lock", "the record of alerts"))
        found = Checkup(channel, Ledger.read(channel.folder))
        _notice_killed_runs(found)
        try:
            yield found
        finally:
            _post(found)
            found.problems = _send_outbox(channel, found.ledger)
            for problem in found.problems:
                log.warning("An alert was not sent, and will be tried again. %s", problem)


def _notice_killed_runs(found: Checkup) -> None:
    for run_id in list(found.ledger.running):
        lock = found.channel.run_lock(run_id)
        with suppress(Timeout, OSError):
            lock.acquire(timeout=0)
            lock.release()
            found.ledger.running.remove(run_id)
            found.run_failed(_KILLED)
            Path(lock.lock_file).unlink(missing_ok=True)


def _post(found: Checkup) -> None:
    """Puts the news in the outbox, on the disk first, so that it outlasts a kill."""
    ledger = found.ledger
    waiting = [message for message in ledger.outbox if time.time() - message.written_at < _RETRY_FOR.total_seconds()]

    def message_of(alerts: Sequence[Alert]) -> list[Message]:
        return [Message(title_of(found.channel.plant, alerts), body_of(alerts), time.time())] if alerts else []

    ledger.outbox = waiting + message_of(sorted(found.news, key=lambda alert: alert.heading != FAILED_RUN))
    try:
        ledger.save(found.channel.folder)
    except OSError as error:
        # Whatever is sent now would be sent again at each check. A failure is found only once, by its own run.
        log.warning("The record of alerts in %s cannot be written: %s.", found.channel.folder, error.strerror)
        failures = [alert for alert in found.news if alert.heading == FAILED_RUN and alert.text != _KILLED]
        ledger.outbox = message_of(failures)


def _send_outbox(channel: Channel, ledger: Ledger) -> list[str]:
    """Each recipient gets each message once, the oldest first. Returns why any did not."""
    if not ledger.outbox:
        return []
    try:
        everyone = recipients(channel.urls_env)
    except UserError as error:
        return [str(error)]
    problems = []
    for recipient in everyone:
        problem = None
        for message in ledger.outbox:
            # A server that is down is not asked for each message, but one that it dislikes must not hold up the newest.
            if recipient.digest in message.delivered_to or (problem and message is not ledger.outbox[-1]):
                continue
            if failure := recipient.send(message.title, _dated(message)):
                problem = failure
                continue
            message.delivered_to.append(recipient.digest)
            with suppress(OSError):
                ledger.save(channel.folder)
        if problem:
            problems.append(f"{recipient.name}: {problem}.")
    digests = {recipient.digest for recipient in everyone}
    ledger.outbox = [message for message in ledger.outbox if not digests <= set(message.delivered_to)]
    with suppress(OSError):
        ledger.save(channel.folder)
    return problems


def _dated(message: Message) -> str:
    if time.time() - message.written_at < _LATE_SECONDS:
        return message.body
    written = dt.datetime.fromtimestamp(message.written_at, dt.UTC)
    return f"This is from {written:%Y-%m-%d %H:%M} UTC, and could not be sent then.\n\n{message.body}"

"""What is amiss with a plant's inputs and results, as alerts."""

import datetime as dt
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from fabdata.config import Config
from fabdata.loading import matching_files
from fabdata.loading.patterns import patterns_of
from fabdata.names import counted
from fabdata.planning.days import last_day
from fabdata.sql import Connection
from fabdata.warehouse.catalog import FileVersion, Refusal, file_versions, refused_files
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.model_tables import partitions_by_step
from pipelines.alerts.alert import Alert
from pipelines.alerts.ledger import Delivery

REFUSED = "Files were refused"
WITHHELD = "Results were withheld"
"""The title of that topic in the report."""
QUIET = "A source has gone quiet"

_CHECK_EXPORTS = "Check that its exports still run, and that their folder is mounted."
# A site that archives its files leaves their folder empty every day, and needs to hear of that only once.
_EMPTY_FOLDER_MEMORY = dt.timedelta(days=7)
_UNIT_MEMORY = dt.timedelta(days=30)
_SHORTEST_LAG = dt.timedelta(days=3)


def input_alerts(config: Config, warehouse: Warehouse, deliveries: dict[str, Delivery]) -> list[Alert]:
    """The files that stand refused, and the sources that are quiet. It brings `deliveries` up to date.

    Raises WarehouseError if the warehouse cannot be opened.
    """
    with warehouse.read() as con:
        refusals = refused_files(con, config)
        stored = {source: file_versions(con, source) for source in config.sources}
        newest_days = _newest_days(con, config)
    advice = "Their readings are not loaded. Correct the file or the config, and the next run tries again."
    alerts = [
        Alert(REFUSED, (each.source, each.file, each.digest or ""), f"{each.source}: {each.message}", advice)
        for each in refusals
    ]
    for source, versions in stored.items():
        state = f"{len(versions)} {versions[-1].id}" if versions else ""
        if source not in deliveries or deliveries[source].state != state:
            deliveries[source] = Delivery(state, time.time(), is_first_sight=source not in deliveries)
        if config.alerts and (allowed := config.alerts.longest_silence(source)):
            alerts += _emptied_folders(config, source, versions, refusals)
            if why := _silence(config, source, deliveries[source], allowed) or _lag(
                config, source, newest_days, allowed
            ):
                alerts.append(Alert(QUIET, (source,), f"{source}: {why}", _CHECK_EXPORTS))
    return alerts


def result_alerts(config: Config, warehouse: Warehouse) -> list[Alert]:
    """The rest of what the report has under Act. Raises WarehouseError if the warehouse cannot be opened."""
    from quality_checks.report.actions import read_actions  # Its import takes a second, which most checks can save.
    from quality_checks.report.topics import TOPICS

    with warehouse.read() as con:
        actions = read_actions(con, config)
    return [
        Alert(
            heading=TOPICS[action.topic].title,
            subject=(action.step, *action.subject),
            text=f"{action.step}: {action.text}",
            advice=TOPICS[action.topic].advice,
            remembered_for=_UNIT_MEMORY if action.is_of_unit else dt.timedelta(0),
        )
        for action in actions
    ]


def _newest_days(con: Connection, config: Config) -> dict[str, str]:
    """By step: the last date partition that has units, or whose units were withheld."""
    if config.partitions.by != "date":
        return {}
    newest = {}
    for step, records in partitions_by_step(con).items():
        if days := [key for key, record in records.items() if record.units or not record.has_rows]:
            newest[step] = max(days)
    return newest


def _emptied_folders(
    config: Config, source: str, stored: Sequence[FileVersion], refusals: Sequence[Refusal]
) -> Iterator[Alert]:
    """A share that is not mounted looks like a folder whose files have all gone."""
    if config.sources[source].url_env:
        return
    for pattern in patterns_of(config, source):
        is_told = any(refusal.source == source and refusal.file == pattern.text for refusal in refusals)
        if not is_told and any(pattern.fits(version.place) for version in stored) and not pattern.files():
            text = f'{source}: no file matches "{pattern.text}" any more, in {pattern.folder}.'
            yield Alert(QUIET, (source, pattern.text), text, _CHECK_EXPORTS, _EMPTY_FOLDER_MEMORY)


def _silence(config: Config, source: str, delivery: Delivery, allowed: dt.timedelta) -> str | None:
    """Files that wait to be loaded count as delivered, so their times are looked at too."""
    now = time.time()
    if now - delivery.since < allowed.total_seconds() and not delivery.is_first_sight:
        return None
    changed = []
    for path in matching_files(config, source):
        with suppress(OSError):
            changed.append(path.stat().st_mtime)
    past = [moment for moment in changed if moment < now + allowed.total_seconds()]
    last = max(past if past and delivery.is_first_sight else [*past, delivery.since])
    quiet_for = dt.timedelta(seconds=now - last)
    return f"nothing new has arrived for {_in_words(quiet_for)}." if quiet_for >= allowed else None


def _lag(config: Config, source: str, newest_days: Mapping[str, str], allowed: dt.timedelta) -> str | None:
    """An export may go on rewriting its file with no new row in it."""
    own = [name for name, step in config.steps_of(source).items() if not step.units_from and name in newest_days]
    with suppress(ValueError):  # It has no such step, or the partitions were lots until now.
        newest = dt.date.fromisoformat(max(newest_days[step] for step in own))
        due = last_day(config.partitions)
        if due - newest >= max(allowed, _SHORTEST_LAG):
            return f"its newest units are from {newest}, though the partitions run to {due}."
    return None


def _in_words(span: dt.timedelta) -> str:
    for noun, unit in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if span.total_seconds() >= 2 * unit:
            return counted(int(span.total_seconds() // unit), noun)
    return counted(int(span.total_seconds()), "second")

"""Loads every source in one transaction, so that a bad config leaves the warehouse as it was.

Only a large delivery is split, between sources. A bad config may then leave the files of earlier sources loaded.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from fabdata.config import Config
from fabdata.errors import ConfigError
from fabdata.loading.backlog import Backlog, find_backlogs
from fabdata.loading.deliveries import Deliveries, find_deliveries
from fabdata.loading.patterns import QUERY_FOLDER
from fabdata.loading.renames import Handover, copy_files, delete_originals, find_handovers
from fabdata.loading.rolling import create_rolling_table
from fabdata.loading.settings import settings_digest
from fabdata.loading.source_load import SourceLoad
from fabdata.loading.stored_readings import create_reading_tables
from fabdata.names import counted, listed
from fabdata.sql import Connection
from fabdata.warehouse import catalog
from fabdata.warehouse.catalog import Refusal, StoredFile
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.rejects import create_rejects

_MOST_NOTES = 5
_BYTES_PER_TRANSACTION = 100 * 2**20  # Of files. Until it commits, DuckDB holds several times that in memory.


@dataclass(frozen=True)
class LoadReport:
    files: Sequence[StoredFile]
    """Those accepted just now."""
    refused: tuple[Refusal, ...]
    """All that stand refused, however long ago, and the folders that have vanished."""
    remarks: Sequence[str]

    def lines(self) -> list[str]:
        """What to tell the user. Empty if nothing happened and nothing is amiss."""
        return [*self.remarks, *(f"Refused ({refusal.source}): {refusal.message}" for refusal in self.refused)]


def load_sources(config: Config, warehouse: Warehouse) -> LoadReport:
    """Loads new and changed files into `raw`, and applies a changed config to those loaded before.

    A file that cannot be read is refused alone, and reported. `measured` is left to `build_measured`.

    Raises:
        ConfigError: The config does not fit the files, past or present. Nothing was changed.
        WarehouseError: The warehouse cannot be opened or written.
    """
    with warehouse.turn():
        incoming = find_deliveries(config, warehouse)
        with warehouse.read() as con:
            handovers = find_handovers(con, config, incoming.files)
            backlogs = [] if handovers else _checked_backlogs(con, config, incoming)
        loads: dict[str, SourceLoad] = {}
        if handovers:
            with warehouse.write() as con, _handing_over(con, config, handovers):
                backlogs = _checked_backlogs(con, config, incoming)
                loads |= _load(con, config, [backlog for backlog in backlogs if backlog.is_due])
        else:
            for batch in _in_transactions([backlog for backlog in backlogs if backlog.is_due]):
                with warehouse.write() as con, _handing_over(con, config, []):
                    loads |= _load(con, config, batch)
    return _report(handovers, backlogs, loads)


def _in_transactions(backlogs: Sequence[Backlog]) -> Iterator[list[Backlog]]:
    """Changed settings come first and together, as those are what can turn out not to fit the stored files."""
    batch: list[Backlog] = []
    size = 0
    for backlog in sorted(backlogs, key=lambda backlog: not backlog.rereads_stored):
        if size > _BYTES_PER_TRANSACTION and not backlog.rereads_stored:
            yield batch
            batch = []
            size = 0
        batch.append(backlog)
        size += sum(file.size for file in backlog.unread)
    if batch:
        yield batch


def _load(con: Connection, config: Config, backlogs: Sequence[Backlog]) -> dict[str, SourceLoad]:
    loads = {}
    for backlog in backlogs:
        loads[backlog.source] = SourceLoad(con, config, backlog)
        loads[backlog.source].run()
    return loads


def apply_config(con: Connection, config: Config, source: str) -> None:
    """Applies a changed config to the source's files in `raw`, inside the caller's transaction. Opens no file.

    Raises:
        ConfigError: The config does not fit a stored file.
    """
    if catalog.settings_by_source(con).get(source) == settings_digest(config, source):
        return
    with _handing_over(con, config, find_handovers(con, config, incoming={})):
        load = SourceLoad(con, config, Backlog(source, config_changed=True))
        # The new settings may settle them, so the next load must try them again.
        refusals = catalog.refusals_by_source(con).get(source, ())
        load.refusals += [replace(refusal, digest=None) for refusal in refusals]
        load.run()


def _checked_backlogs(con: Connection, config: Config, incoming: Deliveries) -> list[Backlog]:
    backlogs = find_backlogs(con, config, incoming)
    for backlog in backlogs:
        if backlog.unmatched:
            raise ConfigError(
                f"{config.path}: sources.{backlog.source}.files: no file matches {listed(backlog.unmatched)}. "
                f"Correct it, or leave it out until one does. Paths are relative to {config.folder}."
            )
    return backlogs


@contextmanager
def _handing_over(con: Connection, config: Config, handovers: Sequence[Handover]) -> Iterator[None]:
    """Inside the block, the tables exist, and each source holds the files that it takes over."""
    for create in (catalog.create_catalog, create_reading_tables, create_rolling_table, create_rejects):
        create(con)
    copy_files(con, config, handovers)
    try:
        yield
    except ConfigError as error:
        if not handovers:
            raise
        raise ConfigError(
            f"{error}\n{handovers[0]} If they are not meant for it, keep [sources.{handovers[0].giver}] in the config "
            "as it was, with no step. Their rows then stay in `raw`."
        ) from None
    delete_originals(con, config, handovers)


def _report(handovers: Sequence[Handover], backlogs: Sequence[Backlog], loads: Mapping[str, SourceLoad]) -> LoadReport:
    remarks = [str(handover) for handover in handovers]
    refused: list[Refusal] = []
    for backlog in backlogs:
        load = loads.get(backlog.source)
        refused += load.refusals if load else backlog.refusals
        remarks += _load_lines(backlog.source, load) if load else ()
        remarks += backlog.notes
    return LoadReport([file for load in loads.values() for file in load.accepted], tuple(refused), remarks)


def _load_lines(source: str, load: SourceLoad) -> Iterator[str]:
    yield from (f"{source}: {note}" for note in load.notes[:_MOST_NOTES])
    if len(load.notes) > _MOST_NOTES:
        yield f"{source}: likewise for {counted(len(load.notes) - _MOST_NOTES, 'more file')}."
    if not load.accepted:
        return
    rows = sum(file.rows for file in load.accepted)
    if load.accepted[0].name.startswith(QUERY_FOLDER):
        yield f"{source}: loaded {counted(rows, 'row')} from the database."
    else:
        yield f"{source}: loaded {counted(len(load.accepted), 'file')}, {counted(rows, 'row')}."
    yield from _file_notes(load.accepted)
    for reason, count in sorted(load.rejected.items()):
        yield f"  {counted(count, 'row')} rejected ({reason.replace('_', ' ')}); see the table quality.rejects."


def _file_notes(files: Sequence[StoredFile]) -> Iterator[str]:
    """Daily files say the same thing every day, so each note is shown once."""
    files_of_note: dict[str, list[str]] = {}
    for file in files:
        for note in file.notes:
            files_of_note.setdefault(note, []).append(file.name)
    for note, (first, *others) in list(files_of_note.items())[:_MOST_NOTES]:
        more = f" and {len(others):,} more" if others else ""
        yield f"  {first}{more}: {note}."
    if len(files_of_note) > _MOST_NOTES:
        yield f"  {counted(len(files_of_note) - _MOST_NOTES, 'more note')} in the table internal.files."

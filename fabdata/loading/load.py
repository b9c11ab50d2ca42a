"""Loads every source in one transaction, so that a bad config leaves the warehouse as it was."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from fabdata.config import Config
from fabdata.loading.arrivals import find_backlogs, settings_digest
from fabdata.loading.matching import check_files_match
from fabdata.loading.pieces import create_piece_tables
from fabdata.loading.rolling import create_rolling_table
from fabdata.loading.source_load import SourceLoad
from fabdata.names import counted
from fabdata.sql import Connection
from fabdata.warehouse import catalog
from fabdata.warehouse.catalog import Refusal, StoredFile
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.rejects import create_rejects

_MOST_NOTES = 5


@dataclass(frozen=True)
class LoadReport:
    files: tuple[StoredFile, ...]
    """Those accepted just now."""
    refused: tuple[Refusal, ...]
    """All that stand refused, however long ago."""
    rejected: Mapping[str, Counter[str]]
    """Lines of `files`, by source and reason."""

    def lines(self) -> list[str]:
        sources = dict.fromkeys(file.source for file in self.files)
        loaded = [line for source in sources for line in self._lines_of(source)]
        return loaded + [f"Refused ({refusal.source}): {refusal.message}" for refusal in self.refused]

    def _lines_of(self, source: str) -> Iterator[str]:
        files = [file for file in self.files if file.source == source]
        yield f"{source}: loaded {counted(len(files), 'file')}, {counted(sum(file.rows for file in files), 'row')}."
        yield from _notes(files)
        for reason, rows in sorted(self.rejected[source].items()):
            yield f"  {counted(rows, 'row')} rejected ({reason.replace('_', ' ')}); see the table quality.rejects."


def load_sources(config: Config, warehouse: Warehouse) -> LoadReport:
    """Loads new and changed files, and applies a changed config to those loaded before."""
    files: list[StoredFile] = []
    rejected = {}
    with warehouse.turn():
        backlogs = find_backlogs(config, warehouse)
        for backlog in backlogs:
            check_files_match(config, backlog)
        refused = {backlog.source: list(backlog.refusals) for backlog in backlogs}
        if due := [backlog for backlog in backlogs if backlog.is_due]:
            with warehouse.write() as con:
                _create_tables(con)
                for backlog in due:
                    load = SourceLoad(con, config, backlog.source)
                    for arrival in backlog.unread:
                        load.take(arrival)
                    load.finish(backlog.config_changed)
                    files += load.accepted
                    refused[backlog.source], rejected[backlog.source] = load.refusals, load.rejected
    return LoadReport(tuple(files), tuple(each for refusals in refused.values() for each in refusals), rejected)


def apply_config(con: Connection, config: Config, source: str) -> None:
    """Applies a changed config to the files in `raw`, and looks at no others."""
    if catalog.source_settings(con, source) != settings_digest(config, source):
        _create_tables(con)
        load = SourceLoad(con, config, source)
        # The new settings may settle them, so the next load must try them again.
        load.refusals += [Refusal(source, each.file, None, each.message) for each in catalog.refusals_of(con, source)]
        load.finish(config_changed=True)


def _create_tables(con: Connection) -> None:
    for create in (catalog.create_catalog, create_piece_tables, create_rolling_table, create_rejects):
        create(con)


def _notes(files: Sequence[StoredFile]) -> Iterator[str]:
    """Daily files say the same thing every day, so each note is shown once."""
    having: dict[str, list[str]] = {}
    for file in files:
        for note in file.notes:
            having.setdefault(note, []).append(file.name)
    for note, names in list(having.items())[:_MOST_NOTES]:
        yield f"  {names[0]}{f' and {len(names) - 1:,} more' if len(names) > 1 else ''}: {note}."
    if len(having) > _MOST_NOTES:
        yield f"  {counted(len(having) - _MOST_NOTES, 'more note')} in the table internal.files."

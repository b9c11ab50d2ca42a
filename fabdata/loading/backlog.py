"""What stands between the warehouse and the files and config as they are now."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fabdata.config import Config
from fabdata.loading.deliveries import Deliveries, find_deliveries
from fabdata.loading.incoming import IncomingFile, incoming_files
from fabdata.loading.moves import find_moves
from fabdata.loading.patterns import FilePattern, patterns_of
from fabdata.loading.renames import find_handovers
from fabdata.loading.settings import dialect_digest, settings_digest
from fabdata.loading.stored_readings import pending_steps
from fabdata.sql import Connection
from fabdata.warehouse import catalog
from fabdata.warehouse.catalog import OUTDATED, FileVersion, Refusal
from fabdata.warehouse.connections import Warehouse

_NO_FOLDER = "no folder"  # In place of a refused file's digest.


@dataclass(frozen=True)
class Backlog:
    """One source's."""

    source: str
    unread: Sequence[IncomingFile] = ()
    """New, changed and refused files."""
    moves: Sequence[FileVersion] = ()
    """As `find_moves` gives them."""
    config_changed: bool = False
    has_stored_files: bool = False
    refusals: Sequence[Refusal] = ()
    """Those of the last load."""
    vanished: Sequence[Refusal] = ()
    """For the patterns that had files, and whose folder cannot be opened now, or for a database that failed."""
    unmatched: Sequence[str] = ()
    """The patterns that no file has ever matched, if that is a mistake."""
    notes: Sequence[str] = ()
    """On the other patterns that match nothing now."""

    @property
    def rereads_stored(self) -> bool:
        """Whether files that were loaded earlier have to be interpreted under other settings."""
        return self.config_changed and self.has_stored_files

    @property
    def is_due(self) -> bool:
        """Whether a load would change anything. Files that stand refused as they are would not."""
        refused = {(refusal.file, refusal.digest or "try again") for refusal in self.refusals}
        found = {(file.name, file.digest) for file in self.unread}
        found |= {(refusal.file, refusal.digest) for refusal in self.vanished}
        return self.config_changed or bool(self.moves) or refused != found


def has_new_files(config: Config, warehouse: Warehouse) -> bool:
    """Whether loading would change anything: because of files, rows, the config, or a load that was cut off.

    It changes nothing in the warehouse, and opens only the files that were touched since it last looked. It asks each
    database as a load would. An upgrade of bbgc is nothing new.
    """
    return new_arrivals(config, warehouse) is not None


def new_arrivals(config: Config, warehouse: Warehouse) -> list[tuple[str, str | None]] | None:
    """The name and digest of everything that is unread, which may be nothing. None unless `has_new_files`."""
    deliveries = find_deliveries(config, warehouse)
    with warehouse.read() as con:
        backlogs = find_backlogs(con, config, deliveries, with_upgrade=False)
        is_due = (
            any(backlog.is_due for backlog in backlogs)
            or bool(find_handovers(con, config, deliveries.files))
            or not pending_steps(con).isdisjoint(config.steps)
        )
    return [(file.name, file.digest) for backlog in backlogs for file in backlog.unread] if is_due else None


def folder_notes(config: Config, warehouse: Warehouse) -> list[str]:
    """A line for each pattern that matches no file now, unless it stands refused already. Changes nothing."""
    incoming = Deliveries(incoming_files(config, warehouse))
    notes: list[str] = []
    with warehouse.read() as con:
        for backlog in find_backlogs(con, config, incoming):
            notes += [f"{backlog.source}: {each.message}" for each in backlog.vanished if each not in backlog.refusals]
            notes += [f'{backlog.source}: no file has ever matched "{pattern}".' for pattern in backlog.unmatched]
            notes += backlog.notes
    return notes


def find_backlogs(con: Connection, config: Config, deliveries: Deliveries, with_upgrade: bool = True) -> list[Backlog]:
    """`with_upgrade` counts in the files that an earlier version of bbgc read, and that this one has yet to."""
    versions = catalog.versions_by_source(con)
    settings = catalog.settings_by_source(con)
    for source, digest in settings.items():
        if not with_upgrade and digest.startswith(OUTDATED):
            settings[source] = digest.removeprefix(OUTDATED)
            own = versions.get(source, [])
            versions[source] = [replace(each, dialect=each.dialect.removeprefix(OUTDATED)) for each in own]
    refusals = catalog.refusals_by_source(con)
    return [
        replace(
            _backlog(config, source, versions.get(source, []), files, deliveries.failures.get(source)),
            config_changed=settings.get(source) != settings_digest(config, source),
            refusals=refusals.get(source, ()),
        )
        for source, files in deliveries.files.items()
    ]


def _backlog(
    config: Config,
    source: str,
    stored: Sequence[FileVersion],
    incoming: Sequence[IncomingFile],
    failure: Refusal | None,
) -> Backlog:
    moves = find_moves(config, source, stored, incoming)
    versions = list({version.id: version for version in (*stored, *moves)}.values())
    held = {version.name: (version.digest, version.dialect) for version in versions if version.name == version.place}
    dialect = dialect_digest(config, source)

    may_be_empty = not (stored or incoming) and all(step.units_from for step in config.steps_of(source).values())
    vanished = [failure] if failure else []
    unmatched = []
    notes = []
    for pattern in () if config.sources[source].url_env else patterns_of(config, source):
        if any(pattern.fits(file.name) for file in incoming):
            continue
        had_files = any(pattern.fits(version.place) for version in versions)
        problem = _folder_problem(pattern)
        had_files_elsewhere = any(each.age and pattern.fits_last_part_of(each.place) for each in versions)
        if had_files and problem:
            vanished.append(Refusal(source, pattern.text, _NO_FOLDER, problem))
        elif had_files or (had_files_elsewhere and not problem):
            notes.append(
                f'{source}: no file matches "{pattern.text}" now, and the rows loaded earlier stay. '
                f"If files are due, check that {pattern.folder} is mounted."
            )
        elif may_be_empty:
            notes.append(f'{source}: no file matches "{pattern.text}" yet.')
        else:
            unmatched.append(pattern.text)
    return Backlog(
        source=source,
        unread=[file for file in incoming if held.get(file.name) != (file.digest, dialect)],
        moves=moves,
        has_stored_files=bool(stored),
        vanished=vanished,
        unmatched=unmatched,
        notes=notes,
    )


def _folder_problem(pattern: FilePattern) -> str | None:
    try:
        os.scandir(pattern.folder).close()
    except OSError as error:
        return (
            f"{pattern.text}: the folder {pattern.folder} cannot be opened ({error.strerror}), so new files may be "
            "missed. The rows loaded earlier stay. Mount or restore it, or correct `files`."
        )
    return None

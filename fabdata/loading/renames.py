"""Hands files from one source to another, when the config renames, splits or merges sources.

An archived file exists nowhere but in `raw`, under the source that loaded it.
"""

import itertools
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from fabdata.config import Config
from fabdata.loading.incoming import IncomingFile
from fabdata.loading.patterns import patterns_of
from fabdata.loading.raw import RawTable
from fabdata.loading.rolling import copy_row_digests, forget_rows
from fabdata.loading.row_buffer import RowBuffer
from fabdata.loading.settings import dialect_digest
from fabdata.loading.stored_readings import delete_readings
from fabdata.names import counted, fold
from fabdata.sql import Connection, table_columns
from fabdata.warehouse import catalog
from fabdata.warehouse.catalog import FileVersion, StoredFile
from fabdata.warehouse.rejects import delete_rejects


@dataclass(frozen=True)
class Handover:
    giver: str
    taker: str
    files: Sequence[StoredFile]

    def __str__(self) -> str:
        count = counted(len({file.place for file in self.files}), "file")
        return f'{self.taker}: takes over {count} loaded as the source "{self.giver}".'


def find_handovers(con: Connection, config: Config, incoming: Mapping[str, Sequence[IncomingFile]]) -> list[Handover]:
    """A source takes the files that it matches and their own source no longer does. `incoming` is by source.

    If their own source is gone, whichever has its steps or some of its files also takes those that nobody matches.
    """
    versions = catalog.versions_by_source(con)
    given_up = {giver: files for giver, own in versions.items() if (files := _given_up(con, config, giver, own))}
    if not given_up:
        return []
    handovers = []
    for taker in config.sources:
        held = list(versions.get(taker, ()))
        forerunners = _forerunners(con, config, taker)
        at_hand = {file.digest for file in incoming.get(taker, ())}
        for giver in sorted(given_up.keys() - {taker}, key=lambda giver: (giver not in forerunners, giver)):
            has_its_files = any(file.rows and file.digest in at_hand for file in given_up[giver])
            is_successor = giver not in config.sources and (giver in forerunners or has_its_files)
            files = _not_among(held, _wanted(config, taker, given_up[giver], takes_strays=is_successor))
            if giver not in forerunners:
                files = [file for file in files if _reads_alike(config, taker, file)]
            if files:
                handovers.append(Handover(giver, taker, files))
                held += files
    return handovers


def copy_files(con: Connection, config: Config, handovers: Sequence[Handover]) -> None:
    """Gives the takers the files' text. Their next load interprets it."""
    for handover in handovers:
        given = RawTable(con, handover.giver)
        taken = RawTable(con, handover.taker)
        buffer = RowBuffer(con)
        ids = itertools.count(catalog.next_file_id(con))
        packed = config.sources[handover.taker].layout == "trace"
        copies = []
        for file in sorted(handover.files, key=lambda file: file.id):
            copy = replace(file, id=next(ids), source=handover.taker)
            buffer.add(taken.name, taken.rows_for(copy, given.read(file, file.columns), packed))
            buffer.flush_if_full()
            copies.append(copy)
        buffer.flush()
        catalog.replace_files(con, [], copies)
        copy_row_digests(con, handover.giver, handover.taker, [file.place for file in copies])
        catalog.forget_source(con, handover.taker)


def delete_originals(con: Connection, config: Config, handovers: Sequence[Handover]) -> None:
    """Of the givers that have left the config. Call it last, as `RawTable.delete` explains."""
    for giver in {handover.giver for handover in handovers} - config.sources.keys():
        files = {file.id: file for handover in handovers if handover.giver == giver for file in handover.files}
        delete_readings(con, files)
        delete_rejects(con, files)
        catalog.replace_files(con, list(files), [])
        catalog.forget_source(con, giver)
        forget_rows(con, giver, [file.place for file in files.values()])
        raw = RawTable(con, giver)
        raw.delete(files)
        # Names that differ in case alone share a table.
        if fold(giver) not in map(fold, (*catalog.stored_sources(con), *config.sources)):
            raw.drop()


def _given_up(con: Connection, config: Config, source: str, versions: Sequence[FileVersion]) -> list[StoredFile]:
    """The files that their source no longer matches."""
    if source not in config.sources:
        return catalog.stored_files(con, source)
    ids = {version.id for version in versions if not _matches(config, source, version.place)}
    return [file for file in catalog.stored_files(con, source) if file.id in ids] if ids else []


def _forerunners(con: Connection, config: Config, source: str) -> set[str]:
    """The sources from which this one's steps were last built."""
    if not table_columns(con, "internal", "steps"):
        return set()
    built = con.execute("SELECT step, settings FROM internal.steps").fetchall()
    return {json.loads(settings)[0] for step, settings in built if step in config.steps_of(source)}


def _reads_alike(config: Config, source: str, file: StoredFile) -> bool:
    """Whether the source would have made the same table of this file, and not one of another sheet."""
    settings = config.sources[source]
    if file.dialect.removeprefix(catalog.OUTDATED) == dialect_digest(config, source):
        return True
    if settings.sheet is not None or settings.table is not None or settings.url_env:
        return False
    needed = {fold(column) for key, column in config.named_columns(source) if not key.endswith((".groups", ".lot"))}
    return needed <= set(map(fold, settings.names or file.columns))


def _wanted(config: Config, source: str, files: Sequence[StoredFile], takes_strays: bool) -> Iterator[StoredFile]:
    for file in files:
        if _matches(config, source, file.place) or (takes_strays and _is_stray(config, file.place)):
            yield file


def _not_among(held: Sequence[FileVersion], files: Iterable[StoredFile]) -> list[StoredFile]:
    places = {version.place for version in held}
    digests = {version.digest for version in held}
    return [file for file in files if file.place not in places and file.digest not in digests]


def _is_stray(config: Config, name: str) -> bool:
    return not any(_matches(config, source, name) for source in config.sources)


def _matches(config: Config, source: str, name: str) -> bool:
    return any(pattern.fits(name) for pattern in patterns_of(config, source))

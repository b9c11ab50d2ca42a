"""Brings one source's part of the warehouse up to date, inside the caller's transaction."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pyarrow as pa

from fabdata.config import Config
from fabdata.errors import BusyFileError, ConfigError, RefusedFileError
from fabdata.loading import rolling
from fabdata.loading.backlog import Backlog
from fabdata.loading.incoming import IncomingFile
from fabdata.loading.interpretation import Interpretation, interpret
from fabdata.loading.matching import check_named_columns, check_steps_match
from fabdata.loading.namesakes import is_later_version, namesakes
from fabdata.loading.packing import PackedTable, pack
from fabdata.loading.raw import RawTable, check_names
from fabdata.loading.row_buffer import BUFFER_BYTES, RowBuffer
from fabdata.loading.same_measures import check_same_measures
from fabdata.loading.settings import dialect_digest, settings_digest
from fabdata.loading.stored_readings import delete_readings, store_readings, store_visits
from fabdata.loading.traces.sections import interpret_sections, is_in_sections, read_trace
from fabdata.names import counted
from fabdata.readers.files import refusing_on_failure
from fabdata.readers.table import TextTable
from fabdata.sql import Connection
from fabdata.warehouse import catalog
from fabdata.warehouse.catalog import Refusal, StoredFile
from fabdata.warehouse.rejects import delete_rejects, reject_rows
from fabdata.warehouse.stated_limits import store_limits


class SourceLoad:
    """Works off one backlog. After `run`, the public attributes say what happened."""

    def __init__(self, con: Connection, config: Config, backlog: Backlog) -> None:
        self.accepted: list[StoredFile] = []
        self.refusals: list[Refusal] = list(backlog.vanished)
        self.rejected: Counter[str] = Counter()
        """By reason, among the lines of the accepted files."""
        self.notes: list[str] = []

        self._con = con
        self._config = config
        self._backlog = backlog
        self._source = backlog.source
        self._settings = config.sources[backlog.source]
        self._dialect = dialect_digest(config, backlog.source)
        self._raw = RawTable(con, backlog.source)
        self._buffer = RowBuffer(con)
        self._ids = itertools.count(catalog.next_file_id(con))
        self._kept = catalog.stored_files(con, backlog.source)
        self._replaced: list[StoredFile] = []
        self._outdated: dict[tuple[str, str | None], StoredFile] = {
            (file.name, file.digest): file
            for file in {file.place: file for file in self._kept}.values()
            if file.dialect == catalog.OUTDATED + self._dialect and file.name == file.place
        }
        self._confirmed: list[int] = []
        """Those of `_outdated` that this version cuts into the same cells."""
        self._known_names = {file.name for file in self._kept}
        self._seen_columns = dict.fromkeys(name for file in self._kept for name in self._columns_of(file))

    def run(self) -> None:
        """Raises `ConfigError` if the config does not fit the files. The caller then rolls back."""
        self._follow_moves()
        for file in self._backlog.unread:
            self._take(file)
            self._buffer.flush_if_full()
        try:
            check_named_columns(self._config, self._source, self._seen_columns)
            self._write()
            check_steps_match(self._con, self._config, self._source, [*self._kept, *self.accepted])
        except ConfigError as error:
            unread = [refusal for refusal in self.refusals if "has no column" not in refusal.message]
            if unread:
                raise ConfigError(f"{error}\nIt may be in a refused file. {unread[0].message}") from None
            raise
        catalog.record_source(self._con, self._source, settings_digest(self._config, self._source), self.refusals)

    def _follow_moves(self) -> None:
        moved = {}
        new_places = {}
        kept = {file.id: file for file in self._kept}
        for move in self._backlog.moves:
            moved[move.id] = replace(kept[move.id], place=move.place, age=move.age)
            if move.place != kept[move.id].place:
                new_places[kept[move.id].place] = move.place
        rolling.move_row_digests(self._con, self._source, new_places)
        catalog.replace_files(self._con, list(moved), list(moved.values()))
        self._kept = [moved.get(file.id, file) for file in self._kept]
        if new_places:
            old, new = next(iter(new_places.items()))
            self.notes.append(f"followed {counted(len(new_places), 'file')} that moved, such as {old} to {new}.")

    def _take(self, file: IncomingFile) -> None:
        """Stores a file, or records why not. Nothing of it is written until all of it is known to be sound."""
        try:
            table = self._read(file)
            if self._is_as_stored(file, table):
                self._confirmed.append(self._outdated[file.name, file.digest].id)
            elif self._settings.rolling and isinstance(table, TextTable):
                self._accept_rolling(file, table)
            else:
                self._accept_whole(file, table)
        except RefusedFileError as error:
            digest = None if isinstance(error, BusyFileError) else file.digest
            self.refusals.append(Refusal(self._source, file.name, digest, f"{file.name}: {error}"))

    def _read(self, file: IncomingFile) -> TextTable | PackedTable:
        expected = [column for _, column in self._config.named_columns(self._source)]
        is_trace = self._settings.layout == "trace"
        table = read_trace(file, self._settings, expected) if is_trace else file.read(self._settings, expected)
        self._seen_columns |= dict.fromkeys(table.names)
        check_names(table)
        # The parser's scratch memory is a third as much again.
        if isinstance(table, PackedTable) or table.cells.nbytes > BUFFER_BYTES:
            pa.default_memory_pool().release_unused()
        return table

    def _is_as_stored(self, file: IncomingFile, table: TextTable | PackedTable) -> bool:
        """Whether an earlier version of bbgc made this same table of the file."""
        stored = self._outdated.get((file.name, file.digest))
        if stored is None or type(table) is not TextTable or table.limits:
            return False
        if (table.names, table.style) != (list(stored.columns), stored.style):
            return False
        if self._settings.rolling:
            return rolling.is_remembered(self._con, self._source, file.name, table)
        return table.cells.equals(self._raw.read(stored, stored.columns).cells)

    def _interpret(self, table: TextTable | PackedTable, name: str) -> Interpretation:
        with refusing_on_failure():
            if isinstance(table, PackedTable):
                return interpret_sections(table, name, self._config, self._source)
            return interpret(table, name, self._config, self._source)

    def _accept_whole(self, file: IncomingFile, table: TextTable | PackedTable) -> None:
        if self._settings.layout == "trace" and isinstance(table, TextTable):
            with ThreadPoolExecutor(1) as beside:  # Interpreting alone would leave a core idle.
                packing = beside.submit(pack, [table])
                interpretation = self._interpret(table, file.name)
                table = packing.result()
        else:
            interpretation = self._interpret(table, file.name)
        at_place = [stored for stored in self._kept if stored.place == file.name]
        if len(at_place) > len({stored.name for stored in at_place}):
            raise RefusedFileError(
                "it was loaded as a rolling file, and rows of its earlier versions exist nowhere else. Set "
                "rolling = true again. Or give the file a new name, and those rows stay as an archived file's do."
            )
        # One from another path, with other content, may be another file: see `_replace_namesakes`.
        earlier = [stored for stored in at_place if stored.name == file.name or stored.digest == file.digest]
        check_same_measures(interpretation.notes, self._files_but(earlier))
        if earlier:  # The source may have been rolling before, and may be so again.
            rolling.forget_rows(self._con, self._source, [file.name])
        self._replace(earlier)
        self._add(file, table, interpretation)

    def _accept_rolling(self, file: IncomingFile, whole: TextTable) -> None:
        table = whole
        interpretation = self._interpret(whole, file.name)
        check_same_measures(interpretation.notes, self._files_but(()))
        versions = [stored for stored in self._kept if stored.place == file.name]
        last = max(versions, key=lambda version: version.id, default=None)
        if last and last.digest == file.digest and not rolling.is_remembered(self._con, self._source, file.name, whole):
            self._replace([last])  # A version gives way only to itself, cut into other cells by another dialect.
        elif last:
            table = rolling.new_rows(self._con, self._source, file.name, interpretation)
            interpretation = self._interpret(table, file.name)
        rolling.remember_rows(self._con, self._source, file.name, whole)
        self._add(file, table, interpretation)

    def _files_but(self, files: Sequence[StoredFile]) -> Iterator[StoredFile]:
        return (file for file in itertools.chain(self._kept, self.accepted) if file not in files)

    def _replace(self, files: Sequence[StoredFile]) -> None:
        if files:
            ids = {file.id for file in files}
            self._replaced += files
            self._kept = [file for file in self._kept if file.id not in ids]

    def _add(self, file: IncomingFile, table: TextTable | PackedTable, interpretation: Interpretation) -> None:
        head = table.head if isinstance(table, PackedTable) else table
        stored = StoredFile(
            id=next(self._ids),
            name=file.name,
            place=file.name,
            age=0,
            digest=str(file.digest),
            dialect=self._dialect,
            rows=len(table),
            source=self._source,
            style=head.style,
            columns=table.names,
            notes=[*head.notes, *interpretation.notes],
            shown=interpretation.lines.as_read.shown,
        )
        self.accepted.append(stored)
        store_limits(self._con, stored.digest, head.limits)
        self.rejected.update(interpretation.rejects["reason"].to_pylist())
        self._buffer.add(self._raw.name, self._raw.rows_for(stored, table, packed=self._settings.layout == "trace"))
        self._store(stored, interpretation)

    def _store(self, file: StoredFile, interpretation: Interpretation) -> None:
        for step, readings in interpretation.readings.items():
            store_readings(self._buffer, step, file.id, readings, interpretation.tallies[step])
        for step, visits in interpretation.visits.items():
            store_visits(self._buffer, step, file.id, visits)
        if len(interpretation.rejects):
            self._buffer.add("quality.rejects", reject_rows(file, interpretation.rejects))

    def _write(self) -> None:
        # A move may change the order of the files, and what `_file` holds.
        redone = self._kept if self._backlog.config_changed or self._backlog.moves else []
        self._delete_interpretations([*self._replaced, *redone])
        for file in redone:
            self._interpret_again(file)
            self._buffer.flush_if_full()
        self._buffer.flush()
        if not self._settings.rolling:
            self._replace_namesakes()
        replaced = [file.id for file in self._replaced]
        if replaced:
            self._raw.delete(replaced)
        catalog.replace_files(self._con, replaced, self.accepted)
        catalog.record_dialect(self._con, self._confirmed, self._dialect)
        if self._settings.rolling:
            rolling.drop_corrected_rejects(self._con, self._source)

    def _delete_interpretations(self, files: Sequence[StoredFile]) -> None:
        if ids := [file.id for file in files]:
            delete_readings(self._con, ids)
            delete_rejects(self._con, ids)

    def _replace_namesakes(self) -> None:
        files = [*self._kept, *self.accepted]
        accepted = {file.name for file in self.accepted}
        versions = Counter(file.name for file in files)
        outdated = {}
        for old, new in namesakes(self._config, self._source, files, first_seen=accepted - self._known_names):
            was_rolling = versions[old.name] > 1
            if was_rolling or not (self._backlog.moves or new.name in accepted):
                continue
            if is_later_version(self._con, self._config, old, new):
                outdated[old.id] = old
            else:
                self.notes.append(f"took {new.name} for another file than {old.name}, whose rows stay.")
        self._delete_interpretations(list(outdated.values()))
        self._replace(list(outdated.values()))

    def _columns_of(self, file: StoredFile) -> Sequence[str]:
        names = self._settings.names
        return names if len(names) == len(file.columns) else file.columns

    def _interpret_again(self, file: StoredFile) -> None:
        in_sections = is_in_sections(self._settings, file.rows, len(file.columns))
        table = (self._raw.read_packed if in_sections else self._raw.read)(file, self._columns_of(file))
        name = file.place if self._settings.rolling else file.name  # All versions of a file have one `_file`.
        try:
            interpretation = self._interpret(table, name)
        except RefusedFileError as error:
            raise ConfigError(
                f"{self._config.path} does not fit {file.name}, which was loaded earlier: {error} Nothing was changed."
            ) from None
        self._store(file, interpretation)
        for note in interpretation.lines.prepared.notes:
            if note not in file.notes and not any(note in told for told in self.notes):
                self.notes.append(f"{file.name}: {note}.")
        if (shown := interpretation.lines.as_read.shown) != file.shown:
            catalog.replace_files(self._con, [file.id], [replace(file, shown=shown)])

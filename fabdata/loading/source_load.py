"""Brings one source's stored files and pieces up to date, inside the caller's transaction."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from fabdata.config import Config
from fabdata.errors import ConfigError, RefusedFileError
from fabdata.loading.arrivals import Arrival, dialect_digest, settings_digest, stamp_of
from fabdata.loading.interpretation import Interpretation, interpret
from fabdata.loading.matching import check_named_columns, check_steps_match
from fabdata.loading.pieces import delete_pieces, piece_rows
from fabdata.loading.raw import RawTable, check_names
from fabdata.loading.rolling import forget_rows, new_rows, remember_rows
from fabdata.readers.columnar import BusyFileError
from fabdata.readers.files import read_table
from fabdata.readers.table import Table
from fabdata.sql import Connection, registered
from fabdata.warehouse import catalog
from fabdata.warehouse.catalog import Refusal, StoredFile, among

_BATCH_BYTES = 64 * 2**20


class SourceLoad:
    def __init__(self, con: Connection, config: Config, source: str) -> None:
        self.accepted: list[StoredFile] = []
        self.refusals: list[Refusal] = []
        self.rejected: Counter[str] = Counter()
        """By reason, among the lines of the accepted files."""
        self._con, self._config, self._source, self._settings = con, config, source, config.sources[source]
        self._raw = RawTable(con, source)
        self._kept = catalog.stored_files(con, source)
        self._replaced: list[StoredFile] = []
        self._ids = itertools.count(catalog.next_file_id(con))
        self._dialect = dialect_digest(config, source)
        self._seen = dict.fromkeys(name for file in self._kept for name in self._columns_of(file))
        self._batches: dict[str, list[pa.Table]] = defaultdict(list)
        self._batched_bytes = 0

    def take(self, arrival: Arrival) -> None:
        """Stores a file, or records why not. Nothing of it is written until all of it is known to be sound."""
        try:
            self._accept(arrival, self._read(arrival))
        except RefusedFileError as error:
            digest = None if isinstance(error, BusyFileError) else arrival.digest
            self.refusals.append(Refusal(self._source, arrival.name, digest, f"{arrival.name}: {error}"))
        self._flush(_BATCH_BYTES)

    def finish(self, config_changed: bool) -> None:
        """Raises `ConfigError` if the config does not fit the files. The caller then rolls back."""
        try:
            check_named_columns(self._config, self._source, self._seen)
            redone = self._kept if config_changed else []
            if outdated := [file.id for file in (*self._replaced, *redone)]:
                delete_pieces(self._con, outdated)
                self._con.execute(f"DELETE FROM quality.rejects WHERE {among('_file_id', outdated)}")
            for file in redone:
                self._interpret_again(file)
                self._flush(_BATCH_BYTES)
            self._flush()
            if self._replaced:
                self._raw.delete(file.id for file in self._replaced)
            catalog.replace_files(self._con, [file.id for file in self._replaced], self.accepted)
            if self._settings.rolling:
                self._drop_corrected_rejects()
            check_steps_match(self._con, self._config, self._source, [*self._kept, *self.accepted])
        except ConfigError as error:
            unread = [each for each in self.refusals if "has no column" not in each.message]
            raise ConfigError(
                f"{error}\nIt may be in a refused file. {unread[0].message}" if unread else error
            ) from None
        catalog.record_source(self._con, self._source, settings_digest(self._config, self._source), self.refusals)

    def _read(self, arrival: Arrival) -> Table:
        expected = [column for _, column in self._config.named_columns(self._source)]
        table = read_table(arrival.path, self._settings, expected)
        if arrival.digest is None or stamp_of(arrival.path)[0] != arrival.stamp:
            raise BusyFileError("it changed while it was being read. The next run tries again.")
        self._seen |= dict.fromkeys(table.names)
        check_names(table)
        if table.cells.nbytes > _BATCH_BYTES:  # The parser's scratch memory is a third as much again.
            pa.default_memory_pool().release_unused()
        return table

    def _accept(self, arrival: Arrival, table: Table) -> None:
        meaning = interpret(table, arrival.name, self._config, self._source)
        earlier = [file for file in self._kept if file.name == arrival.name]
        if self._settings.rolling:
            # A version gives way only to itself, read under another dialect.
            earlier, versions = [file for file in earlier[-1:] if file.digest == arrival.digest], earlier
            whole = table
            if versions and not earlier:
                table = new_rows(self._con, self._source, arrival.name, meaning)
                meaning = interpret(table, arrival.name, self._config, self._source)
            remember_rows(self._con, self._source, arrival.name, whole)
        elif earlier:  # The source may have been rolling before, and may be so again.
            forget_rows(self._con, self._source, arrival.name)
        if earlier:
            self._replaced += earlier
            self._kept = [file for file in self._kept if file not in earlier]
        file = StoredFile(
            id=next(self._ids),
            source=self._source,
            name=arrival.name,
            digest=str(arrival.digest),
            dialect=self._dialect,
            style=table.style,
            columns=table.names,
            rows=len(table),
            notes=[*table.notes, *meaning.notes],
            shown=table.shown,
            place=arrival.name,
        )
        self.accepted.append(file)
        self.rejected.update(meaning.rejects["reason"].to_pylist())
        self._add(self._raw.name, self._raw.rows_for(file, table))
        self._store(file, meaning)

    def _columns_of(self, file: StoredFile) -> Iterable[str]:
        names = self._settings.names
        return names if len(names) == len(file.columns) else file.columns

    def _interpret_again(self, file: StoredFile) -> None:
        table = self._raw.read(file, list(self._columns_of(file)))
        try:
            self._store(file, interpret(table, file.name, self._config, self._source))
        except RefusedFileError as error:
            raise ConfigError(
                f"{self._config.path} does not fit {file.name}, which was loaded earlier: {error} Nothing was changed."
            ) from None

    def _store(self, file: StoredFile, meaning: Interpretation) -> None:
        for step, (piece, tallies) in meaning.pieces.items():
            for name, rows in piece_rows(step, file.id, piece, tallies).items():
                self._add(name, rows)
        if count := len(rejects := meaning.rejects):
            for name, value in {"source": file.source, "file": file.name, "_file_id": np.int32(file.id)}.items():
                rejects = rejects.append_column(name, pa.repeat(value, count))
            self._add("quality.rejects", rejects)

    def _add(self, table: str, rows: pa.Table) -> None:
        """A statement costs more than a day's rows do, so small files are inserted together."""
        if len(rows):
            self._batches[table].append(rows)
            self._batched_bytes += rows.get_total_buffer_size()

    def _flush(self, least_bytes: int = 0) -> None:
        if self._batched_bytes < least_bytes:
            return
        while self._batches:
            table, parts = self._batches.popitem()
            with registered(self._con, pa.concat_tables(parts, promote_options="default")) as lent:
                self._con.execute(f"INSERT INTO {table} BY NAME FROM {lent}")
        self._batched_bytes = 0

    def _drop_corrected_rejects(self) -> None:
        """The lines of a rolling file's earlier versions stay, but not the complaint once a later one mends them."""
        self._con.execute(
            """DELETE FROM quality.rejects WHERE source = ? AND step IS NULL AND EXISTS (
                FROM internal.pieces JOIN internal.files ON id = file_id
                WHERE files.source = rejects.source AND name = rejects.file AND id > _file_id AND unit = _unit
            )""",
            [self._source],
        )

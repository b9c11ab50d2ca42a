"""The event log of bbgc's own Dagster instance, which names this class in its `dagster.yaml`.

It is Dagster's SQLite log, with the same files and tables. As that comes, it builds an engine, compiles its SQL,
connects, inspects its tables and checkpoints anew for each event, and a large plant's night has thousands.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage

_INDEX = "index"
_BUSY_SECONDS = 60


class KeptOpenEventLog(SqliteEventLogStorage):
    """Stays connected to the index and to the file of the run that it is writing. Other runs' files it only visits."""

    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        self._kept: dict[str, sqlalchemy.Connection] = {}
        self._one_at_a_time = threading.RLock()
        self._known: set[tuple[str, str]] = set()
        super().__init__(base_dir, inst_data)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> Self:
        return cls(inst_data=inst_data, **config_value)

    def store_event(self, event: dg.EventLogEntry) -> None:
        with self._one_at_a_time:
            if event.run_id not in self._kept:
                self._disconnect(keep=_INDEX)
                self._keep_open(event.run_id)
            super().store_event(event)
        os.utime(self.path_for_shard(event.run_id))  # The UI watches this file, which only a checkpoint would change.

    def run_connection(self, run_id: str | None = None) -> AbstractContextManager[sqlalchemy.Connection]:
        return self._transaction(str(run_id))

    def index_connection(self) -> AbstractContextManager[sqlalchemy.Connection]:
        return self._transaction(_INDEX)

    def has_table(self, table_name: str) -> bool:
        return self._remembered("table", table_name, super().has_table)

    def has_asset_key_col(self, column_name: str) -> bool:
        return self._remembered("column", column_name, super().has_asset_key_col)

    def has_secondary_index(self, name: str) -> bool:
        return self._remembered("index", name, super().has_secondary_index)

    def delete_events(self, run_id: str) -> None:
        """Also the run's check results and its emptied file, both of which Dagster leaves behind."""
        with self._one_at_a_time:
            self._disconnect(keep=_INDEX)
            with self.index_connection() as connection:
                self.delete_events_for_run(connection, run_id)
                connection.exec_driver_sql("DELETE FROM asset_check_executions WHERE run_id = ?", (run_id,))
        for suffix in ("", "-wal", "-shm"):
            with suppress(OSError):  # On Windows, the UI may be reading it.
                Path(self.path_for_shard(run_id) + suffix).unlink()

    def dispose(self) -> None:
        super().dispose()
        with self._one_at_a_time:
            self._disconnect(keep=None)

    @contextmanager
    def _transaction(self, shard: str) -> Iterator[sqlalchemy.Connection]:
        with self._one_at_a_time:
            if shard == _INDEX and shard not in self._kept:
                self._keep_open(shard)
            if (connection := self._kept.get(shard)) is None:
                with super().run_connection(shard) as visit:
                    yield visit
            elif connection.in_transaction():
                yield connection
            else:
                with connection.begin():
                    yield connection

    def _keep_open(self, shard: str) -> None:
        with super().run_connection(shard):  # Creates the file and its tables.
            pass
        options = {"timeout": _BUSY_SECONDS, "check_same_thread": False}
        url = self.conn_string_for_shard(shard)
        connection = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool, connect_args=options).connect()
        # A power cut may then lose the last events, but corrupts nothing, and the next run reports them again.
        connection.exec_driver_sql("PRAGMA synchronous = NORMAL")
        connection.commit()
        self._kept[shard] = connection

    def _disconnect(self, keep: str | None) -> None:
        for shard in [shard for shard in self._kept if shard != keep]:
            self._kept.pop(shard).close()

    def _remembered(self, kind: str, name: str, look: Callable[[str], bool]) -> bool:
        """What is there stays there. What is not may come with a migration."""
        if (kind, name) not in self._known and look(name):
            self._known.add((kind, name))
        return (kind, name) in self._known

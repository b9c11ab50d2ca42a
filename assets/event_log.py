"""Makes Dagster's SQLite event log cheap enough for the thousands of events of a backfill.

As it comes, the log builds an engine, compiles its SQL, connects and checkpoints anew for each event, which for a
partition's four events costs a good part of a fit. Any other storage is left as it is.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dagster as dg
import sqlalchemy

_REPLACED = ("run_connection", "index_connection")
_BUSY_SECONDS = 60


@contextmanager
def event_log_kept_open(instance: dg.DagsterInstance) -> Iterator[None]:
    """Within the block, each of the log's files is connected to once. Nesting it changes nothing."""
    storage: Any = instance.event_log_storage
    if not hasattr(storage, "conn_string_for_shard") or _REPLACED[0] in vars(storage):
        yield
        return
    as_it_comes = storage.run_connection
    one_at_a_time = threading.Lock()
    kept: dict[str, sqlalchemy.Connection] = {}

    @contextmanager
    def transaction(run_id: str = "index") -> Iterator[sqlalchemy.Connection]:
        with one_at_a_time:
            if run_id not in kept:
                with as_it_comes(run_id):  # Creates the file and its tables.
                    kept[run_id] = _connect(stack, storage.conn_string_for_shard(run_id))
            with kept[run_id].begin():
                yield kept[run_id]
        os.utime(storage.path_for_shard(run_id))  # The UI watches this file, which only a checkpoint would change.

    with ExitStack() as stack:
        for name in _REPLACED:
            setattr(storage, name, transaction)
            stack.callback(delattr, storage, name)
        yield


def _connect(stack: ExitStack, url: str) -> sqlalchemy.Connection:
    options = {"timeout": _BUSY_SECONDS, "check_same_thread": False}
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool, connect_args=options)
    connection = stack.enter_context(engine.connect())
    # A power cut may then lose the last events, but corrupts nothing, and the next run reports those partitions again.
    connection.exec_driver_sql("PRAGMA synchronous = NORMAL")
    connection.commit()
    return connection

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

_NEEDED = ("run_connection", "index_connection", "conn_string_for_shard", "path_for_shard")
_BUSY_SECONDS = 60


@contextmanager
def event_log_kept_open(instance: dg.DagsterInstance, run_id: str) -> Iterator[None]:
    """Within the block, this run's events go through two connections that stay open."""
    storage: Any = instance.event_log_storage
    if not all(hasattr(storage, name) for name in _NEEDED):
        yield
        return
    for_other_runs, one_at_a_time = storage.run_connection, threading.Lock()
    with ExitStack() as stack:
        kept = {shard: _connect(stack, storage.conn_string_for_shard(shard)) for shard in (run_id, "index")}

        @contextmanager
        def transaction(shard: str) -> Iterator[sqlalchemy.Connection]:
            with one_at_a_time, kept[shard].begin():
                yield kept[shard]
            if shard == run_id:  # The UI follows a run by watching this file, which only a checkpoint would change.
                os.utime(storage.path_for_shard(shard))

        storage.index_connection = lambda: transaction("index")
        storage.run_connection = lambda run_id=None: transaction(run_id) if run_id in kept else for_other_runs(run_id)
        try:
            yield
        finally:
            for name in ("index_connection", "run_connection"):
                vars(storage).pop(name, None)


def _connect(stack: ExitStack, url: str) -> sqlalchemy.Connection:
    options = {"timeout": _BUSY_SECONDS, "check_same_thread": False}
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool, connect_args=options)
    connection = stack.enter_context(engine.connect())
    # A power cut may then lose the last events, but corrupts nothing, and the next run reports those partitions again.
    connection.exec_driver_sql("PRAGMA synchronous = NORMAL")
    connection.commit()
    return connection

"""A statement costs more than a day's rows do, so the rows of small files are inserted together."""

from collections import defaultdict

import pyarrow as pa

from fabdata.sql import Connection, registered

BUFFER_BYTES = 64 * 2**20


class RowBuffer:
    def __init__(self, con: Connection) -> None:
        self._con = con
        self._parts: dict[str, list[pa.Table]] = defaultdict(list)
        self._bytes = 0

    def add(self, table: str, rows: pa.Table) -> None:
        """`table` is SQL, with its schema. Columns are matched by name."""
        if len(rows):
            self._parts[table].append(rows)
            self._bytes += rows.get_total_buffer_size()

    def flush_if_full(self) -> None:
        if self._bytes >= BUFFER_BYTES:
            self.flush()

    def flush(self) -> None:
        while self._parts:
            table, parts = self._parts.popitem()
            with registered(self._con, pa.concat_tables(parts, promote_options="default")) as lent:
                self._con.execute(f"INSERT INTO {table} BY NAME FROM {lent}")
        self._bytes = 0

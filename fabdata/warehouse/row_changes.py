"""A statement costs more than a night's rows do, so the tables that all steps share are changed for many at once."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection

import pyarrow as pa

from fabdata.sql import Connection, is_among, registered


class RowChanges:
    """Rows to delete and to add, in tables that have a column `step`. Tables are named as SQL, with their schema."""

    def __init__(self) -> None:
        self._deleted: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        """By table, and then by condition: the steps."""
        self._added: dict[str, list[pa.Table]] = defaultdict(list)

    def delete(self, table: str, step: str, condition: str) -> None:
        """The step's stored rows that meet this SQL condition. Rows given to `add` are not affected."""
        self._deleted[table][condition].append(step)

    def add(self, table: str, rows: pa.Table) -> None:
        """Columns are matched by name."""
        if len(rows):
            self._added[table].append(rows)

    def apply(self, con: Connection) -> None:
        """Makes the changes in the caller's transaction, and forgets them."""
        for table, conditions in self._deleted.items():
            for condition, steps in conditions.items():
                con.execute(f"DELETE FROM {table} WHERE {is_among('step', steps)} AND {condition}")
        for table, parts in self._added.items():
            with registered(con, pa.concat_tables(parts)) as lent:
                con.execute(f"INSERT INTO {table} BY NAME FROM {lent}")
        self._deleted.clear()
        self._added.clear()

    def delete_partitions(self, table: str, step: str, partitions: Collection[str]) -> None:
        """From a table with a column `partition`."""
        if partitions:
            self.delete(table, step, is_among("partition", partitions))

    def delete_days(self, table: str, step: str, days: Collection[dt.date | None]) -> None:
        """From a table with a column `day`, which is NULL in a step with no time."""
        if dated := [day.isoformat() for day in days if day]:
            self.delete(table, step, is_among("day", dated))
        if None in days:
            self.delete(table, step, "day IS NULL")

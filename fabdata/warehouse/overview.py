"""Reads the same thing of many steps in one query, since a query for each would cost a large plant seconds."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import pyarrow as pa

from fabdata.names import in_natural_order
from fabdata.sql import Connection, quote, registered, table_columns
from fabdata.warehouse.model_tables import stored_partitions
from fabdata.warehouse.quality_rows import Verdict
from fabdata.warehouse.quality_tables import has_quality_tables


@dataclass(frozen=True)
class TableColumns:
    """The columns of some of the warehouse's tables, as they were when read."""

    _by_table: Mapping[tuple[str, str], dict[str, str]]

    @classmethod
    def read(cls, con: Connection, tables: Iterable[tuple[str, str]]) -> Self:
        """Of these tables, each given as (schema, name). A trace's `raw` also has the columns that are packed in it."""
        by_table = {table: table_columns(con, *table) for table in set(tables)}
        for (schema, name), columns in by_table.items():
            if schema == "raw" and "_packed" in columns:
                query = "SELECT DISTINCT unnest(columns) FROM internal.files WHERE source = ? ORDER BY 1"
                for (packed,) in con.execute(query, [name]).fetchall():
                    columns.setdefault(packed, "VARCHAR, in _packed")
        return cls(by_table)

    def of(self, schema: str, table: str) -> dict[str, str]:
        """A table's column names and types, in order. Empty if there was no such table."""
        return self._by_table[schema, table]

    def variables(self, step: str) -> list[str]:
        """The step's variables, in the order of `measured.<step>`."""
        names = list(self.of("measured", step))
        return names[names.index("_time") + 1 :] if names else []


def lines_by_source(con: Connection) -> dict[str, int]:
    """How many lines each source's files hold. A source with no file is left out."""
    if not table_columns(con, "internal", "files"):
        return {}
    return dict(con.execute("SELECT source, sum(rows) FROM internal.files GROUP BY ALL").fetchall())


def units_by_step(con: Connection, tables: TableColumns, steps: Sequence[str]) -> dict[str, int]:
    """How many rows each step has in `measured`, in the order given. None built yet counts as 0."""
    built = [step for step in steps if tables.of("measured", step)]
    counts = ", ".join(f"(SELECT count(*) FROM measured.{quote(step)})" for step in built)
    found = con.execute(f"SELECT {counts}").fetchall()[0] if built else ()
    return dict.fromkeys(steps, 0) | dict(zip(built, found, strict=True))


def newest_partition(con: Connection, step: str) -> list[str]:
    """The last of the step's stored partitions, or nothing if it has none."""
    return in_natural_order(stored_partitions(con, step))[-1:]


def verdicts_by_step(con: Connection, partitions: Mapping[str, Collection[str]]) -> dict[str, list[Verdict]]:
    """For each step, the verdicts on its given partitions and any that withhold another, by partition and check."""
    verdicts: dict[str, list[Verdict]] = {step: [] for step in partitions}
    if not partitions or not has_quality_tables(con):
        return verdicts
    wanted = {
        "step": pa.array([step for step, keys in partitions.items() for _ in keys], pa.string()),
        "partition": pa.array([key for keys in partitions.values() for key in keys], pa.string()),
    }
    with registered(con, pa.table(wanted)) as given:
        found = con.sql(
            f"""FROM quality.verdicts SEMI JOIN {given} USING (step, partition)
            UNION FROM quality.verdicts WHERE severity = 'block' AND NOT passed
            ORDER BY partition, check_name"""
        ).to_arrow_table()
    for row in found.to_pylist():
        if (step := row.pop("step")) in verdicts:
            verdicts[step].append(Verdict(**row))
    return verdicts

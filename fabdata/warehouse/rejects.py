"""`quality.rejects`: the lines that are in `raw` but not in `measured`, each with its reason."""

from collections.abc import Iterable
from dataclasses import dataclass

import pyarrow as pa

from fabdata.config import Config
from fabdata.sql import Connection, table_columns
from fabdata.warehouse.catalog import StoredFile, among


@dataclass(frozen=True)
class RejectCount:
    source: str
    step: str | None
    """Set for `unmatched` alone: the other reasons hold for every step of the source."""
    reason: str
    """no_key, no_time, unreadable_time, no_variable or unmatched."""
    rows: int


def create_rejects(con: Connection) -> None:
    """Creates the table if it is not there yet."""
    con.execute(
        """CREATE TABLE IF NOT EXISTS quality.rejects (
            source VARCHAR, step VARCHAR, file VARCHAR, line INTEGER, reason VARCHAR, detail VARCHAR,
            _unit VARCHAR, _file_id INTEGER
        )"""
    )


def reject_rows(file: StoredFile, lines: pa.Table) -> pa.Table:
    """The rows to insert for a file's rejected `lines`, which have `line`, `reason`, `detail` and `_unit`."""
    about_file = {"source": file.source, "file": file.name, "_file_id": pa.scalar(file.id, pa.int32())}
    for name, value in about_file.items():
        lines = lines.append_column(name, pa.repeat(value, len(lines)))
    return lines


def delete_rejects(con: Connection, file_ids: Iterable[int]) -> None:
    """Those of these files, for every step and reason."""
    con.execute(f"DELETE FROM quality.rejects WHERE {among('_file_id', file_ids)}")


def reject_counts(con: Connection, config: Config) -> list[RejectCount]:
    """How many lines stand rejected for each reason, of the sources and steps that are in the config."""
    if not table_columns(con, "quality", "rejects"):
        return []
    found = con.execute("SELECT source, step, reason, count(*) FROM quality.rejects GROUP BY ALL ORDER BY ALL")
    counts = [RejectCount(*row) for row in found.fetchall()]
    return [count for count in counts if count.source in config.sources and count.step in (None, *config.steps)]

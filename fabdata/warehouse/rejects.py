"""`quality.rejects`: the lines that are in `raw` but not in `measured`, each with its reason."""

from dataclasses import dataclass

from fabdata.config import Config
from fabdata.sql import Connection, table_columns


@dataclass(frozen=True)
class RejectCount:
    source: str
    step: str | None
    """Set for `unmatched` alone: the other reasons hold for every step of the source."""
    reason: str
    """no_key, no_time, unreadable_time, no_variable or unmatched."""
    rows: int


def create_rejects(con: Connection) -> None:
    con.execute(
        """CREATE TABLE IF NOT EXISTS quality.rejects (
            source VARCHAR, step VARCHAR, file VARCHAR, line INTEGER, reason VARCHAR, detail VARCHAR,
            _unit VARCHAR, _file_id INTEGER
        )"""
    )


def reject_counts(con: Connection, config: Config) -> list[RejectCount]:
    """For the sources and steps that are in the config."""
    if not table_columns(con, "quality", "rejects"):
        return []
    found = con.execute("SELECT source, step, reason, count(*) FROM quality.rejects GROUP BY ALL ORDER BY ALL")
    counts = [RejectCount(*row) for row in found.fetchall()]
    return [count for count in counts if count.source in config.sources and count.step in (None, *config.steps)]

"""What makes a DuckDB file a warehouse: its schemas, and the version of their format."""

from pathlib import Path

from fabdata.errors import WarehouseError
from fabdata.sql import Connection, table_columns

FORMAT_VERSION = 1
SCHEMAS = ("raw", "measured", "imputed", "uncertainty", "history", "quality", "models", "internal")


def has_format(con: Connection, path: Path) -> bool:
    """Whether the file is a warehouse already. Raises if it is one that this version must not touch."""
    if not table_columns(con, "internal", "format"):
        taken = con.execute(
            "SELECT min(schema_name || '.' || table_name) FROM duckdb_tables() WHERE schema_name IN ?",
            [list(SCHEMAS)],
        ).fetchall()[0][0]
        if taken:
            raise WarehouseError(
                f"{path} is not a bbgc warehouse, and its table {taken} could be overwritten. "
                "Set `warehouse` in the config to another file."
            )
        return False
    version = con.execute("SELECT max(version) FROM internal.format").fetchall()[0][0]
    if version > FORMAT_VERSION:
        raise WarehouseError(
            f"{path} has format {version}, and this bbgc knows formats up to {FORMAT_VERSION}. "
            "It was left untouched. Upgrade bbgc."
        )
    return True


def create_schemas(con: Connection) -> None:
    for schema in SCHEMAS:
        con.execute(f"CREATE SCHEMA IF NOT EXISTS {schema}")
    con.execute(f"CREATE TABLE internal.format AS SELECT {FORMAT_VERSION} AS version")

"""What makes a DuckDB file a warehouse: its schemas, the number of their format, and the way to the next one."""

import importlib
import pkgutil
from pathlib import Path

from fabdata.errors import WarehouseError
from fabdata.sql import Connection, table_columns, transaction
from fabdata.warehouse import migrations

SCHEMAS = ("raw", "measured", "imputed", "uncertainty", "history", "quality", "models", "internal")


def _find_migrations() -> dict[int, str]:
    """Each migration's module, by the format that it leads to."""
    names = [module.name for module in pkgutil.iter_modules(migrations.__path__)]
    numbered = sorted((int(name.split("_")[1]), name) for name in names)
    if [number for number, _ in numbered] != list(range(2, len(names) + 2)):
        raise RuntimeError(f"Migrations must be numbered from 2, each number once. Renumber the newest of {names}.")
    return {number: f"{migrations.__name__}.{name}" for number, name in numbered}


_MIGRATIONS = _find_migrations()
FORMAT_VERSION = max(_MIGRATIONS)


def stored_format(con: Connection, path: Path) -> int | None:
    """The format of the database that `con` uses, or None if it is no warehouse yet. `path` names it in errors.

    Raises:
        WarehouseError: Its format is newer than ours, or it is someone else's and has a table in one of our schemas.
    """
    if not table_columns(con, "internal", "format"):
        _check_schemas_are_free(con, path)
        return None
    version: int = con.execute("SELECT max(version) FROM internal.format").fetchall()[0][0]
    if version > FORMAT_VERSION:
        raise WarehouseError(
            f"{path} has format {version}, and this bbgc knows formats up to {FORMAT_VERSION}. "
            "It was left untouched. Upgrade bbgc."
        )
    return version


def create_schemas(con: Connection) -> None:
    """Makes an empty warehouse of the newest format."""
    for schema in SCHEMAS:
        con.execute(f"CREATE SCHEMA IF NOT EXISTS {schema}")
    con.execute(f"CREATE TABLE internal.format AS SELECT {FORMAT_VERSION} AS version")


def upgrade(con: Connection, version: int) -> None:
    """Takes a warehouse of format `version` to the newest. `con` must not be in a transaction.

    Each migration commits together with its number, so a kill leaves one whole format, and the next call goes on.
    """
    for number in range(version + 1, FORMAT_VERSION + 1):
        migration = importlib.import_module(_MIGRATIONS[number])
        with transaction(con):
            migration.migrate(con)
            con.execute("UPDATE internal.format SET version = ?", [number])


def _check_schemas_are_free(con: Connection, path: Path) -> None:
    query = "SELECT min(schema_name || '.' || table_name) FROM duckdb_tables() WHERE schema_name IN ?"
    taken = con.execute(query, [list(SCHEMAS)]).fetchall()[0][0]
    if taken:
        raise WarehouseError(
            f"{path} is not a bbgc warehouse, and its table {taken} could be overwritten. "
            "Set `warehouse` in the config to another file."
        )

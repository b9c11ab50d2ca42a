"""The snapshot's `results.duckdb`: no rows, and a view of each table's folder."""

from collections.abc import Iterable
from pathlib import Path

import duckdb

from fabdata.drafts import replacing
from fabdata.sql import Connection, literal
from fabdata.warehouse.snapshot_layout import SCHEMAS, PublishedTable, digest

DATABASE = "results.duckdb"

# A view cannot name a file relative to its database. It can tell which file was opened only by `temp_directory`, whose
# default is that file's path plus ".tmp". A file that is attached leaves no such trace.
_TEMP_NAME = f"{DATABASE}.tmp"
_IS_SNAPSHOT_OPENED = f"parse_filename(current_setting('temp_directory')) = '{_TEMP_NAME}'"
_OPENED_FOLDER = f"current_setting('temp_directory')[:-{len(_TEMP_NAME) + 2}]"
_ATTACHED_COPY = (
    "A copy of this snapshot is attached from another folder, and its views cannot find the files there. "
    f"Open the copy's {DATABASE} directly, in a connection of its own."
)


def warehouse_views(con: Connection) -> list[str]:
    """The statements that create the views of `quality`."""
    found = con.execute(
        "SELECT sql FROM duckdb_views() WHERE database_name = current_database() AND schema_name = 'quality'"
    )
    return sorted(sql for (sql,) in found.fetchall())


def write_database(snapshot: Path, tables: Iterable[PublishedTable], views: Iterable[str]) -> None:
    """Replaces `results.duckdb`. The tables' files must be in place. Raises PermissionError if it is in use."""
    origin = digest(str(snapshot))
    with (
        replacing(snapshot / DATABASE, sole_writer=True) as draft,
        duckdb.connect(config={"autoinstall_known_extensions": False}) as con,
    ):
        draft.with_name(draft.name + ".wal").unlink(missing_ok=True)
        con.execute(f"ATTACH {literal(str(draft))} AS draft (TYPE duckdb, STORAGE_VERSION 'v1.0.0'); USE draft; BEGIN")
        for schema in SCHEMAS:
            con.execute(f"CREATE SCHEMA {schema}")
        con.execute(
            f"CREATE MACRO internal.origin() AS '{origin}'; CREATE TABLE internal.origin_{origin} (unused BOOL)"
        )
        for table in tables:
            con.execute(f"CREATE VIEW {table.sql} AS {_view_query(snapshot, origin, table)}")
        for view in views:
            con.execute(view)
        con.execute("COMMIT; CHECKPOINT draft")


def _view_query(snapshot: Path, origin: str, table: PublishedTable) -> str:
    """Reads the files beside the database if that was opened directly, and else those where it was written."""
    written = literal(str(snapshot))
    # The database that was opened may be another plant's snapshot, beside which this one is attached.
    own_if_opened = f"CASE WHEN results.internal.origin() = '{origin}' THEN {_OPENED_FOLDER} ELSE {written} END"
    if_opened = literal(_scan(own_if_opened, origin, table))
    if_attached = literal(_scan(written, origin, table))
    return f"FROM query(CASE WHEN {_IS_SNAPSHOT_OPENED} THEN {if_opened} ELSE {if_attached} END)"


def _scan(folder: str, origin: str, table: PublishedTable) -> str:
    """The table's rows in the `folder` that this SQL gives. It fails where they could pass for those of a copy."""
    escaped_folder = rf"regexp_replace({folder}, '([*?\[])', '[\1]', 'g')"
    files = f"{escaped_folder} || {literal(f'/{table.folder}/*.parquet')}"
    copy_is_attached = f"""EXISTS (
        FROM duckdb_tables() JOIN duckdb_databases() USING (database_name) WHERE table_name = 'origin_{origin}'
        AND lower(parse_path(path)[:-2]::VARCHAR) != lower(parse_path({folder})::VARCHAR))"""
    return f"""FROM read_parquet({files}, hive_partitioning = false, union_by_name = true)
        WHERE CASE WHEN {copy_is_attached} THEN error({literal(_ATTACHED_COPY)}) ELSE true END"""

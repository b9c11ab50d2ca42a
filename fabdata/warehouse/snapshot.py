"""A copy of the results that analysts can keep open without blocking a run, and can copy or mount anywhere.

Each table is a Parquet file, and `results.duckdb` holds them all once more, so that it needs no other file. Every
file is written aside and then renamed, so a query sees the old table or the new one, never a part.
"""

import datetime as dt
import glob
import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

import duckdb

from fabdata.config import Config
from fabdata.drafts import replacing
from fabdata.names import percent_encoded
from fabdata.sql import Connection, literal, quote, table_columns
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.result_tables import shape_tables, tables_in_shape

_STEP_SCHEMAS = ("imputed", "uncertainty", "history")
_SHARED_SCHEMAS = ("quality", "models")
_DATABASE = "results.duckdb"
_MANIFEST = "manifest.json"


class _TableName(NamedTuple):
    schema: str
    name: str

    @property
    def sql(self) -> str:
        return f"{self.schema}.{quote(self.name)}"

    @property
    def file(self) -> str:
        """Its Parquet file, within the snapshot's folder."""
        stem = percent_encoded(self.name, r"[^\w -]")
        return f"{self.schema}/{stem}.parquet"


def snapshot_is_current(con: Connection, config: Config, warehouse: Warehouse) -> bool:
    """Whether `publish_results` would leave the snapshot as it is."""
    versions = _versions(con, warehouse)
    return not versions or (not _outdated(warehouse, versions) and (warehouse.snapshot_dir / _DATABASE).exists())


def publish_results(config: Config, warehouse: Warehouse) -> None:
    """Ends a run: gives each step's tables any column that they lack, and brings the snapshot up to date.

    The snapshot has every step with results, also one that is no longer in the config.
    Raises WarehouseError if the disk cannot be written.
    """
    with warehouse.turn():
        with warehouse.read() as con:
            out_of_shape = [step for step in config.steps if not tables_in_shape(con, config, step)]
        if out_of_shape:
            with warehouse.write() as con:
                for step in out_of_shape:
                    shape_tables(con, config, step, dt.datetime.now(dt.UTC))
        try:
            _write_snapshot(warehouse)
        except (OSError, duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
            raise warehouse.cannot_write(error) from error


def _write_snapshot(warehouse: Warehouse) -> None:
    folder = warehouse.snapshot_dir
    with warehouse.read() as con:
        versions = _versions(con, warehouse)
        outdated = _outdated(warehouse, versions)
        for table in outdated:
            (folder / table.schema).mkdir(parents=True, exist_ok=True)
            with replacing(folder / table.file, sole_writer=True) as draft:
                con.execute(f"COPY (FROM {table.sql}) TO {literal(str(draft))} (FORMAT parquet)")
    if outdated or (versions and not (folder / _DATABASE).exists()):
        _write_database(folder, versions)
        manifest = {table.file: version for table, version in versions.items()}
        with replacing(folder / _MANIFEST, sole_writer=True) as draft:
            draft.write_text(json.dumps(manifest, indent=1), encoding="utf-8")


def _versions(con: Connection, warehouse: Warehouse) -> dict[_TableName, str]:
    """For each table of the snapshot, a digest that changes with its rows or columns, and when the folder moves."""
    if not table_columns(con, "models", "partitions"):
        return {}
    records = dict(
        con.execute("SELECT lower(step), sum(hash(record)) FROM models.partitions AS record GROUP BY ALL").fetchall()
    )
    rejects = None
    if table_columns(con, "quality", "rejects"):
        rejects = con.execute("SELECT sum(hash(reject)) FROM quality.rejects AS reject").fetchall()
    # Every write to a step's tables, and to what the shared ones say of it, also changes one of its records.
    everything = [sorted(records.items()), rejects]
    tables = con.execute(
        """SELECT schema_name, table_name, lower(table_name), list(column_name ORDER BY column_index)
        FROM duckdb_columns() WHERE database_name = current_database() AND schema_name IN ?
        GROUP BY ALL ORDER BY ALL""",
        [[*_STEP_SCHEMAS, *_SHARED_SCHEMAS]],
    ).fetchall()
    versions = {}
    for schema, name, step, columns in tables:
        content = records.get(step) if schema in _STEP_SCHEMAS else everything
        described = json.dumps([str(warehouse.snapshot_dir), columns, content])
        versions[_TableName(schema, name)] = hashlib.sha256(described.encode()).hexdigest()[:16]
    return versions


def _outdated(warehouse: Warehouse, versions: dict[_TableName, str]) -> list[_TableName]:
    folder = warehouse.snapshot_dir
    try:
        manifest = dict(json.loads((folder / _MANIFEST).read_text(encoding="utf-8")))
    except (OSError, ValueError):
        manifest = {}
    return [
        table
        for table, version in versions.items()
        if manifest.get(table.file) != version or not (folder / table.file).exists()
    ]


def _write_database(folder: Path, tables: Iterable[_TableName]) -> None:
    with (
        replacing(folder / _DATABASE, sole_writer=True) as draft,
        duckdb.connect(config={"autoinstall_known_extensions": False}) as con,
    ):
        draft.with_name(draft.name + ".wal").unlink(missing_ok=True)
        con.execute(f"ATTACH {literal(str(draft))} AS draft (TYPE duckdb, STORAGE_VERSION 'v1.0.0'); USE draft; BEGIN")
        for schema in (*_STEP_SCHEMAS, *_SHARED_SCHEMAS, "internal"):
            con.execute(f"CREATE SCHEMA {schema}")
        con.execute("CREATE TABLE internal.edition AS SELECT ? AS id", [uuid4().hex])
        for table in tables:
            own_copy = f"internal.{quote(f'{table.schema}:{table.name}')}"
            scan = f"read_parquet({literal(glob.escape(str(folder / table.file)))}, hive_partitioning = false)"
            con.execute(f"CREATE TABLE {own_copy} AS FROM {scan}")
            con.execute(f"CREATE VIEW {table.sql} AS {_view_query(folder, scan, own_copy)}")
        con.execute("COMMIT; CHECKPOINT draft")


def _view_query(folder: Path, scan: str, own_copy: str) -> str:
    """Reads the Parquet file if the database was opened where it was written, and so follows later runs.

    Anywhere else that path is missing or is another plant's, so the view reads the database's own copy. A view
    cannot name a file relative to its database. It can tell which file was opened only by `temp_directory`, whose
    default is that file's path plus ".tmp". The edition tells that file from an older copy attached beside it.
    """
    opened_in_place = f"current_setting('temp_directory') = {literal(f'{folder / _DATABASE}.tmp')}"
    is_opened_file = "(FROM internal.edition) = (FROM results.internal.edition)"
    following = f"FROM {scan} WHERE {is_opened_file} UNION ALL BY NAME FROM {own_copy} WHERE NOT {is_opened_file}"
    return f"FROM query(CASE WHEN {opened_in_place} THEN {literal(following)} ELSE {literal(f'FROM {own_copy}')} END)"

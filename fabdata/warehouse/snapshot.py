"""A copy of the results that analysts can keep open without blocking a run: Parquet files, and views over them.

Each file is written aside and then renamed, so a query sees the old table or the new one, never a part.
"""

import datetime as dt
import glob
import hashlib
import json
from pathlib import Path

import duckdb

from fabdata.config import Config
from fabdata.drafts import replacing
from fabdata.names import percent_encoded
from fabdata.sql import Connection, literal, quote, table_columns
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.model_tables import stored_partitions
from fabdata.warehouse.result_tables import shape_tables, tables_in_shape

SCHEMAS = ("imputed", "uncertainty", "history")
VIEWS = "results.duckdb"
_MANIFEST = "manifest.json"


def snapshot_is_current(con: Connection, config: Config, warehouse: Warehouse) -> bool:
    manifest = _read_manifest(warehouse)
    return all(_is_current(con, warehouse, step, manifest) for step in _with_results(con, config))


def finish_step(config: Config, warehouse: Warehouse, step: str) -> None:
    """After a step's partitions are written: gives its tables any column that they lack, and copies them out."""
    with warehouse.turn():
        with warehouse.read() as con:
            in_shape = tables_in_shape(con, config, step)
        if not in_shape:
            with warehouse.write() as con:
                shape_tables(con, config, step, dt.datetime.now(dt.UTC))
        _publish(config, warehouse, step)


def _publish(config: Config, warehouse: Warehouse, step: str) -> None:
    with warehouse.read() as con:
        manifest = _read_manifest(warehouse)
        if step not in _with_results(con, config) or _is_current(con, warehouse, step, manifest):
            return
        try:
            for schema in SCHEMAS:
                (warehouse.snapshot_dir / schema).mkdir(parents=True, exist_ok=True)
                with replacing(_parquet(warehouse, schema, step), sole_writer=True) as draft:
                    con.execute(f"COPY {schema}.{quote(step)} TO {literal(str(draft))} (FORMAT parquet)")
            manifest[step] = _version(con, warehouse, step)
            _write_views(warehouse, [name for name in config.steps if name in manifest])
            with replacing(warehouse.snapshot_dir / _MANIFEST, sole_writer=True) as draft:
                draft.write_text(json.dumps(manifest, indent=1), encoding="utf-8")
        except (OSError, duckdb.IOException) as error:
            raise warehouse.cannot_write(error) from error


def _with_results(con: Connection, config: Config) -> list[str]:
    return [step for step in config.steps if table_columns(con, "imputed", step)]


def _is_current(con: Connection, warehouse: Warehouse, step: str, manifest: dict[str, str]) -> bool:
    files = [warehouse.snapshot_dir / VIEWS, *(_parquet(warehouse, schema, step) for schema in SCHEMAS)]
    return manifest.get(step) == _version(con, warehouse, step) and all(file.exists() for file in files)


def _version(con: Connection, warehouse: Warehouse, step: str) -> str:
    """Changes with every write to the step, and when the folder moves, as the views hold absolute paths."""
    written = sorted((key, record.written_at.isoformat()) for key, record in stored_partitions(con, step).items())
    described = [str(warehouse.snapshot_dir), list(table_columns(con, "imputed", step)), written]
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()[:16]


def _read_manifest(warehouse: Warehouse) -> dict[str, str]:
    try:
        return dict(json.loads((warehouse.snapshot_dir / _MANIFEST).read_text(encoding="utf-8")))
    except (OSError, ValueError):
        return {}


def _parquet(warehouse: Warehouse, schema: str, step: str) -> Path:
    stem = percent_encoded(step, r"[^\w -]")
    return warehouse.snapshot_dir / schema / f"{stem}.parquet"


def _write_views(warehouse: Warehouse, steps: list[str]) -> None:
    with replacing(warehouse.snapshot_dir / VIEWS, sole_writer=True) as draft, duckdb.connect() as con:
        draft.with_name(draft.name + ".wal").unlink(missing_ok=True)
        con.execute(f"ATTACH {literal(str(draft))} AS views (TYPE duckdb, STORAGE_VERSION 'v1.0.0'); USE views; BEGIN")
        for schema in SCHEMAS:
            con.execute(f"CREATE SCHEMA {schema}")
            for step in steps:
                if (file := _parquet(warehouse, schema, step)).exists():
                    scan = f"read_parquet({literal(glob.escape(str(file)))}, hive_partitioning = false)"
                    con.execute(f"CREATE VIEW {schema}.{quote(step)} AS SELECT * FROM {scan}")
        con.execute("COMMIT; CHECKPOINT views")

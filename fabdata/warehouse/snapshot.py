"""A copy of the results that analysts can keep open without blocking a run, and can copy or mount elsewhere.

Each table is a folder of Parquet files, and `results.duckdb` has a view of each folder. A partition stays in the file
that it was first given, and a run writes only the files whose partitions have changed. Files are added, or replaced by
a rename, so a query sees each partition whole, old or new.
"""

import datetime as dt
import logging
import shutil
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import duckdb

from fabdata.config import Config
from fabdata.drafts import flush, put_in_place
from fabdata.names import listed
from fabdata.sql import Connection, literal
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.result_tables import shape_tables, tables_in_shape
from fabdata.warehouse.snapshot_layout import (
    MANIFEST,
    SCHEMAS,
    Manifest,
    Part,
    PublishedTable,
    WrittenFile,
    digest,
    plan_parts,
    published_tables,
    warehouse_version,
)
from fabdata.warehouse.snapshot_views import DATABASE, warehouse_views, write_database

log = logging.getLogger("bbgc")

_DRAFTS = ".drafts"


@dataclass(frozen=True)
class _TableDraft:
    """A table's new files, in a folder of their own."""

    table: PublishedTable
    folder: Path
    files: dict[str, WrittenFile]
    part_names: frozenset[str]
    """Of all the files that the table may have."""


def snapshot_is_current(con: Connection, config: Config, warehouse: Warehouse) -> bool:
    """Whether `publish_results` would leave the snapshot as it is. It reads none of a step's tables."""
    folder = warehouse.snapshot_dir
    tables = published_tables(con)
    if not tables:
        return True
    manifest = Manifest.read(folder)
    manifest.forget_missing_files(folder)
    return manifest.version == warehouse_version(con, tables, folder) and (folder / DATABASE).exists()


def publish_results(config: Config, warehouse: Warehouse) -> None:
    """Ends a run: gives each step's tables any column that they lack, and brings the snapshot up to date.

    The snapshot has every step with results, also one that is no longer in the config. A file that cannot be replaced
    because it is open, as happens on Windows, is named in a warning and left to the next run.

    Raises:
        WarehouseError: The disk cannot be written.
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
        finally:
            shutil.rmtree(warehouse.snapshot_dir / _DRAFTS, ignore_errors=True)


def _write_snapshot(warehouse: Warehouse) -> None:
    folder = warehouse.snapshot_dir
    manifest = Manifest.read(folder)
    manifest.forget_missing_files(folder)
    shutil.rmtree(folder / _DRAFTS, ignore_errors=True)
    with warehouse.read() as con:
        tables = published_tables(con)
        if not tables:
            return
        version = warehouse_version(con, tables, folder)
        if version == manifest.version and (folder / DATABASE).exists():
            return
        views = warehouse_views(con)
        parts = plan_parts(con, tables, manifest.shares)
        drafts = [
            _draft_table(con, table, parts[table], manifest.files.get(table.folder, {}), folder / _DRAFTS / str(number))
            for number, table in enumerate(tables)
        ]

    # Until a file is known to be in place, the manifest lacks it, so that after a kill it is written again.
    manifest.version = ""
    manifest.files = {draft.table.folder: _kept_files(draft, manifest) for draft in drafts}
    try:
        manifest.write(folder)
    except PermissionError:
        _warn_of([folder / MANIFEST])
        return
    in_use = [path for draft in drafts for path in _publish(draft, folder, manifest.files[draft.table.folder])]

    catalog = digest(str(folder), [(table.sql, table.columns) for table in tables], views)
    if catalog != manifest.catalog or not (folder / DATABASE).exists():
        try:
            write_database(folder, tables, views)
            manifest.catalog = catalog
            _remove_other_tables(folder, tables)
        except PermissionError:
            in_use.append(folder / DATABASE)
    if in_use:
        _warn_of(in_use)
    else:
        manifest.version = version
    with suppress(PermissionError):  # The next run then writes the same files again.
        manifest.write(folder)


def _warn_of(in_use: Sequence[Path]) -> None:
    log.warning(
        "The snapshot is behind the warehouse: %s cannot be replaced. If it is open somewhere, close it, and the "
        "next run will bring it up to date.",
        listed(map(str, in_use), most=3),
    )


def _draft_table(
    con: Connection, table: PublishedTable, parts: Sequence[Part], written: dict[str, WrittenFile], folder: Path
) -> _TableDraft:
    """Writes the table's files that have changed into `folder`."""
    unchanged = {part.name for part in parts if part.name in written and written[part.name].version == part.version}
    files = {}
    if len(unchanged) < len(parts):
        total = con.execute(f"SELECT count(*) FROM {table.sql}").fetchall()[0][0]
        files = {
            part.name: _draft_file(con, table, part, folder, total) for part in parts if part.name not in unchanged
        }
        # The records do not tell of a partition that came and went between two snapshots, and left rows in `history`.
        if sum(file.rows for file in files.values()) + sum(written[name].rows for name in unchanged) != total:
            files |= {
                part.name: _draft_file(con, table, part, folder, total) for part in parts if part.name in unchanged
            }
    return _TableDraft(table, folder, files, frozenset(part.name for part in parts))


def _draft_file(con: Connection, table: PublishedTable, part: Part, folder: Path, table_rows: int) -> WrittenFile:
    """An empty part gets no file, but for the first, which tells a reader the columns."""
    folder.mkdir(parents=True, exist_ok=True)
    if not table_rows and not part.is_first:
        return WrittenFile(part.version, rows=0, exists=False)
    draft = folder / part.name
    copied = con.execute(f"COPY (FROM {table.sql} WHERE {part.condition}) TO {literal(str(draft))} (FORMAT parquet)")
    rows = copied.fetchall()[0][0]
    if not rows and not part.is_first:
        draft.unlink()
        return WrittenFile(part.version, rows=0, exists=False)
    flush(draft)
    return WrittenFile(part.version, rows, exists=True)


def _kept_files(draft: _TableDraft, manifest: Manifest) -> dict[str, WrittenFile]:
    kept = draft.part_names - set(draft.files)
    return {name: file for name, file in manifest.files.get(draft.table.folder, {}).items() if name in kept}


def _publish(draft: _TableDraft, snapshot: Path, written: dict[str, WrittenFile]) -> list[Path]:
    """Puts a table's new files in place, and enters them in `written`. Returns the paths that were in use."""
    target = snapshot / draft.table.folder
    if not draft.files:
        return []
    if not target.is_dir():
        try:
            target.parent.mkdir(exist_ok=True)
            target.unlink(missing_ok=True)  # An earlier version wrote the table as one file of this name.
            put_in_place(draft.folder, target)
        except PermissionError:
            return [target]
        written |= draft.files
        return []
    in_use = []
    strays = {path.name for path in target.glob("*.parquet")} - draft.part_names
    for name in [*draft.files, *strays]:
        file = draft.files.get(name)
        try:
            if file and file.exists:
                put_in_place(draft.folder / name, target / name)
            else:
                (target / name).unlink(missing_ok=True)
        except PermissionError:
            in_use.append(target / name)
            continue
        if file:
            written[name] = file
    return in_use


def _remove_other_tables(snapshot: Path, tables: Collection[PublishedTable]) -> None:
    """Those of a warehouse that has since been replaced. A disk may ignore case, so names alone do not tell."""
    wanted = {snapshot / table.folder for table in tables}
    for schema in SCHEMAS:
        for path in set((snapshot / schema).glob("*.parquet")) - wanted:
            with suppress(OSError):
                if any(path.samefile(other) for other in wanted if other.name.casefold() == path.name.casefold()):
                    continue
                if path.is_dir():
                    shutil.rmtree(path)
                else:
                    path.unlink()

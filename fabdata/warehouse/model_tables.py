"""`models.partitions` and `models.fits`: what was written, from which inputs, and how its fits went."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Literal, TypeAlias

import pyarrow as pa

from fabdata.sql import Connection, is_among, literal, registered, table_columns
from fabdata.warehouse.row_changes import RowChanges

Day: TypeAlias = dt.date | None
"""The day of a fit. None for the one fit of a step that has no time."""


@dataclass(frozen=True)
class PartitionRecord:
    """A row of `models.partitions`.

    `stale` is the status of one whose refit failed: `message` says why, and all else describes the rows it kept.
    """

    partition: str
    status: Literal["done", "stale", "blocked", "failed"]
    message: str
    fingerprint: str
    model_version: int
    written_at: dt.datetime
    units: int = 0
    cells: int = 0
    gaps: int = 0
    filled: int = 0
    held_out_error: float | None = None
    coverage: float | None = None
    rhat: float | None = None
    seconds: float = 0.0
    error_vs_simple: float | None = None

    @property
    def has_rows(self) -> bool:
        """Whether its units, if it has any, are in `imputed`."""
        return self.status in ("done", "stale")

    @property
    def fit_failed(self) -> bool:
        """Whether the last attempt at it ended in an error."""
        return self.status in ("stale", "failed")


@dataclass(frozen=True)
class FitRecord:
    """A row of `models.fits`."""

    day: Day
    rows: int
    variables: int
    chains: int
    iterations: int
    rhat: float | None
    ess: float | None
    converged: bool
    message: str
    weights: Mapping[str, float]
    seconds: float
    strata: Sequence[str]


# A table's first column, with `step`, is its key.
_COLUMNS = {
    "partitions": pa.schema(
        {
            "partition": pa.string(),
            "status": pa.string(),
            "message": pa.string(),
            "fingerprint": pa.string(),
            "model_version": pa.int32(),
            "written_at": pa.timestamp("us", "UTC"),
            "units": pa.int64(),
            "cells": pa.int64(),
            "gaps": pa.int64(),
            "filled": pa.int64(),
            "held_out_error": pa.float64(),
            "coverage": pa.float64(),
            "rhat": pa.float64(),
            "seconds": pa.float64(),
            "error_vs_simple": pa.float64(),
        }
    ),
    "fits": pa.schema(
        {
            "day": pa.date32(),
            "rows": pa.int64(),
            "variables": pa.int64(),
            "chains": pa.int64(),
            "iterations": pa.int64(),
            "rhat": pa.float64(),
            "ess": pa.float64(),
            "converged": pa.bool_(),
            "message": pa.string(),
            "weights": pa.map_(pa.string(), pa.float64()),
            "seconds": pa.float64(),
            "strata": pa.list_(pa.string()),
        }
    ),
}

UNIT_MOVED = ""
"""The fingerprint of a partition that has lost a unit's rows to another."""
SETTINGS_CHANGED = "--"
"""The fingerprint of a partition whose rows a change of the config has altered. It equals no planned one."""


def stored_partitions(con: Connection, step: str) -> dict[str, PartitionRecord]:
    """The step's records by partition. Empty if no run has attempted any."""
    return _records(con, f"step = {literal(step)}").get(step, {})


def partitions_by_step(con: Connection) -> dict[str, dict[str, PartitionRecord]]:
    """As `stored_partitions`, for every step that has a record."""
    return _records(con, "true")


def _records(con: Connection, condition: str) -> dict[str, dict[str, PartitionRecord]]:
    by_step: dict[str, dict[str, PartitionRecord]] = {}
    if table_columns(con, "models", "partitions"):
        for row in con.sql(f"FROM models.partitions WHERE {condition}").to_arrow_table().to_pylist():
            of_step = by_step.setdefault(row.pop("step"), {})
            of_step[row["partition"]] = PartitionRecord(**row)
    return by_step


def stored_steps(con: Connection) -> list[str]:
    """The steps that have a record, whether or not they are still in the config, sorted by name."""
    if not table_columns(con, "models", "partitions"):
        return []
    return [step for (step,) in con.execute("SELECT DISTINCT step FROM models.partitions ORDER BY step").fetchall()]


def stored_fit_days(con: Connection, steps: Sequence[str]) -> dict[str, list[Day]]:
    """For each of these steps, the days that have a row in `models.fits`."""
    query = f"SELECT step, list(day) FROM models.fits WHERE {is_among('step', steps)} GROUP BY step"
    return {step: [] for step in steps} | dict(con.execute(query).fetchall())


def create_model_tables(con: Connection) -> None:
    """Creates those that are not there yet. The changes below need them."""
    for table in _COLUMNS:
        if not table_columns(con, "models", table):
            with registered(con, _to_arrow(table, "", [])) as empty:
                con.execute(f"CREATE TABLE models.{table} AS FROM {empty}")


def store_partitions(changes: RowChanges, step: str, records: Sequence[PartitionRecord]) -> None:
    """Puts these records in place of any of the same partitions."""
    changes.delete_partitions("models.partitions", step, [record.partition for record in records])
    changes.add("models.partitions", _to_arrow("partitions", step, records))


def store_fits(changes: RowChanges, step: str, records: Sequence[FitRecord]) -> None:
    """Puts these records in place of any of the same days."""
    changes.delete_days("models.fits", step, [record.day for record in records])
    changes.add("models.fits", _to_arrow("fits", step, records))


def forget_records(changes: RowChanges, step: str, partitions: Collection[str], days: Collection[Day]) -> None:
    """Deletes the records of these partitions, and of the fits of these days."""
    changes.delete_partitions("models.partitions", step, partitions)
    changes.delete_days("models.fits", step, days)


def _to_arrow(table: str, step: str, records: Sequence[PartitionRecord] | Sequence[FitRecord]) -> pa.Table:
    rows = [asdict(record) for record in records]
    columns = {"step": pa.array([step] * len(rows), pa.string())}
    for column in _COLUMNS[table]:
        # from_pandas turns NaN into NULL.
        columns[column.name] = pa.array([row[column.name] for row in rows], column.type, from_pandas=True)
    return pa.table(columns)

"""`models.partitions` and `models.fits`: what was written, from which inputs, and how its fits went."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Literal, TypeAlias

import pyarrow as pa

from fabdata.sql import Connection, literal, registered, table_columns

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


def store_partitions(con: Connection, step: str, records: Sequence[PartitionRecord]) -> None:
    """Puts these records in place of any of the same partitions. Creates the table if need be."""
    _replace(con, "partitions", step, records)


def store_fits(con: Connection, step: str, records: Sequence[FitRecord]) -> None:
    """Puts these records in place of any of the same days. Creates the table if need be."""
    _replace(con, "fits", step, records)


def keep_records(con: Connection, step: str, partitions: Iterable[str], days: Iterable[Day]) -> None:
    """Forgets the step's other partitions and fits."""
    _keep(con, "partitions", step, list(partitions))
    _keep(con, "fits", step, list(days))


def _keep(con: Connection, table: str, step: str, keys: Sequence[str] | Sequence[Day]) -> None:
    if not table_columns(con, "models", table):
        return
    key = _COLUMNS[table][0]
    with registered(con, pa.table({"key": pa.array(keys, key.type)})) as kept:
        con.execute(
            f"""DELETE FROM models.{table} WHERE step = ?
            AND NOT EXISTS (FROM {kept} WHERE key IS NOT DISTINCT FROM "{key.name}")""",
            [step],
        )


def _replace(con: Connection, table: str, step: str, records: Sequence[PartitionRecord] | Sequence[FitRecord]) -> None:
    rows = [asdict(record) for record in records]
    columns = {"step": pa.array([step] * len(rows), pa.string())}
    for column in _COLUMNS[table]:
        # from_pandas turns NaN into NULL.
        columns[column.name] = pa.array([row[column.name] for row in rows], column.type, from_pandas=True)
    key = _COLUMNS[table][0].name
    with registered(con, pa.table(columns)) as new:
        con.execute(
            f"""CREATE TABLE IF NOT EXISTS models.{table} AS FROM {new} LIMIT 0;
            DELETE FROM models.{table} AS old USING {new} AS new
            WHERE old.step = new.step AND old."{key}" IS NOT DISTINCT FROM new."{key}";
            INSERT INTO models.{table} BY NAME FROM {new}"""
        )

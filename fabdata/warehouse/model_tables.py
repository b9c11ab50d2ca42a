"""`models.partitions` and `models.fits`: what was written, from which inputs, and how its fits went."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from typing import Literal

import pyarrow as pa

from fabdata.planning.plan import Day
from fabdata.sql import Connection, literal, registered, table_columns

_INSTANT = pa.timestamp("us", "UTC")


@dataclass(frozen=True)
class PartitionRecord:
    """A row of `models.partitions`. Only a partition that is `done` has rows in `imputed` and `uncertainty`."""

    partition: str
    status: Literal["done", "blocked", "failed"]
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


_TYPES = {
    "partitions": [*[pa.string()] * 4, pa.int32(), _INSTANT, *[pa.int64()] * 4, *[pa.float64()] * 4],
    "fits": [
        pa.date32(),
        *[pa.int64()] * 4,
        *[pa.float64()] * 2,
        pa.bool_(),
        pa.string(),
        pa.map_(pa.string(), pa.float64()),
        pa.float64(),
    ],
}


def stored_partitions(con: Connection, step: str) -> dict[str, PartitionRecord]:
    if not table_columns(con, "models", "partitions"):
        return {}
    found = con.sql(f"SELECT * EXCLUDE (step) FROM models.partitions WHERE step = {literal(step)}")
    return {row["partition"]: PartitionRecord(**row) for row in found.to_arrow_table().to_pylist()}


def stored_steps(con: Connection) -> list[str]:
    if not table_columns(con, "models", "partitions"):
        return []
    return [step for (step,) in con.execute("SELECT DISTINCT step FROM models.partitions ORDER BY step").fetchall()]


def store_partitions(con: Connection, step: str, records: Sequence[PartitionRecord]) -> None:
    _replace(con, "partitions", PartitionRecord, step, records)


def store_fits(con: Connection, step: str, records: Sequence[FitRecord]) -> None:
    _replace(con, "fits", FitRecord, step, records)


def keep_records(con: Connection, step: str, partitions: Iterable[str], days: Iterable[Day]) -> None:
    """Forgets the step's other partitions and fits."""
    for table, key, kept in (("partitions", "partition", partitions), ("fits", "day", days)):
        if table_columns(con, "models", table):
            with registered(con, pa.table({"key": pa.array(list(kept), _TYPES[table][0])})) as lent:
                con.execute(
                    f"""DELETE FROM models.{table} WHERE step = ?
                    AND NOT EXISTS (FROM {lent} WHERE key IS NOT DISTINCT FROM "{key}")""",
                    [step],
                )


def _replace(
    con: Connection, table: str, kind: type, step: str, records: Sequence[PartitionRecord] | Sequence[FitRecord]
) -> None:
    """Replaces the rows that have the same step and first field."""
    names = [field.name for field in fields(kind)]
    rows = [astuple(record) for record in records]
    columns = {
        name: pa.array([row[position] for row in rows], arrow_type, from_pandas=True)  # from_pandas: NaN is NULL.
        for position, (name, arrow_type) in enumerate(zip(names, _TYPES[table], strict=True))
    }
    with registered(con, pa.table({"step": pa.array([step] * len(rows), pa.string()), **columns})) as new:
        con.execute(
            f"""CREATE TABLE IF NOT EXISTS models.{table} AS FROM {new} LIMIT 0;
            DELETE FROM models.{table} AS old USING {new} AS new
            WHERE old.step = new.step AND old."{names[0]}" IS NOT DISTINCT FROM new."{names[0]}";
            INSERT INTO models.{table} BY NAME FROM {new}"""
        )

"""What planning needs to know of a step's units, without their readings."""

from collections.abc import Iterable, Sequence

import pandas as pd
import pyarrow as pa

from fabdata.sql import Connection, as_instant, from_instant, literal, quote, registered, table_columns

_ORDER = "ORDER BY time, sort_key, unit"


def unit_index(
    con: Connection,
    step: str,
    since: pd.Timestamp | None = None,
    units: Iterable[str] | None = None,
    lots: Iterable[str] | None = None,
) -> pd.DataFrame:
    """One row a unit, in (time, natural key) order: `unit`, `time` (UTC or NaT), `lot`, `digest` (uint64).

    It has all units, or those from the instant `since` on, or those with one of these ids or of these lots.
    The digest covers the unit's keys, time, lot, groups, readings and flags. It does not change when the step gains
    a variable that this unit has no reading of.
    """
    query = f"SELECT unit, time, lot, digest FROM internal.units WHERE step = {literal(step)}"
    query += f" AND {from_instant('time', since)}"
    column, wanted = ("unit", units) if lots is None else ("lot", lots)
    if wanted is None:
        return con.sql(f"{query} {_ORDER}").to_arrow_table().to_pandas()
    with registered(con, pa.table({"key": pa.array(list(wanted), pa.string())})) as lent:
        return con.sql(f"{query} AND {column} IN (FROM {lent}) {_ORDER}").to_arrow_table().to_pandas()


def extent_of(con: Connection, step: str) -> tuple[int, pd.Timestamp | None, pd.Timestamp | None]:
    """How many units a step that `is_built` has, and the times of the first and the last, if they have any."""
    query = f"SELECT count(*), epoch_us(min(_time)), epoch_us(max(_time)) FROM measured.{quote(step)}"
    count, first, last = con.execute(query).fetchall()[0]
    return count, as_instant(first), as_instant(last)


def distinct_lots(con: Connection, steps: Sequence[str]) -> list[str | None]:
    """The lots of these steps' units, in no order. None stands for the units that have none."""
    if not table_columns(con, "internal", "units"):
        return []
    found = con.execute("SELECT DISTINCT lot FROM internal.units WHERE step IN ?::VARCHAR[]", [list(steps)])
    return [lot for (lot,) in found.fetchall()]

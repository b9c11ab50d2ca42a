"""What planning needs to know of a step's units, without their readings."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from fabdata.config import Config
from fabdata.sql import Connection, literal, quote, registered, table_columns
from fabdata.warehouse.step_rows import UNIT_ORDER, unit_sql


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
    query = f"SELECT unit, time, lot, digest FROM internal.units AS units WHERE step = {literal(step)}"
    query += f" AND {_from_instant('time', since)}"
    column, wanted = ("unit", units) if lots is None else ("lot", lots)
    if wanted is None:
        return con.sql(f"{query} {UNIT_ORDER}").to_arrow_table().to_pandas()
    with registered(con, pa.table({"key": pa.array(list(wanted), pa.string())})) as lent:
        return con.sql(f"{query} AND {column} IN (FROM {lent}) {UNIT_ORDER}").to_arrow_table().to_pandas()


def extent_of(con: Connection, step: str) -> tuple[int, pd.Timestamp | None, pd.Timestamp | None]:
    """How many units a step that `is_built` has, and the times of the first and the last, if they have any."""
    query = f"SELECT count(*), epoch_us(min(_time)), epoch_us(max(_time)) FROM measured.{quote(step)}"
    count, *ends = con.execute(query).fetchall()[0]
    first, last = (None if us is None else pd.Timestamp(us, unit="us", tz="UTC") for us in ends)
    return count, first, last


def distinct_lots(con: Connection, steps: Sequence[str]) -> list[str | None]:
    """The lots of these steps' units, in no order. None stands for the units that have none."""
    if not table_columns(con, "internal", "units"):
        return []
    found = con.execute("SELECT DISTINCT lot FROM internal.units WHERE step IN ?::VARCHAR[]", [list(steps)])
    return [lot for (lot,) in found.fetchall()]


def measured_units(
    con: Connection, config: Config, step: str, units: pd.Index, variables: Sequence[str], since: pd.Timestamp | None
) -> np.ndarray:
    """The positions of those of `units` that have a reading of any of `variables`. A censored reading counts.

    `units` are the ids of all of the step's units, or of all from `since` on. Only the rarer side is fetched.
    """
    rows = f"measured.{quote(step)} AS rows WHERE {_from_instant('_time', since)}"
    is_unread = " AND ".join(f"{quote(name)} IS NULL" for name in variables) or "true"
    unread = con.execute(f"SELECT count(*) FROM {rows} AND {is_unread}").fetchall()[0][0]
    is_measured = np.full(len(units), 2 * unread < len(units))
    if not unread:
        return np.flatnonzero(is_measured)

    def positions(query: str, *parameters: object) -> np.ndarray:
        ids = con.sql(query, params=list(parameters)).to_arrow_table().column(0)
        found = np.asarray(units.get_indexer(ids.to_numpy()))
        return np.asarray(found[found >= 0])

    unit = unit_sql(config.columns_of(step).unit, "rows")
    if is_measured.all():
        is_measured[positions(f"SELECT {unit} FROM {rows} AND {is_unread}")] = False
    else:
        is_measured[positions(f"SELECT {unit} FROM {rows} AND NOT ({is_unread})")] = True
    censored = "SELECT unit FROM internal.flags WHERE step = ? AND reason = 'censored' AND variable IN ?::VARCHAR[]"
    is_measured[positions(censored, step, list(variables))] = True
    return np.flatnonzero(is_measured)


def _from_instant(column: str, since: pd.Timestamp | None) -> str:
    return "true" if since is None else f"{column} >= {literal(since.floor('s').isoformat())}::TIMESTAMPTZ"

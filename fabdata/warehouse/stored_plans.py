"""`internal.plans` has each step's last plan, and `internal.changes` how far back its units have changed since."""

from collections.abc import Mapping, Sequence

import pandas as pd
import pyarrow as pa

from fabdata.sql import Connection, as_instant, registered, table_columns

_TABLES = """
CREATE TABLE IF NOT EXISTS internal.plans (step VARCHAR, basis VARCHAR, plan VARCHAR);
CREATE TABLE IF NOT EXISTS internal.changes (step VARCHAR, time BIGINT);
"""


def create_plan_tables(con: Connection) -> None:
    """Creates those that are not there yet."""
    con.execute(_TABLES)


def note_change(con: Connection, step: str, microseconds: int | None) -> None:
    """A unit of this time was added or removed. None is for a unit with no time, or for all units."""
    con.execute("INSERT INTO internal.changes VALUES (?, ?)", [step, microseconds])


def earliest_changes(con: Connection) -> dict[str, pd.Timestamp | None]:
    """By step, the earliest time that `note_change` was given since `replace_plans`. None comes before all."""
    if not table_columns(con, "internal", "changes"):
        return {}
    found = con.execute("SELECT step, first(time ORDER BY time NULLS FIRST) FROM internal.changes GROUP BY step")
    return {step: as_instant(us) for step, us in found.fetchall()}


def stored_plans(con: Connection, basis: str, steps: Sequence[str]) -> dict[str, str]:
    """The plans of those of these steps that were stored under this `basis`."""
    if not table_columns(con, "internal", "plans"):
        return {}
    query = "SELECT step, plan FROM internal.plans WHERE basis = ? AND step IN ?::VARCHAR[]"
    return dict(con.execute(query, [basis, list(steps)]).fetchall())


def replace_plans(con: Connection, basis: str, renewed: Mapping[str, str], kept: Sequence[str]) -> None:
    """Stores `renewed`, deletes the plans of all steps but `kept`, and forgets the changes."""
    create_plan_tables(con)
    unchanged = [step for step in kept if step not in renewed]
    con.execute("DELETE FROM internal.plans WHERE step NOT IN ?::VARCHAR[]", [unchanged])
    if renewed:
        with registered(con, pa.table({"step": list(renewed), "plan": list(renewed.values())})) as lent:
            con.execute(f"INSERT INTO internal.plans SELECT step, ?, plan FROM {lent}", [basis])
    con.execute("DELETE FROM internal.changes")

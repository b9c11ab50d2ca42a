"""`internal.stated_limits`: the limits that a file states for its variables, as a tester's does."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from fabdata.config import Config
from fabdata.names import fold
from fabdata.sql import Connection, registered, table_columns
from fabdata.warehouse.catalog import stored_files


def store_limits(con: Connection, digest: str, limits: Mapping[str, tuple[float, float]]) -> None:
    """Under the digest of the file's content, so that they follow it to another folder or source."""
    if not limits:
        return
    con.execute(
        "CREATE TABLE IF NOT EXISTS internal.stated_limits "
        "(digest VARCHAR, variable VARCHAR, lower DOUBLE, upper DOUBLE)"
    )
    con.execute("DELETE FROM internal.stated_limits WHERE digest = ?", [digest])
    lower, upper = np.array(list(limits.values()), float).T
    with registered(con, pa.table({"variable": list(map(fold, limits)), "lower": lower, "upper": upper})) as lent:
        con.execute(f"INSERT INTO internal.stated_limits SELECT ?, * FROM {lent}", [digest])


def stated_limits(
    con: Connection, config: Config, step: str, units: Sequence[str], variables: Sequence[str]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The default `spec`: lower and upper limits, each (units, variables). None if no file of the step states any.

    A unit has the limits of the file with its last test, so a later test program changes no earlier day. An open side
    is infinite, and both are NaN where nothing is stated.
    """
    digest_of = stating_files(con, config, step, units)
    if not digest_of:
        return None
    query = "FROM internal.stated_limits WHERE digest IN (SELECT unnest(?::VARCHAR[]))"
    stated = con.execute(query, [sorted(set(digest_of.values()))]).df().set_index(["digest", "variable"])
    rows = [digest_of.get(unit, "") for unit in units]
    columns = list(map(fold, variables))
    lower, upper = (stated[side].unstack().reindex(index=rows, columns=columns) for side in ("lower", "upper"))
    return lower.to_numpy(float), upper.to_numpy(float)


def stating_files(con: Connection, config: Config, step: str, units: Sequence[str]) -> dict[str, str]:
    """{unit's id: digest of the file whose limits it has}, for those of `units` that have any."""
    if not table_columns(con, "internal", "stated_limits"):
        return {}
    stating = {digest for (digest,) in con.execute("SELECT DISTINCT digest FROM internal.stated_limits").fetchall()}
    files = stored_files(con, config.steps[step].source)
    if not any(file.digest in stating for file in files):
        return {}
    ranks = pd.DataFrame([(file.id, file.digest) for file in files], columns=["file_id", "digest"]).reset_index()
    with registered(con, ranks) as ranked, registered(con, pa.table({"unit": pa.array(units, pa.string())})) as wanted:
        owners = con.execute(
            f"""SELECT unit, last(digest ORDER BY time, index) FROM internal.pieces SEMI JOIN {wanted} USING (unit)
            JOIN {ranked} USING (file_id) WHERE step = ? GROUP BY unit""",
            [step],
        ).fetchall()
    return {unit: digest for unit, digest in owners if digest in stating}

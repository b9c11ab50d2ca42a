"""`quality.track_record`: each estimate whose reading came later, beside that reading."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from fabdata.config import Config
from fabdata.sql import Connection, quote, registered
from fabdata.warehouse.step_rows import UNIT_SEPARATOR, read_rows, unit_name_sql, unit_sql


@dataclass(frozen=True)
class TrackRecord:
    """Rows of the table in their units' order of time, without those whose reading is suspect."""

    cells: pd.DataFrame
    """The table's columns, and the `time` and `lot` of each unit, which are missing if the step has none."""
    groups: pd.DataFrame
    """The labels of each row's unit."""


def update_track_record(con: Connection, config: Config, step: str, units: Sequence[str], now: dt.datetime) -> None:
    """Brings the rows of these unit ids in line with `history` and `measured`. Call it once their results are written.

    A cell stands with the last estimate that it had. If its reading is corrected or withdrawn, the row follows.
    """
    unit = unit_sql(config.columns_of(step).unit, "past")
    with registered(con, pa.table({"unit": pa.array(units, pa.string())})) as written:
        last_estimates = con.sql(
            f"""SELECT {unit} AS id, past.variable, past.value, past.lower, past.upper, past._valid_from
            FROM history.{quote(step)} AS past WHERE {unit} IN (FROM {written})
            QUALIFY row_number() OVER (PARTITION BY {unit}, past.variable ORDER BY past._valid_to DESC) = 1"""
        ).to_arrow_table()
    if not len(last_estimates):
        return
    ids = last_estimates["id"].to_numpy()
    rows = read_rows(con, config, step, set(ids))
    row = pd.Index(rows.unit).get_indexer(ids)
    column = rows.values.columns.get_indexer(last_estimates["variable"].to_numpy())
    # A variable that the step no longer has is at -1, and so takes the column that is appended.
    readings = np.column_stack([rows.values.to_numpy(float), np.full(len(rows), np.nan)])
    cells = last_estimates.append_column("actual", pa.array(readings[row, column], from_pandas=True))
    with registered(con, cells) as lent:
        con.execute(
            f"""MERGE INTO quality.track_record AS record
            USING (SELECT *, replace(id, $separator, '/') AS unit FROM {lent}) AS cell
            ON record.step = $step AND record.unit = cell.unit AND record.variable = cell.variable
            WHEN MATCHED AND cell.actual IS NULL THEN DELETE
            WHEN MATCHED THEN UPDATE SET actual = cell.actual
            WHEN NOT MATCHED AND cell.actual IS NOT NULL THEN INSERT VALUES (
                $step, cell.unit, cell.variable, cell.value, cell.lower, cell.upper, cell.actual, cell._valid_from,
                $now::TIMESTAMPTZ
            )""",
            {"step": step, "separator": UNIT_SEPARATOR, "now": now.isoformat()},
        )


def read_track_record(con: Connection, config: Config, step: str, since: dt.date | None) -> TrackRecord:
    """The record of the units from about the day `since` on, or with None of all that the step still has."""
    columns = config.columns_of(step)
    lot = f"rows.{quote(columns.lot)}" if columns.lot else "NULL::VARCHAR"
    labels = "".join(f", rows.{quote(name)} AS label_{at}" for at, name in enumerate(columns.groups))
    found = con.sql(
        f"""SELECT record.*, rows._time AS time, {lot} AS lot{labels}
        FROM (FROM quality.track_record ANTI JOIN quality.suspect_readings USING (step, unit, variable)) AS record
        JOIN measured.{quote(step)} AS rows ON record.unit = {unit_name_sql(columns.unit, "rows")}
        WHERE record.step = ? AND coalesce(rows._time >= ?::DATE, true)
        ORDER BY rows._time, record.unit, record.variable""",
        params=[step, since],
    )
    table = found.to_arrow_table().to_pandas()
    own = table.shape[1] - len(columns.groups)
    return TrackRecord(table.iloc[:, :own], table.iloc[:, own:].set_axis(list(columns.groups), axis=1))

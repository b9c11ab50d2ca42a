"""`quality.track_record`: each estimate whose reading came later, beside that reading."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config import Config
from fabdata.sql import Connection, literal, quote, registered
from fabdata.warehouse.step_rows import UNIT_SEPARATOR, step_variables, unit_name_sql, unit_sql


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
    unit_columns = config.columns_of(step).unit
    keys = ", ".join(map(quote, unit_columns))
    parts = pc.split_pattern(pa.array(units, pa.string()), UNIT_SEPARATOR)
    wanted = pa.table({name: pc.list_element(parts, at) for at, name in enumerate(unit_columns)})
    with registered(con, wanted) as written:
        # Joined by the keys themselves, whose range lets DuckDB pass over the rows of other days.
        def of_units(schema: str) -> str:
            return f"(FROM {schema}.{quote(step)} SEMI JOIN {written} USING ({keys}))"

        if not con.execute(f"SELECT 1 FROM {of_units('history')} LIMIT 1").fetchall():
            return
        last_estimates = con.sql(
            f"""SELECT {unit_sql(unit_columns, "past")} AS id, variable, value, lower, upper, _valid_from
            FROM {of_units("history")} AS past ANTI JOIN {of_units("uncertainty")} AS gap USING ({keys}, variable)
            QUALIFY row_number() OVER (PARTITION BY {keys}, variable ORDER BY _valid_to DESC) = 1"""
        ).to_arrow_table()
        variables = step_variables(con, step)
        readings = con.sql(
            f"""SELECT {", ".join([unit_sql(unit_columns, "rows"), *map(quote, variables)])}
            FROM {of_units("measured")} AS rows"""
        ).to_arrow_table()
        cells = last_estimates.append_column("actual", _readings_of(last_estimates, readings, variables))
        with registered(con, cells.filter(cells["actual"].is_valid())) as lent:
            read = f"(SELECT *, replace(id, chr(31), '/') AS unit FROM {lent})"
            con.execute(
                f"""DELETE FROM quality.track_record AS record WHERE step = {literal(step)}
                    AND unit IN (SELECT {unit_name_sql(unit_columns, written)} FROM {written})
                    AND NOT EXISTS (
                        FROM {read} AS cell WHERE cell.unit = record.unit AND cell.variable = record.variable
                    );

                MERGE INTO quality.track_record AS record USING {read} AS cell
                ON record.step = {literal(step)} AND record.unit = cell.unit AND record.variable = cell.variable
                WHEN MATCHED AND record.actual != cell.actual THEN UPDATE SET actual = cell.actual
                WHEN NOT MATCHED THEN INSERT VALUES (
                    {literal(step)}, cell.unit, cell.variable, cell.value, cell.lower, cell.upper, cell.actual,
                    cell._valid_from, {literal(now.isoformat())}::TIMESTAMPTZ
                )"""
            )


def _readings_of(cells: pa.Table, readings: pa.Table, variables: Sequence[str]) -> pa.Array:
    """Each cell's reading, or NULL. `readings` has the units' ids, and then a column for each of the variables."""
    row = pd.Index(readings.column(0).to_numpy()).get_indexer(cells["id"].to_numpy())
    column = pd.Index(variables, object).get_indexer(cells["variable"].to_numpy())
    # A unit or variable that the step no longer has is at -1, and so falls in the spare row or column.
    values = np.full((len(readings) + 1, len(variables) + 1), np.nan)
    for at, of_variable in enumerate(readings.columns[1:]):
        values[:-1, at] = of_variable.to_numpy()
    return pa.array(values[row, column], from_pandas=True)


def has_track_record(con: Connection, step: str) -> bool:
    """Whether any of the step's estimates has met its reading."""
    return bool(con.execute(f"SELECT 1 FROM quality.track_record WHERE step = {literal(step)} LIMIT 1").fetchall())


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

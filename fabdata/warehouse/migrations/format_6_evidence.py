"""Adds the comparison with the simple rule, novelty, drivers and the track record.

What earlier fits did not compute is NULL. The track record is filled from `history`.
"""

import json

from fabdata.sql import Connection, literal, quote, table_columns

_NEW_COLUMNS = {
    ("models", "partitions"): ["error_vs_simple DOUBLE"],
    ("quality", "validation"): ["simple_squared_error DOUBLE", "error_vs_simple DOUBLE", "beats_simple BOOLEAN"],
    ("quality", "held_out"): ["simple DOUBLE"],
    ("quality", "units_to_measure"): [
        "novelty DOUBLE",
        "moved_by VARCHAR[]",
        "moved_by_values DOUBLE[]",
        "moved_by_effects DOUBLE[]",
    ],
}
_NEW_TABLES = """
CREATE TABLE quality.drivers (step VARCHAR, day DATE, variable VARCHAR, driver VARCHAR, share DOUBLE);
CREATE TABLE quality.track_record (
    step VARCHAR, unit VARCHAR, variable VARCHAR, estimate DOUBLE, lower DOUBLE, upper DOUBLE, actual DOUBLE,
    estimated_at TIMESTAMPTZ, measured_at TIMESTAMPTZ
);
CREATE OR REPLACE VIEW quality.recent_validation AS
SELECT step, variable, count(*)::INTEGER AS fits, max(day) AS last_day, sum(cells)::INTEGER AS cells,
    round(sqrt(sum(squared_error) / nullif(sum(baseline_squared_error), 0)), 6) AS relative_error,
    sum(covered) / sum(cells) AS coverage, first(beats_mean ORDER BY day DESC) AS beats_mean,
    round(sqrt(weighted_avg(error_vs_simple ^ 2, cells)), 6) AS error_vs_simple,
    first(beats_simple ORDER BY day DESC) AS beats_simple
FROM (FROM quality.validation QUALIFY dense_rank() OVER (PARTITION BY step ORDER BY day DESC) <= 7)
GROUP BY step, variable
"""


def migrate(con: Connection) -> None:
    of_steps = con.execute(
        """SELECT schema_name, table_name FROM duckdb_tables()
        WHERE database_name = current_database() AND schema_name IN ('uncertainty', 'history')"""
    ).fetchall()
    new_columns = _NEW_COLUMNS | {table: ["beats_simple BOOLEAN", "novelty DOUBLE"] for table in of_steps}
    for (schema, table), columns in new_columns.items():
        for column in columns if table_columns(con, schema, table) else ():
            con.execute(f"ALTER TABLE {schema}.{quote(table)} ADD COLUMN IF NOT EXISTS {column}")
    if table_columns(con, "quality", "verdicts"):
        con.execute(_NEW_TABLES)
        for step, settings in con.execute("SELECT step, settings FROM internal.steps").fetchall():
            unit_columns = json.loads(settings)[2][0]
            _fill_track_record(con, step, unit_columns)


def _fill_track_record(con: Connection, step: str, unit_columns: list[str]) -> None:
    """Each cell's last estimate, if it now has a reading. One whose estimate still stands is left to the next run."""
    measured = list(table_columns(con, "measured", step))
    variables = measured[measured.index("_time") + 1 :] if measured else []
    has_keys = all(set(unit_columns) <= set(table_columns(con, schema, step)) for schema in ("history", "uncertainty"))
    if not (variables and has_keys):
        return
    keys = ", ".join(map(quote, unit_columns))
    readings = " ".join(f"WHEN {literal(name)} THEN measured.{quote(name)}" for name in variables)
    name = " || '/' || ".join(f"past.{quote(key)}" for key in unit_columns)
    con.execute(
        f"""INSERT INTO quality.track_record FROM (
            SELECT {literal(step)}, {name}, past.variable, past.value, past.lower, past.upper,
                CASE past.variable {readings} END AS actual, past._valid_from, past._valid_to
            FROM (
                FROM history.{quote(step)} ANTI JOIN uncertainty.{quote(step)} USING ({keys}, variable)
                QUALIFY row_number() OVER (PARTITION BY {keys}, variable ORDER BY _valid_to DESC) = 1
            ) AS past JOIN measured.{quote(step)} AS measured USING ({keys})
        ) WHERE actual IS NOT NULL"""
    )

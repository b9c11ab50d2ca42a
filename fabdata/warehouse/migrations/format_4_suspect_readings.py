"""Adds `quality.suspect_readings`, and the strata of each fit. Earlier fits set nothing aside, and had no strata."""

from fabdata.sql import Connection, table_columns


def migrate(con: Connection) -> None:
    if table_columns(con, "models", "fits"):
        con.execute("CREATE OR REPLACE TABLE models.fits AS SELECT *, []::VARCHAR[] AS strata FROM models.fits")
    if table_columns(con, "quality", "verdicts"):
        con.execute(
            """CREATE TABLE internal.suspects (
                step VARCHAR, day DATE, partition VARCHAR, unit VARCHAR, unit_day DATE, variable VARCHAR, value DOUBLE,
                expected DOUBLE, lower DOUBLE, upper DOUBLE, spec_lower DOUBLE, spec_upper DOUBLE
            );
            CREATE VIEW quality.suspect_readings AS
            SELECT step, partition, unit, variable, value, expected, lower, upper, spec_lower, spec_upper,
                unit_day AS day, suspects.day AS found_on
            FROM internal.suspects
            QUALIFY row_number() OVER (PARTITION BY step, unit, variable ORDER BY suspects.day) = 1"""
        )

"""Reads what the report says of every step. A route may have hundreds, so one query serves them all where it can.

Such a frame has the column `step`. `since` gives each step's first day, and leaves out any step that it does not
name. For a step with no time it is None, and bounds nothing.
"""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence

import pandas as pd
import pyarrow as pa

from fabdata.config import Config
from fabdata.names import in_natural_order
from fabdata.sql import Connection, literal, quote, registered, table_columns
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.quality_tables import has_quality_tables
from fabdata.warehouse.stated_limits import stated_limits
from fabdata.warehouse.step_rows import FLAG_COLUMNS, UNIT_SEPARATOR, StepRows, unit_name_sql, unit_sql

_LAST_WRITES = "(SELECT step, epoch(max(written_at)) - 86400 AS day_before FROM models.partitions GROUP BY step)"
_JUST_ARRIVED = f"""(
    SELECT DISTINCT step, unit FROM quality.track_record JOIN {_LAST_WRITES} USING (step)
    WHERE epoch(measured_at) > day_before
)"""


def days_by_step(con: Connection) -> dict[str, list[Day]]:
    """The days whose gaps were profiled, oldest first. [None] for a step with no time."""
    if not has_quality_tables(con):
        return {}
    query = (
        "SELECT step, list(day ORDER BY day) FROM (SELECT DISTINCT step, day FROM quality.missingness) GROUP BY step"
    )
    return dict(con.execute(query).fetchall())


def findings(con: Connection, since: Mapping[str, Day]) -> pd.DataFrame:
    """Rows of quality.findings, newest first. A finding that touches several lots stands once."""
    query = """SELECT DISTINCT step, day, kind, variables, cause, p_value, message
        FROM quality.findings JOIN bounds USING (step) WHERE coalesce(day >= since, true)
        ORDER BY day DESC, p_value, len(variables) DESC, message"""
    return _bounded(con, query, since)


def risky_units(con: Connection, since: Mapping[str, Day]) -> pd.DataFrame:
    """Rows of quality.units_to_measure, the newest day first."""
    query = """SELECT units.* FROM quality.units_to_measure AS units JOIN bounds USING (step)
        WHERE coalesce(day >= since, true) ORDER BY day DESC, unit"""
    return _bounded(con, query, since)


def suspect_readings(con: Connection, since: Mapping[str, Day]) -> pd.DataFrame:
    """Rows of quality.suspect_readings, newest first. Those of a unit that has `just_arrived` may be of any day."""
    query = f"""SELECT suspects.* FROM quality.suspect_readings AS suspects JOIN bounds USING (step)
        LEFT JOIN {_JUST_ARRIVED} AS arrived USING (step, unit)
        WHERE coalesce(day >= since, true) OR arrived.unit NOT NULL ORDER BY day DESC, suspects.unit, variable"""
    return _bounded(con, query, since)


def just_arrived(con: Connection) -> dict[str, list[str]]:
    """By step: the units of which a reading replaced an estimate, within a day of the step's last write."""
    return dict(con.execute(f"SELECT step, list(unit) FROM {_JUST_ARRIVED} GROUP BY step").fetchall())


def tracked_steps(con: Connection) -> set[str]:
    """Those that have a track record."""
    return {step for (step,) in con.execute("SELECT DISTINCT step FROM quality.track_record").fetchall()}


def steps_that_missed(con: Connection) -> set[str]:
    """Those whose track record failed its check, within a day of the step's last write."""
    found = con.execute(
        f"""SELECT DISTINCT step FROM quality.verdicts JOIN models.partitions USING (step, partition)
        JOIN {_LAST_WRITES} USING (step) WHERE stage = 'later' AND NOT passed AND epoch(written_at) > day_before"""
    )
    return {step for (step,) in found.fetchall()}


def sources_stating_limits(con: Connection) -> set[str]:
    """Those with a file that states spec limits."""
    if not table_columns(con, "internal", "stated_limits"):
        return set()
    query = "SELECT DISTINCT source FROM internal.files SEMI JOIN internal.stated_limits USING (digest)"
    return {source for (source,) in con.execute(query).fetchall()}


def gaps_by_day(con: Connection, since: Mapping[str, Day]) -> pd.DataFrame:
    """By `day`, oldest first: `units`, `cells`, `gaps`, and the day's `partitions`."""
    query = """SELECT step, day, sum(units)::BIGINT AS units, sum(cells)::BIGINT AS cells, sum(gaps)::BIGINT AS gaps,
            list(partition) AS partitions
        FROM (
            SELECT step, day, partition, max(units) AS units, sum(units) AS cells, sum(gaps) AS gaps
            FROM quality.missingness JOIN bounds USING (step) WHERE coalesce(day >= since, true) GROUP BY ALL
        ) GROUP BY step, day ORDER BY day"""
    return _bounded(con, query, since)


def gaps_by_variable(con: Connection, since: Mapping[str, Day]) -> pd.DataFrame:
    """`variable` and its `gaps`, if it has any."""
    query = """SELECT step, variable, sum(gaps)::BIGINT AS gaps FROM quality.missingness JOIN bounds USING (step)
        WHERE coalesce(day >= since, true) AND gaps > 0 GROUP BY ALL ORDER BY variable"""
    return _bounded(con, query, since)


def recent_scores(con: Connection) -> pd.DataFrame:
    """Rows of quality.recent_validation. `compared` is false if none of the step's fits knew the simple rule."""
    query = """SELECT *, step IN (SELECT step FROM quality.validation WHERE simple_squared_error NOT NULL) AS compared
        FROM quality.recent_validation ORDER BY variable"""
    return con.sql(query).to_arrow_table().to_pandas()


def verdicts(con: Connection, since: Mapping[str, Day]) -> pd.DataFrame:
    """The verdicts on the partitions that have units from that day on."""
    query = """FROM quality.verdicts SEMI JOIN (
            SELECT step, partition FROM quality.missingness JOIN bounds USING (step) WHERE coalesce(day >= since, true)
        ) USING (step, partition) ORDER BY partition, check_name"""
    return _bounded(con, query, since)


def estimate_counts(
    con: Connection, config: Config, step: str, partitions: Sequence[str], start: dt.datetime | None
) -> pd.DataFrame:
    """By variable: how many gaps were `filled`, how many of those are `unproven`, and how many were left `empty`.

    They are of these partitions' units from `start` on.
    """
    keys = config.columns_of(step).unit
    if not set(keys) <= set(table_columns(con, "uncertainty", step)):  # The keys were renamed since the last run.
        return pd.DataFrame(columns=["filled", "unproven", "empty"], dtype=int)
    of_partitions = f"_partition IN ({', '.join(map(literal, partitions))})"
    cells = f"(FROM uncertainty.{quote(step)} WHERE {of_partitions})"
    if start and config.partitions.by != "date":
        units = f"(FROM imputed.{quote(step)} WHERE {of_partitions} AND _time >= {literal(start.isoformat())})"
        cells += f" SEMI JOIN {units} USING ({', '.join(map(quote, keys))})"
    found = con.sql(
        f"""SELECT variable, count(*) FILTER (status = 'imputed') AS filled,
            count(*) FILTER (status = 'imputed' AND (NOT beats_simple OR NOT beats_mean)) AS unproven,
            count(*) FILTER (status = 'too_little_data') AS empty
        FROM {cells} GROUP BY variable ORDER BY variable"""
    )
    return found.to_arrow_table().to_pandas().set_index("variable")


def readings_between(
    con: Connection,
    config: Config,
    step: str,
    variables: Sequence[str],
    start: dt.datetime | None,
    end: dt.datetime | None,
    also: Sequence[str],
) -> StepRows:
    """A step's units that have a reading of one of the variables, from `start` to just before `end`, and those `also`.

    Units go by their names in `quality`. They have no flags or first readings, which saves most of `read_rows`' time.
    """
    columns = config.columns_of(step)
    variables = in_natural_order(variables)
    unit = unit_sql(columns.unit, "rows")
    is_wanted = (
        f"_time >= {literal(start.isoformat())} AND _time < {literal(end.isoformat())}" if start and end else "true"
    )
    with registered(con, pa.table({"unit": pa.array(also, pa.string())})) as others:
        if also:
            is_wanted += f" OR {unit_name_sql(columns.unit, 'rows')} IN (FROM {others})"
        table = con.sql(
            f"""SELECT {", ".join(map(quote, [*columns.labels, "_time", *variables]))}, {unit}
            FROM measured.{quote(step)} AS rows
            WHERE ({is_wanted}) AND ({" OR ".join(f"{quote(name)} IS NOT NULL" for name in variables)})"""
        ).to_arrow_table()
    ids = table.column(-1).to_pandas()
    frame = table.remove_column(table.num_columns - 1).to_pandas()
    limits = stated_limits(con, config, step, ids, variables)
    return StepRows(
        unit=ids.str.replace(UNIT_SEPARATOR, "/"),
        keys=frame[list(columns.keys)],
        time=frame["_time"] if columns.timed else None,
        lot=frame[columns.lot] if columns.lot else None,
        groups=frame[list(columns.groups)],
        values=frame[variables],
        flags=pd.DataFrame(columns=FLAG_COLUMNS),
        first_reading={},
        limits=limits and (pd.DataFrame(limits[0], columns=variables), pd.DataFrame(limits[1], columns=variables)),
    )


def lots_of(con: Connection, config: Config, step: str, units: Collection[str]) -> dict[str, str]:
    """The lot of each of these units of a step, where it has one. Units go by their names in `quality`."""
    columns = config.columns_of(step)
    if not (units and columns.lot):
        return {}
    name = unit_name_sql(columns.unit, "rows")
    with registered(con, pa.table({"unit": list(units)})) as wanted:
        found = con.execute(
            f"""SELECT {name}, {quote(columns.lot)} FROM measured.{quote(step)} AS rows
            WHERE {name} IN (FROM {wanted}) AND {quote(columns.lot)} NOT NULL"""
        )
        return dict(found.fetchall())


def _bounded(con: Connection, query: str, since: Mapping[str, Day]) -> pd.DataFrame:
    """Through Arrow, which keeps dates as dates."""
    bounds = pa.table({"step": pa.array(since, pa.string()), "since": pa.array(since.values(), pa.date32())})
    with registered(con, bounds) as lent:
        return con.sql(f"WITH bounds AS (FROM {lent}) {query}").to_arrow_table().to_pandas()

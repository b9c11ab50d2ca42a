"""Reads back what the report and the UI's plots show. Each query is bounded by recent days, not by history.

`since` is the first day that a query covers. In a step with no time it is None, and bounds nothing.
"""

import datetime as dt
from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from fabdata.config import Config
from fabdata.sql import Connection, quote, registered, table_columns
from fabdata.warehouse.model_tables import Day
from fabdata.warehouse.quality_tables import has_quality_tables
from fabdata.warehouse.step_rows import StepRows, read_rows, unit_sql

_ESTIMATE_COLUMNS = (
    "variable",
    "value",
    "lower",
    "upper",
    "status",
    "reason",
    "as_read",
    "beats_mean",
    "p_out_of_spec",
    "beats_simple",
)
_LOTS = "(SELECT replace(unit, chr(31), '/') AS unit, lot FROM internal.units WHERE step = $1)"
_JUST_ARRIVED = """(
    SELECT unit FROM quality.track_record WHERE step = $1
    AND epoch(measured_at) > (SELECT epoch(max(written_at)) - 86400 FROM models.partitions WHERE step = $1)
)"""


def checked_days(con: Connection, step: str, most: int) -> list[Day]:
    """The newest days whose gaps were profiled, oldest first. [None] for a step with no time."""
    if not has_quality_tables(con):
        return []
    query = "SELECT DISTINCT day FROM quality.missingness WHERE step = ? ORDER BY day DESC LIMIT ?"
    return [day for (day,) in reversed(con.execute(query, [step, most]).fetchall())]


def newest_rows(con: Connection, config: Config, step: str, day: Day, most: int) -> StepRows:
    """The last `most` units up to the end of `day`."""
    found = con.execute(
        """SELECT unit FROM internal.units WHERE step = ? AND coalesce(time < ?::TIMESTAMPTZ, true)
        ORDER BY time DESC, sort_key DESC, unit DESC LIMIT ?""",
        [step, _end_of(config, day), most],
    )
    return read_rows(con, config, step, [unit for (unit,) in found.fetchall()])


def units_read(con: Connection, config: Config, step: str, variables: Sequence[str], after: Day, day: Day) -> list[str]:
    """The ids of the units with a reading of one of the variables, from the end of `after` to that of `day`."""
    found = con.execute(
        f"""SELECT {unit_sql(config.columns_of(step).unit, "rows")} FROM measured.{quote(step)} AS rows
        WHERE ({" OR ".join(f"{quote(name)} IS NOT NULL" for name in variables)})
        AND coalesce(_time >= ?::TIMESTAMPTZ AND _time < ?::TIMESTAMPTZ, true)""",
        [_end_of(config, after), _end_of(config, day)],
    )
    return [unit for (unit,) in found.fetchall()]


def just_arrived(con: Connection, step: str) -> list[str]:
    """The ids of the units of which a reading replaced an estimate, within a day of the step's last write."""
    found = con.execute(
        f"SELECT unit FROM internal.units WHERE step = $1 AND replace(unit, chr(31), '/') IN {_JUST_ARRIVED}",
        [step],
    )
    return [unit for (unit,) in found.fetchall()]


def estimates_of(con: Connection, config: Config, step: str, rows: StepRows) -> pd.DataFrame:
    """These units' rows of `uncertainty`, each with `row`, the position of its unit."""
    unit = config.columns_of(step).unit
    if not set(unit) <= set(table_columns(con, "uncertainty", step)):  # The keys were renamed since the last run.
        return pd.DataFrame(columns=["row", *_ESTIMATE_COLUMNS])
    with registered(con, pa.table({"unit": pa.array(rows.unit, pa.string()), "row": range(len(rows))})) as chosen:
        return _frame(
            con,
            f"""SELECT chosen."row", {", ".join(f"cells.{name}" for name in _ESTIMATE_COLUMNS)}
            FROM uncertainty.{quote(step)} AS cells JOIN {chosen} AS chosen ON chosen.unit = {unit_sql(unit, "cells")}
            ORDER BY 2, 1""",
        )


def gap_totals(con: Connection, step: str, since: Day) -> pd.DataFrame:
    """By `day`: `units`, `cells` and `gaps`."""
    return _frame(
        con,
        """SELECT day, max(units)::BIGINT AS units, sum(units)::BIGINT AS cells, sum(gaps)::BIGINT AS gaps FROM (
            SELECT day, sum(units) AS units, sum(gaps) AS gaps FROM quality.missingness
            WHERE step = ? AND coalesce(day >= ?, true) GROUP BY day, variable
        ) GROUP BY day ORDER BY day""",
        [step, since],
    )


def recent_scores(con: Connection, step: str) -> pd.DataFrame:
    """The step's rows of quality.recent_validation, by variable. `compared` is false if no fit knew the simple rule."""
    query = """SELECT *, EXISTS (FROM quality.validation WHERE step = $1 AND simple_squared_error NOT NULL) AS compared
        FROM quality.recent_validation WHERE step = $1 ORDER BY variable"""
    return _frame(con, query, [step]).set_index("variable")


def newest_drivers(con: Connection, step: str, since: Day) -> pd.DataFrame:
    """Rows of quality.drivers, for each variable from the newest fit that has any. The greatest share comes first."""
    return _frame(
        con,
        """FROM quality.drivers WHERE step = ? AND coalesce(day >= ?, true)
        QUALIFY rank() OVER (PARTITION BY variable ORDER BY day DESC) = 1 ORDER BY variable, share DESC, driver""",
        [step, since],
    )


def held_out_cells(con: Connection, step: str, since: Day) -> pd.DataFrame:
    """Rows of quality.held_out, newest first. A cell that several fits held out stands once."""
    return _frame(
        con,
        """FROM quality.held_out WHERE step = ? AND coalesce(day >= ?, true)
        QUALIFY row_number() OVER (PARTITION BY variable, unit ORDER BY day DESC) = 1
        ORDER BY day DESC, hash(unit, variable)""",
        [step, since],
    )


def newest_links(con: Connection, step: str) -> pd.DataFrame:
    """The rows of quality.correlations from the step's newest fit."""
    return _frame(
        con,
        """FROM quality.correlations WHERE step = ? QUALIFY rank() OVER (ORDER BY day DESC) = 1
        ORDER BY variable, other""",
        [step],
    )


def fits_since(con: Connection, step: str, since: Day) -> pd.DataFrame:
    """Rows of models.fits, oldest first."""
    return _frame(con, "FROM models.fits WHERE step = ? AND coalesce(day >= ?, true) ORDER BY day", [step, since])


def scores_since(con: Connection, step: str, since: Day) -> pd.DataFrame:
    """By fit and variable: `day`, `cells`, `covered` and `error_vs_simple`. Empty for a step with no time."""
    query = "SELECT day, cells, covered, error_vs_simple FROM quality.validation WHERE step = ? AND day >= ?"
    return _frame(con, query, [step, since])


def findings_since(con: Connection, step: str, since: Day) -> pd.DataFrame:
    """Rows of quality.findings, newest first. A finding that touches several lots stands once."""
    return _frame(
        con,
        """SELECT DISTINCT day, kind, variables, cause, p_value, message FROM quality.findings
        WHERE step = ? AND coalesce(day >= ?, true) ORDER BY day DESC, p_value, len(variables) DESC, message""",
        [step, since],
    )


def verdicts_of_day(con: Connection, step: str, day: Day) -> pd.DataFrame:
    """The verdicts on the partitions that have units on that day."""
    return _frame(
        con,
        """FROM quality.verdicts WHERE step = $1 AND partition IN (
            SELECT partition FROM quality.missingness WHERE step = $1 AND day IS NOT DISTINCT FROM $2
        ) ORDER BY partition, check_name""",
        [step, day],
    )


def risky_units(con: Connection, step: str, since: Day) -> pd.DataFrame:
    """Rows of quality.units_to_measure with each unit's `lot`, the newest day first."""
    return _frame(
        con,
        f"""FROM quality.units_to_measure LEFT JOIN {_LOTS} USING (unit)
        WHERE step = $1 AND coalesce(day >= $2, true) ORDER BY day DESC, unit""",
        [step, since],
    )


def suspect_readings(con: Connection, step: str, since: Day) -> pd.DataFrame:
    """Rows of quality.suspect_readings with `lot` and `just_arrived`, newest first.

    They are those from `since` on, and any older that has just arrived or that only a later fit found.
    """
    return _frame(
        con,
        f"""SELECT *, unit IN {_JUST_ARRIVED} AS just_arrived
        FROM quality.suspect_readings LEFT JOIN {_LOTS} USING (unit)
        WHERE step = $1 AND (coalesce(day >= $2, true) OR found_on > day OR just_arrived)
        ORDER BY day DESC, unit, variable""",
        [step, since],
    )


def newest_strata(con: Connection, step: str) -> list[str]:
    """The groups whose labels each had their own level in the step's newest fit."""
    found = con.execute("SELECT strata FROM models.fits WHERE step = ? ORDER BY day DESC LIMIT 1", [step]).fetchall()
    return list(found[0][0]) if found else []


def capability(con: Connection, step: str, since: Day) -> pd.DataFrame:
    """Rows of quality.ppk: the days from `since`, the newest week, and all time. No label is an empty one."""
    return _frame(
        con,
        """SELECT * REPLACE (coalesce(label, '') AS label) FROM quality.ppk
        WHERE step = ? AND (period IN ('week', 'all') OR period = 'day' AND period_start >= ?)
        QUALIFY period != 'week' OR rank() OVER (PARTITION BY variable, label, period ORDER BY period_start DESC) = 1
        ORDER BY variable, label, spec_lower, spec_upper, period, period_start""",
        [step, since],
    )


def _end_of(config: Config, day: Day) -> str | None:
    if day is None:
        return None
    clock = pd.Timestamp.combine(day + dt.timedelta(days=1), config.partitions.day_starts)
    return str(clock.tz_localize(config.partitions.timezone, ambiguous=True, nonexistent="shift_forward").isoformat())


def _frame(con: Connection, query: str, parameters: Sequence[object] = ()) -> pd.DataFrame:
    """Through Arrow, which keeps dates as dates."""
    return con.sql(query, params=list(parameters)).to_arrow_table().to_pandas()

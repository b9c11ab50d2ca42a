"""The `quality` schema: its tables and views, and how a step's rows in them are replaced."""

import datetime as dt
from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple, get_type_hints

import pyarrow as pa

from fabdata.sql import Connection, is_among, registered, table_columns
from fabdata.warehouse import quality_rows as rows
from fabdata.warehouse.row_changes import RowChanges

TABLES: dict[type[NamedTuple], str] = {
    rows.VariableGaps: "quality.missingness",
    rows.UnitGaps: "quality.unit_gaps",
    rows.Pattern: "quality.findings",
    rows.Verdict: "quality.verdicts",
    rows.VariableScore: "quality.validation",
    rows.HeldOutCell: "quality.held_out",
    rows.Driver: "quality.drivers",
    rows.TrackedEstimate: "quality.track_record",
    rows.Link: "quality.correlations",
    rows.RiskyUnit: "quality.units_to_measure",
    rows.CapabilityDraws: "internal.capability",
    rows.SuspectReading: "internal.suspects",
}

_ARROW_TYPES = {
    str: pa.string(),
    int: pa.int32(),
    float: pa.float64(),
    bool: pa.bool_(),
    dt.date: pa.date32(),
    dt.datetime: pa.timestamp("us", "UTC"),
    list[str]: pa.list_(pa.string()),
    list[float]: pa.list_(pa.float64()),
}

# A view, so that a week's figure follows each of its days with nothing to recompute. Each completed copy gives a
# Ppk and Bissell's variance for it; Rubin's rules pool them. SQL has no t quantile, hence its Cornish-Fisher series.
_PPK_VIEW = """
CREATE VIEW quality.ppk AS
WITH parts AS (
    SELECT step, variable, label, spec_lower, spec_upper, z, units, measured, out_of_range, period,
        CASE period WHEN 'day' THEN day WHEN 'week' THEN date_trunc('week', day)::DATE
            WHEN 'month' THEN date_trunc('month', day)::DATE END AS period_start,
        generate_subscripts(means, 1) AS draw, unnest(means) AS mean, unnest(squares) AS squares
    FROM internal.capability, (VALUES ('day'), ('week'), ('month'), ('all')) AS periods(period)
    WHERE day IS NOT NULL OR period = 'all'
), centred AS (
    SELECT *, sum(units * mean) OVER same / sum(units) OVER same AS overall FROM parts
    WINDOW same AS (PARTITION BY step, variable, label, spec_lower, spec_upper, period, period_start, draw)
), copies AS (
    SELECT step, variable, label, spec_lower, spec_upper, period, period_start, max(z) AS z,
        sum(units) AS n, sum(measured) AS measured, sum(out_of_range) AS out_of_range,
        min(least(spec_upper - overall, overall - spec_lower))
            / nullif(3 * sqrt(sum(squares + units * (mean - overall) ^ 2) / greatest(sum(units) - 1, 1)), 0) AS ppk
    FROM centred GROUP BY step, variable, label, spec_lower, spec_upper, period, period_start, draw
    HAVING sum(units) >= 5
), pooled AS (
    SELECT step, variable, label, spec_lower, spec_upper, period, period_start, max(z) AS z, max(n) AS n,
        max(measured) AS measured, max(out_of_range) AS out_of_range, count(*) AS m,
        CASE WHEN count(ppk) = count(*) THEN avg(ppk) END AS ppk,
        avg(1 / (9 * n) + ppk ^ 2 / (2 * (n - 1))) AS sampling, (1 + 1 / count(*)) * var_samp(ppk) AS imputation
    FROM copies GROUP BY step, variable, label, spec_lower, spec_upper, period, period_start
), widths AS (
    SELECT *, sqrt(sampling + imputation)
        * (z + (z ^ 3 + z) / 4 * w + (5 * z ^ 5 + 16 * z ^ 3 + 3 * z) / 96 * w ^ 2) AS half_width
    FROM (SELECT *, (imputation / (sampling + imputation)) ^ 2 / (m - 1) AS w FROM pooled)
)
SELECT step, variable, label, period, period_start, spec_lower, spec_upper, n::INTEGER AS units,
    measured::INTEGER AS measured, out_of_range::INTEGER AS out_of_range, round(ppk, 6) AS ppk,
    round(ppk - half_width, 6) AS lower, round(ppk + half_width, 6) AS upper,
    round(imputation / (sampling + imputation), 6) AS imputation_share
FROM widths
"""

_RECENT_VALIDATION_VIEW = """
CREATE VIEW quality.recent_validation AS
SELECT step, variable, count(*)::INTEGER AS fits, max(day) AS last_day, sum(cells)::INTEGER AS cells,
    round(sqrt(sum(squared_error) / nullif(sum(baseline_squared_error), 0)), 6) AS relative_error,
    sum(covered) / sum(cells) AS coverage, first(beats_mean ORDER BY day DESC) AS beats_mean,
    round(sqrt(weighted_avg(error_vs_simple ^ 2, cells)), 6) AS error_vs_simple,
    first(beats_simple ORDER BY day DESC) AS beats_simple
FROM (FROM quality.validation QUALIFY dense_rank() OVER (PARTITION BY step ORDER BY day DESC) <= 7)
GROUP BY step, variable
"""

# Windows overlap, so many fits set the same reading aside. It is listed as the first of them saw it.
_SUSPECT_READINGS_VIEW = """
CREATE VIEW quality.suspect_readings AS
SELECT step, partition, unit, variable, value, expected, lower, upper, spec_lower, spec_upper,
    unit_day AS day, suspects.day AS found_on
FROM internal.suspects
QUALIFY row_number() OVER (PARTITION BY step, unit, variable ORDER BY suspects.day) = 1
"""


def has_quality_tables(con: Connection) -> bool:
    """False until the first partition is written."""
    return bool(table_columns(con, "quality", "verdicts"))


def create_quality_tables(con: Connection) -> None:
    """Creates them all, unless they exist."""
    if has_quality_tables(con):
        return
    for kind, table in TABLES.items():
        with registered(con, _to_arrow(kind, "", [])) as empty:
            con.execute(f"CREATE TABLE {table} AS FROM {empty}")
    con.execute(_PPK_VIEW)
    con.execute(_RECENT_VALIDATION_VIEW)
    con.execute(_SUSPECT_READINGS_VIEW)


def replace_partition_rows(
    changes: RowChanges, step: str, partitions: Collection[str], kind: type[NamedTuple], new: Sequence[NamedTuple]
) -> None:
    """Puts `new` in place of these partitions' rows, in the table whose rows are of this `kind`."""
    changes.delete_partitions(TABLES[kind], step, partitions)
    _add(changes, step, kind, new)


def replace_day_rows(
    changes: RowChanges, step: str, days: Collection[dt.date | None], kind: type[NamedTuple], new: Sequence[NamedTuple]
) -> None:
    """Puts `new` in place of these days' rows, in the table whose rows are of this `kind`."""
    changes.delete_days(TABLES[kind], step, days)
    _add(changes, step, kind, new)


def replace_verdicts(
    changes: RowChanges, step: str, partitions: Collection[str], stages: Collection[str], new: Sequence[rows.Verdict]
) -> None:
    """Puts `new` in place of these partitions' verdicts of these stages."""
    condition = f"{is_among('partition', partitions)} AND {is_among('stage', stages)}"
    changes.delete(TABLES[rows.Verdict], step, condition)
    _add(changes, step, rows.Verdict, new)


def stored_verdicts(con: Connection, step: str, partitions: Collection[str]) -> list[rows.Verdict]:
    """These partitions' verdicts, by partition and then by check."""
    if not has_quality_tables(con):
        return []
    found = con.execute(
        f"SELECT * EXCLUDE (step) FROM quality.verdicts WHERE step = ? AND {is_among('partition', partitions)} "
        "ORDER BY partition, check_name",
        [step],
    )
    return [rows.Verdict(*row) for row in found.fetchall()]


def forget_rows(changes: RowChanges, step: str, partitions: Collection[str], days: Collection[dt.date | None]) -> None:
    """Deletes what is stored about these partitions, and about the fits of these days."""
    for kind, table in TABLES.items():
        if kind._fields[0] == "partition":
            changes.delete_partitions(table, step, partitions)
        elif kind._fields[0] == "day":
            changes.delete_days(table, step, days)


def _add(changes: RowChanges, step: str, kind: type[NamedTuple], new: Sequence[NamedTuple]) -> None:
    if new:
        changes.add(TABLES[kind], _to_arrow(kind, step, new))


def _to_arrow(kind: type[NamedTuple], step: str, new: Sequence[NamedTuple]) -> pa.Table:
    columns = {"step": pa.repeat(step, len(new))}
    cells = zip(*new, strict=True) if new else [()] * len(kind._fields)
    for (name, arrow_type), column in zip(_column_types(kind).items(), cells, strict=True):
        # from_pandas turns NaN into NULL: in DuckDB, NaN counts as present and is greater than any number.
        columns[name] = pa.array(column, arrow_type, from_pandas=True)
    return pa.table(columns)


@cache
def _column_types(kind: type) -> dict[str, pa.DataType]:
    types = _ARROW_TYPES | {python_type | None: arrow_type for python_type, arrow_type in _ARROW_TYPES.items()}
    return {name: types[hint] for name, hint in get_type_hints(kind).items()}

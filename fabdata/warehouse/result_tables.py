"""`imputed.<step>`, `uncertainty.<step>` and `history.<step>`. Every function here runs inside one transaction."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd
import pyarrow as pa

from fabdata.config import Config
from fabdata.errors import ConfigError
from fabdata.sql import Connection, literal, quote, registered, table_columns
from fabdata.warehouse.model_tables import SETTINGS_CHANGED, UNIT_MOVED, store_partitions
from fabdata.warehouse.quality_tables import TABLES
from fabdata.warehouse.step_rows import step_variables, unit_sql

UNCERTAINTY_COLUMNS = {
    "_partition": "VARCHAR",
    "variable": "VARCHAR",
    "value": "DOUBLE",
    "sd": "DOUBLE",
    "lower": "DOUBLE",
    "upper": "DOUBLE",
    "status": "VARCHAR",
    "reason": "VARCHAR",
    "as_read": "VARCHAR",
    "beats_mean": "BOOLEAN",
    "p_out_of_spec": "DOUBLE",
    "beats_simple": "BOOLEAN",
    "novelty": "DOUBLE",
}
_IMPUTED_COLUMNS = {"_partition": "VARCHAR", "_imputed": "VARCHAR[]"}
_INSTANT = "TIMESTAMP WITH TIME ZONE"
_HISTORY_COLUMNS = {"_valid_from": _INSTANT, "_valid_to": _INSTANT}
_ARROW_TYPES = {
    "VARCHAR": pa.string(),
    "VARCHAR[]": pa.list_(pa.string()),
    "DOUBLE": pa.float64(),
    "BOOLEAN": pa.bool_(),
    _INSTANT: pa.timestamp("us", "UTC"),
}


def check_key_names(config: Config) -> None:
    """Raises ConfigError if a key has the name of a fixed column of `uncertainty`, beside which it would stand."""
    for step, settings in config.steps.items():
        for name in config.columns_of(step).keys:
            if name.lower() in UNCERTAINTY_COLUMNS | _IMPUTED_COLUMNS | _HISTORY_COLUMNS:
                raise ConfigError(
                    f'sources.{settings.source}: a key cannot be called "{name}", because uncertainty.{step} has a '
                    "column of that name. Rename it in the files, or with the source's `names`."
                )


def imputed_columns(labels: Iterable[str], variables: Iterable[str]) -> dict[str, str]:
    """The columns of an `imputed` table with these keys and groups, and these variables: {name: SQL type}."""
    return _text(labels) | {"_time": _INSTANT} | dict.fromkeys(variables, "DOUBLE") | _IMPUTED_COLUMNS


def uncertainty_columns(keys: Iterable[str]) -> dict[str, str]:
    """The columns of an `uncertainty` table with these keys: {name: SQL type}."""
    return _text(keys) | UNCERTAINTY_COLUMNS


def as_arrow(frame: pd.DataFrame, columns: Mapping[str, str]) -> pa.Table:
    """These columns of the frame in their SQL types, with NULL for NaN, which DuckDB would count as a number."""
    return pa.table(
        {name: pa.array(frame[name], _ARROW_TYPES[kind], from_pandas=True) for name, kind in columns.items()}
    )


def tables_in_shape(con: Connection, config: Config, step: str) -> bool:
    """Whether the step's tables have the columns that `measured` has now. True of a step that is not built yet."""
    return all(
        list(table_columns(con, schema, step)) == list(columns)
        for schema, columns in _wanted_columns(con, config, step).items()
    )


def shape_tables(con: Connection, config: Config, step: str, now: dt.datetime) -> None:
    """Creates the step's tables, or gives them the columns that `measured` has now, in its order.

    A partition that loses values by this is stale from then on. If the keys have changed, every estimate goes to
    `history` as of `now`. Raises ConfigError if a variable has the name of one of our columns.
    """
    _adopt_other_spelling(con, step)
    if tables_in_shape(con, config, step):
        return
    store_partitions(con, step, [])
    wanted = _wanted_columns(con, config, step)
    keys = config.columns_of(step).keys
    old_keys = tuple(name for name in table_columns(con, "uncertainty", step) if name not in UNCERTAINTY_COLUMNS)
    if old_keys and old_keys != keys:
        _retire_all(con, step, old_keys, now)
    _outdate_losers(con, step, wanted["imputed"])
    for schema, columns in wanted.items():
        blank = config.source_of(step).blank_means if schema == "imputed" else None
        _reshape(con, schema, step, columns, blank)
    con.execute(
        f"CREATE TABLE IF NOT EXISTS {_carried(step)} "
        f"({_declared(_text(keys) | {'variable': 'VARCHAR', '_valid_from': _INSTANT})})"
    )
    history = wanted["uncertainty"] | _HISTORY_COLUMNS
    con.execute(f"CREATE TABLE IF NOT EXISTS history.{quote(step)} ({_declared(history)})")
    for name in keys:
        con.execute(f"ALTER TABLE history.{quote(step)} ADD COLUMN IF NOT EXISTS {quote(name)} VARCHAR")


def replace_rows(
    con: Connection,
    config: Config,
    step: str,
    partitions: Sequence[str],
    imputed: Sequence[pa.Table],
    uncertainty: Sequence[pa.Table],
    now: dt.datetime,
) -> None:
    """Puts these rows in place of the partitions' old ones. Call it before their records are replaced.

    Each estimate that changes or goes is added to `history`, as valid until `now`.
    A unit that has moved here from another partition leaves that one too, which is then stale.
    """
    columns = config.columns_of(step)
    table = quote(step)
    if (blank := config.source_of(step).blank_means) is not None:
        variables = step_variables(con, step)
        imputed = [_with_later_variables(rows, variables, blank) for rows in imputed]
    with (
        registered(con, pa.table({"key": pa.array(partitions, pa.string())})) as keys,
        registered(con, _joined(imputed, imputed_columns(columns.labels, ()))) as new_units,
        registered(con, _joined(uncertainty, uncertainty_columns(columns.keys))) as new_cells,
    ):
        in_batch = f"old._partition IN (SELECT key FROM {keys})"
        rewritten = f"EXISTS (FROM {new_units} AS new WHERE {_same(columns.unit, 'old', 'new')})"
        replaced = f"({in_batch} OR {rewritten})"
        con.execute(
            f"""UPDATE models.partitions SET fingerprint = {literal(UNIT_MOVED)} WHERE step = {literal(step)}
            AND partition IN (SELECT _partition FROM imputed.{table} AS old WHERE NOT {in_batch} AND {rewritten})"""
        )
        con.execute(f"CREATE TEMP TABLE leaving AS {_dated(step, columns.keys, replaced)}")
        if con.execute("SELECT count(*) FROM leaving").fetchall()[0][0]:
            stated = [*columns.keys, *(name for name in UNCERTAINTY_COLUMNS if name != "_partition")]
            survives = f"EXISTS (FROM {new_cells} AS new WHERE {_same(stated, 'leaving', 'new')})"
            cell = [*columns.keys, "variable"]
            con.execute(
                f"""DELETE FROM {_carried(step)} AS carried USING leaving WHERE {_same(cell, "carried", "leaving")};
                INSERT INTO {_carried(step)} BY NAME
                SELECT {", ".join(map(quote, cell))}, _valid_from FROM leaving WHERE {survives}"""
            )
            _archive(con, step, f"NOT {survives}", now)
        else:
            con.execute("DROP TABLE leaving")
        for schema, new in (("imputed", new_units), ("uncertainty", new_cells)):
            con.execute(f"DELETE FROM {schema}.{table} AS old WHERE {replaced}")
            con.execute(f"INSERT INTO {schema}.{table} BY NAME FROM {new}")


def partitions_holding(con: Connection, config: Config, step: str, units: Iterable[str]) -> set[str]:
    """The partitions under which `imputed.<step>` has a row for one of these unit ids."""
    unit = unit_sql(config.columns_of(step).unit, "rows")
    with registered(con, pa.table({"unit": pa.array(list(units), pa.string())})) as wanted:
        found = con.execute(
            f"SELECT DISTINCT _partition FROM imputed.{quote(step)} AS rows WHERE {unit} IN (FROM {wanted})"
        ).fetchall()
    return {partition for (partition,) in found}


def _adopt_other_spelling(con: Connection, step: str) -> None:
    """DuckDB ignores case, so a step that is renamed from "etch" to "Etch" keeps its tables. Its records follow."""
    if not table_columns(con, "models", "partitions"):
        return
    respelled = "lower(step) = lower($1) AND step != $1"
    outdated = con.execute(f"UPDATE models.partitions SET fingerprint = $2 WHERE {respelled}", [step, SETTINGS_CHANGED])
    if not outdated.fetchall()[0][0]:
        return
    for table in ("models.partitions", "models.fits", *TABLES.values()):
        if table_columns(con, *table.split(".")):
            # Rows under both spellings describe one set of tables, and the present spelling's are the newer.
            con.execute(f"DELETE FROM {table} WHERE {respelled} AND EXISTS (FROM {table} WHERE step = $1)", [step])
            con.execute(f"UPDATE {table} SET step = $1 WHERE {respelled}", [step])


def _retire_all(con: Connection, step: str, old_keys: Sequence[str], now: dt.datetime) -> None:
    """Rows under other keys cannot be matched with new ones, so every estimate goes to `history`."""
    con.execute(f"CREATE TEMP TABLE leaving AS {_dated(step, old_keys, 'true')}")
    _archive(con, step, "true", now)
    con.execute("DELETE FROM models.partitions WHERE step = ?", [step])
    for table in (f"imputed.{quote(step)}", f"uncertainty.{quote(step)}", _carried(step)):
        con.execute(f"DROP TABLE {table}")


def _outdate_losers(con: Connection, step: str, wanted: Mapping[str, str]) -> None:
    """Were the config changed back, a dropped column would return empty, in partitions that looked up to date."""
    dropped = [name for name, kind in table_columns(con, "imputed", step).items() if wanted.get(name) != kind]
    if dropped:
        has_value = " OR ".join(f"{quote(name)} IS NOT NULL" for name in dropped)
        con.execute(
            f"""UPDATE models.partitions SET fingerprint = ? WHERE step = ?
            AND partition IN (SELECT _partition FROM imputed.{quote(step)} WHERE {has_value})""",
            [SETTINGS_CHANGED, step],
        )


def _dated(step: str, keys: Sequence[str], condition: str) -> str:
    """A query for the current estimates that meet a condition on `old`, each with when it began to hold."""
    return f"""SELECT old.*, coalesce(carried._valid_from, record.written_at) AS _valid_from
        FROM uncertainty.{quote(step)} AS old
        LEFT JOIN models.partitions AS record ON record.step = {literal(step)} AND record.partition = old._partition
        LEFT JOIN {_carried(step)} AS carried ON {_same([*keys, "variable"], "old", "carried")}
        WHERE old.status = 'imputed' AND {condition}"""


def _archive(con: Connection, step: str, condition: str, now: dt.datetime) -> None:
    con.execute(
        f"""INSERT INTO history.{quote(step)} BY NAME
        SELECT *, {literal(now.isoformat())}::TIMESTAMPTZ AS _valid_to FROM leaving WHERE {condition};
        DROP TABLE leaving"""
    )


def _carried(step: str) -> str:
    """Holds the start of each estimate that a rewrite left as it was. The others began with their partition."""
    return f"internal.{quote('carried:' + step)}"


def _wanted_columns(con: Connection, config: Config, step: str) -> dict[str, dict[str, str]]:
    measured = table_columns(con, "measured", step)
    if not measured:
        return {}
    for name in measured:
        if name.lower() in _IMPUTED_COLUMNS:
            raise ConfigError(f'steps.{step}: "{name}" is a column that bbgc writes. Add it to the step\'s `exclude`.')
    return {"imputed": measured | _IMPUTED_COLUMNS, "uncertainty": uncertainty_columns(config.columns_of(step).keys)}


def _reshape(con: Connection, schema: str, step: str, columns: Mapping[str, str], blank: float | None) -> None:
    """The rows that are there get `blank` in each new column of numbers."""
    table = f"{schema}.{quote(step)}"
    present = table_columns(con, schema, step)
    if list(present) == list(columns):
        return
    if not present:
        con.execute(f"CREATE TABLE {table} ({_declared(columns)})")
        return
    filling = {} if blank is None else {"DOUBLE": literal(repr(blank))}
    selected = (
        quote(name) if present.get(name) == kind else f"{filling.get(kind, 'NULL')}::{kind} AS {quote(name)}"
        for name, kind in columns.items()
    )
    con.execute(f"CREATE OR REPLACE TABLE {table} AS SELECT {', '.join(selected)} FROM {table}")


def _with_later_variables(rows: pa.Table, variables: Sequence[str], blank: float) -> pa.Table:
    """A day's fit lacks the variables that are first seen after it. On that day they were blank."""
    for name in set(variables) - set(rows.column_names):
        rows = rows.append_column(name, pa.repeat(blank, len(rows)))
    return rows


def _joined(tables: Sequence[pa.Table], columns: Mapping[str, str]) -> pa.Table:
    """A variable that an earlier day lacks is NULL there."""
    empty = pa.schema({name: _ARROW_TYPES[kind] for name, kind in columns.items()}).empty_table()
    return pa.concat_tables([empty, *tables], promote_options="default").combine_chunks()


def _text(names: Iterable[str]) -> dict[str, str]:
    return dict.fromkeys(names, "VARCHAR")


def _declared(columns: Mapping[str, str]) -> str:
    return ", ".join(f"{quote(name)} {kind}" for name, kind in columns.items())


def _same(columns: Iterable[str], left: str, right: str) -> str:
    return " AND ".join(f"{left}.{quote(name)} IS NOT DISTINCT FROM {right}.{quote(name)}" for name in columns)

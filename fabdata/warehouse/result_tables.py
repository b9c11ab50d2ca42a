"""`imputed.<step>` and `uncertainty.<step>`, and the columns of `history.<step>`. All runs inside one transaction."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd
import pyarrow as pa

from fabdata.config import Config
from fabdata.errors import ConfigError
from fabdata.sql import Connection, is_among, literal, quote, registered, table_columns
from fabdata.warehouse.history import HISTORY_COLUMNS, INSTANT, archive_all, archive_replaced, carried_table
from fabdata.warehouse.model_tables import SETTINGS_CHANGED, UNIT_MOVED, create_model_tables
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
_ARROW_TYPES = {
    "VARCHAR": pa.string(),
    "VARCHAR[]": pa.list_(pa.string()),
    "DOUBLE": pa.float64(),
    "BOOLEAN": pa.bool_(),
    INSTANT: pa.timestamp("us", "UTC"),
}


def imputed_columns(labels: Iterable[str], variables: Iterable[str]) -> dict[str, str]:
    """The columns of an `imputed` table with these keys and groups, and these variables: {name: SQL type}."""
    return _text(labels) | {"_time": INSTANT} | dict.fromkeys(variables, "DOUBLE") | _IMPUTED_COLUMNS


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
    create_model_tables(con)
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
        f"CREATE TABLE IF NOT EXISTS {carried_table(step)} "
        f"({_declared(_text(keys) | {'variable': 'VARCHAR', '_valid_from': INSTANT})})"
    )
    history = wanted["uncertainty"] | HISTORY_COLUMNS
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

    `history` records that each estimate which changes or goes held until `now`.
    A unit that has moved here from another partition leaves that one too, which is then stale.
    """
    columns = config.columns_of(step)
    table = quote(step)
    if (blank := config.source_of(step).blank_means) is not None:
        variables = step_variables(con, step)
        imputed = [_with_later_variables(rows, variables, blank) for rows in imputed]
    with (
        registered(con, _joined(imputed, imputed_columns(columns.labels, ()))) as new_units,
        registered(con, _joined(uncertainty, uncertainty_columns(columns.keys))) as new_cells,
    ):
        if replaced := _rows_to_replace(con, step, columns.unit, partitions, new_units):
            archive_replaced(con, step, columns.keys, replaced, new_cells, config.history.tolerance, now)
            con.execute(
                f"""DELETE FROM imputed.{table} AS old WHERE {replaced};
                DELETE FROM uncertainty.{table} AS old WHERE {replaced}"""
            )
        con.execute(
            f"""INSERT INTO imputed.{table} BY NAME FROM {new_units};
            INSERT INTO uncertainty.{table} BY NAME FROM {new_cells}"""
        )


def partitions_holding(con: Connection, config: Config, step: str, units: Iterable[str]) -> set[str]:
    """The partitions under which `imputed.<step>` has a row for one of these unit ids."""
    unit = unit_sql(config.columns_of(step).unit, "rows")
    with registered(con, pa.table({"unit": pa.array(list(units), pa.string())})) as wanted:
        found = con.execute(
            f"SELECT DISTINCT _partition FROM imputed.{quote(step)} AS rows WHERE {unit} IN (FROM {wanted})"
        ).fetchall()
    return {partition for (partition,) in found}


def _rows_to_replace(
    con: Connection, step: str, unit: Sequence[str], partitions: Sequence[str], new_units: str
) -> str | None:
    """A condition for the rows, called `old`, that these partitions and units have. None if they have none.

    Any other partition that has one of the units is marked as losing it.
    """
    table = f"imputed.{quote(step)} AS old"
    in_batch = is_among("old._partition", partitions)
    same_unit = " AND ".join(f"old.{quote(name)} = new.{quote(name)}" for name in unit)
    held = con.execute(
        f"""SELECT _partition, count(*) FROM (
            SELECT _partition FROM {table} WHERE {in_batch}
            UNION ALL SELECT _partition FROM {table} SEMI JOIN {new_units} AS new ON {same_unit} WHERE NOT {in_batch}
        ) GROUP BY ALL"""
    ).fetchall()
    batch = set(partitions)
    losses = {key: units for key, units in held if key not in batch}
    if not losses:
        return in_batch if held else None
    with registered(con, pa.table({"key": list(losses), "lost": list(losses.values())})) as lent:
        con.execute(
            f"""UPDATE models.partitions SET fingerprint = ?, units = units - lost FROM {lent}
            WHERE step = ? AND partition = key""",
            [UNIT_MOVED, step],
        )
    is_loser = is_among("old._partition", losses)
    return f"({in_batch} OR {is_loser} AND EXISTS (FROM {new_units} AS new WHERE {same_unit}))"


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
    archive_all(con, step, old_keys, now)
    con.execute("DELETE FROM models.partitions WHERE step = ?", [step])
    for table in (f"imputed.{quote(step)}", f"uncertainty.{quote(step)}", carried_table(step)):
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

"""Reads a step's measured units, in the order and form in which a fit sees them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config import Config
from fabdata.errors import UserError
from fabdata.names import fold, in_natural_order, listed
from fabdata.sql import Connection, as_instant, from_instant, quote, registered, table_columns
from fabdata.warehouse.stated_limits import stated_limits
from fabdata.warehouse.unit_index import unit_index

UNIT_SEPARATOR = "\x1f"  # Control characters are removed from keys, so two units never share an id.
FLAG_COLUMNS = ("row", "variable", "reason", "as_read", "lower", "upper")
OUT_OF_RANGE = ("invalid", "censored")
"""The reasons for a gap that may hide a real excursion."""


@dataclass(frozen=True)
class StepRows:
    """Units in (time, natural key) order. Every frame and series but `flags` has the index 0, 1, 2, ..."""

    unit: pd.Series
    """The id: the unit's keys joined, and so equal across steps."""
    keys: pd.DataFrame
    """The unit's columns and the lot's, as text under the user's names."""
    time: pd.Series | None
    """In UTC; in a lone table, any numbers that order its rows. None if the step has no time."""
    lot: pd.Series | None
    groups: pd.DataFrame
    """Text, missing where blank. A group may also be one of the keys."""
    values: pd.DataFrame
    """Floats, NaN for a gap. Columns are in natural order, whatever their order in the files."""
    flags: pd.DataFrame
    """The gaps that were not simply absent: `row` (position), `variable`, `reason` (status_word, invalid or
    censored), `as_read`, and the stated bounds `lower` and `upper` (NaN if none)."""
    first_reading: Mapping[str, pd.Timestamp | None]
    """Over all units of the step. Leaves out variables never read; None if the step has no time."""
    limits: tuple[pd.DataFrame, pd.DataFrame] | None = None
    """The lower and upper spec limits that the files state, by variable, as `stated_limits` gives them."""

    def __len__(self) -> int:
        return len(self.unit)

    @property
    def labels(self) -> pd.DataFrame:
        """The keys, and then the groups that are not among them."""
        return pd.concat([self.keys, self.groups.drop(columns=list(self.keys), errors="ignore")], axis=1)

    @property
    def groups_and_lot(self) -> pd.DataFrame:
        """The step's own labels that the model is given."""
        return self.groups if self.lot is None else self.groups.assign(**{str(self.lot.name): self.lot})

    def flagged_cells(self, columns: pd.Index) -> tuple[tuple[np.ndarray, np.ndarray], pd.DataFrame]:
        """The flags of these variables, and their cells as (rows, positions in `columns`)."""
        flags = self.flags[self.flags["variable"].isin(columns)]
        return (flags["row"].to_numpy(int), columns.get_indexer(flags["variable"])), flags

    def stated_bounds(self, columns: pd.Index) -> tuple[np.ndarray, np.ndarray] | None:
        """The lower and upper bounds that gauges stated, each (rows, `columns`), NaN elsewhere. None if none did."""
        cells, flags = self.flagged_cells(columns)
        if flags[["lower", "upper"]].isna().all(axis=None):
            return None
        lower = np.full((len(self), len(columns)), np.nan)
        upper = np.full((len(self), len(columns)), np.nan)
        lower[cells] = flags["lower"].to_numpy(float)
        upper[cells] = flags["upper"].to_numpy(float)
        return lower, upper

    def why_missing(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the gaps at these positions in `values`: each one's reason, and its text (None if it was absent)."""
        (flag_rows, flag_columns), flags = self.flagged_cells(self.values.columns)
        width = self.values.shape[1]
        flag = pd.Index(flag_rows * width + flag_columns).get_indexer(rows * width + columns)
        # A gap with no flag has the position -1, and so takes what is appended.
        reasons = np.append(flags["reason"].to_numpy(object), "absent")
        texts = np.append(flags["as_read"].to_numpy(object, na_value=None), np.array([None]))
        return reasons[flag], texts[flag]

    def with_variables(self, names: Sequence[str]) -> "StepRows":
        """The same units with only these variables, each of which has been read at some time."""
        return replace(
            self,
            values=self.values[list(names)],
            flags=self.flags[self.flags["variable"].isin(names)].reset_index(drop=True),
            first_reading={name: self.first_reading[name] for name in names},
        )

    def take(self, positions: np.ndarray | slice) -> "StepRows":
        """The rows at these distinct positions, or under this mask."""
        chosen = np.arange(len(self))[positions]
        new_position = np.full(len(self), -1)
        new_position[chosen] = np.arange(len(chosen))
        flags = self.flags.assign(row=new_position[self.flags["row"].to_numpy()])
        index = pd.RangeIndex(len(chosen))

        def part(rows: pd.DataFrame | pd.Series | None) -> pd.DataFrame | pd.Series | None:
            return None if rows is None else rows.iloc[positions].set_axis(index)

        return StepRows(
            unit=part(self.unit),
            keys=part(self.keys),
            time=part(self.time),
            lot=part(self.lot),
            groups=part(self.groups),
            values=part(self.values),
            flags=flags[flags["row"] >= 0].reset_index(drop=True),
            first_reading=self.first_reading,
            limits=self.limits and (part(self.limits[0]), part(self.limits[1])),
        )


def unit_sql(columns: Iterable[str], table: str) -> str:
    """The SQL for a unit's id, from its key columns in `table`."""
    return " || chr(31) || ".join(f"{table}.{quote(name)}" for name in columns)


def unit_name_sql(columns: Iterable[str], table: str) -> str:
    """As `unit_sql`, for the name by which the `quality` tables know a unit: `L0012/07`."""
    return f"replace({unit_sql(columns, table)}, chr(31), '/')"


def is_built(con: Connection, step: str) -> bool:
    """Whether `measured.<step>` exists, so that the functions below can be called."""
    return bool(table_columns(con, "measured", step))


def step_variables(con: Connection, step: str) -> tuple[str, ...]:
    """The variables in the order of `measured.<step>`."""
    names = list(table_columns(con, "measured", step))
    return tuple(names[names.index("_time") + 1 :]) if names else ()


def check_labels_are_loaded(con: Connection, config: Config, step: str) -> None:
    """Raises UserError if the config has gained a key or a group since `measured.<step>` was built."""
    stored = set(map(fold, table_columns(con, "measured", step)))
    if lacking := [name for name in config.columns_of(step).labels if stored and fold(name) not in stored]:
        raise UserError(
            f'{config.path} gives the step "{step}" a key or group that no run has loaded yet: {listed(lacking)}. '
            "`bbgc run` applies the config."
        )


def first_readings(con: Connection, step: str) -> dict[str, pd.Timestamp | None]:
    """When each variable was first read. Leaves out those never read; None if the step has no time."""
    found = con.execute("SELECT variable, epoch_us(time) FROM internal.first_readings WHERE step = ?", [step])
    return {name: as_instant(us) for name, us in found.fetchall()}


def earliest_time(
    con: Connection, config: Config, step: str, keys: Iterable[str], of_lots: bool
) -> pd.Timestamp | None:
    """Of the step's units with these ids, or in these lots. None if there is none, or the step has no time."""
    columns = config.columns_of(step)
    key = f"rows.{quote(columns.lot)}" if of_lots and columns.lot else unit_sql(columns.unit, "rows")
    with registered(con, pa.table({"key": pa.array(keys, pa.string())})) as lent:
        query = f"SELECT epoch_us(min(_time)) FROM measured.{quote(step)} AS rows WHERE {key} IN (FROM {lent})"
        return as_instant(con.execute(query).fetchall()[0][0])


def read_rows(
    con: Connection, config: Config, step: str, units: Iterable[str] | None = None, only: Iterable[str] | None = None
) -> StepRows:
    """The units with these ids, or by default all, of a step that `is_built`. Ids that it lacks are left out.

    `only` names the variables to read, if not all are needed.
    """
    index = unit_index(con, step, units=units)
    return read_rows_in_order(con, config, step, index["unit"], index["time"].min(), only)


def read_rows_in_order(
    con: Connection,
    config: Config,
    step: str,
    units: Collection[str],
    since: pd.Timestamp | None,
    only: Iterable[str] | None = None,
) -> StepRows:
    """As `read_rows`, in the order of `units`. None is from before `since`, so older rows are passed over."""
    columns = config.columns_of(step)
    variables = in_natural_order(step_variables(con, step) if only is None else only)
    names = [*columns.labels, "_time", *variables]
    ids = pa.array(units, pa.string())
    unit_id = unit_sql(columns.unit, "rows")
    with registered(con, pa.table({"unit": ids})) as lent:
        table = con.sql(
            f"""SELECT {unit_id}, {", ".join(f"rows.{quote(name)}" for name in names)}
            FROM measured.{quote(step)} AS rows WHERE {from_instant("_time", since)} AND {unit_id} IN (FROM {lent})"""
        ).to_arrow_table()
    table = table.take(pc.index_in(ids, table.column(0)).drop_null())
    unit = table.column(0)
    table = table.remove_column(0).rename_columns(names)
    values = np.empty((len(variables), len(unit)))
    for row, name in zip(values, variables, strict=True):
        row[:] = table[name].to_numpy()

    def texts(names: tuple[str, ...]) -> pd.DataFrame:
        return pd.DataFrame({name: table[name].to_pandas() for name in names}, index=pd.RangeIndex(len(unit)))

    limits = stated_limits(con, config, step, unit.to_numpy(), variables)
    return StepRows(
        unit=unit.to_pandas().rename("unit"),
        keys=texts(columns.keys),
        time=table["_time"].to_pandas().rename("_time") if columns.timed else None,
        lot=table[columns.lot].to_pandas().rename(columns.lot) if columns.lot else None,
        groups=texts(columns.groups),
        values=pd.DataFrame(values.T, columns=variables, copy=False),
        flags=_read_flags(con, step, unit),
        first_reading=first_readings(con, step),
        limits=limits and (pd.DataFrame(limits[0], columns=variables), pd.DataFrame(limits[1], columns=variables)),
    )


def _read_flags(con: Connection, step: str, unit: pa.ChunkedArray) -> pd.DataFrame:
    with registered(con, pa.table({"unit": unit, "row": np.arange(len(unit))})) as chosen:
        found = con.sql(
            f"""SELECT {", ".join(map(quote, FLAG_COLUMNS))} FROM internal.flags JOIN {chosen} USING (unit)
            WHERE step = ? ORDER BY "row", variable""",
            params=[step],
        )
        return found.to_arrow_table().to_pandas()


def measured_units(
    con: Connection, config: Config, step: str, units: pd.Index, variables: Sequence[str], since: pd.Timestamp | None
) -> np.ndarray:
    """The positions of those of `units` that have a reading of any of `variables`. A censored reading counts.

    `units` are the ids of all of the step's units, or of all from `since` on. Only the rarer side is fetched.
    """
    rows = f"measured.{quote(step)} AS rows WHERE {from_instant('_time', since)}"
    is_unread = " AND ".join(f"{quote(name)} IS NULL" for name in variables) or "true"
    unread = con.execute(f"SELECT count(*) FROM {rows} AND {is_unread}").fetchall()[0][0]
    is_measured = np.full(len(units), 2 * unread < len(units))
    if not unread:
        return np.flatnonzero(is_measured)

    def positions(query: str, *parameters: object) -> np.ndarray:
        ids = con.sql(query, params=list(parameters)).to_arrow_table().column(0)
        found = np.asarray(units.get_indexer(ids.to_numpy()))
        return np.asarray(found[found >= 0])

    unit = unit_sql(config.columns_of(step).unit, "rows")
    if is_measured.all():
        is_measured[positions(f"SELECT {unit} FROM {rows} AND {is_unread}")] = False
    else:
        is_measured[positions(f"SELECT {unit} FROM {rows} AND NOT ({is_unread})")] = True
    censored = "SELECT unit FROM internal.flags WHERE step = ? AND reason = 'censored' AND variable IN ?::VARCHAR[]"
    is_measured[positions(censored, step, list(variables))] = True
    return np.flatnonzero(is_measured)

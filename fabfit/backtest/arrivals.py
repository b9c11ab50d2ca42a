"""When a step's readings became known, as far as the warehouse can tell."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.config.sources import LINE_COLUMN
from fabdata.errors import ConfigError, RefusedFileError
from fabdata.loading.lines import FileLines
from fabdata.names import fold
from fabdata.planning.days import day_of
from fabdata.readers.table import TextTable
from fabdata.readers.times import NO_TIME
from fabdata.sql import Connection, quote, table_columns
from fabdata.warehouse.catalog import stored_files
from fabdata.warehouse.step_rows import unit_sql
from fabdata.warehouse.unit_index import unit_index

# An estimate that was first made later than this is from a backfill, whose clock says nothing of the plant's.
_LIVE_DAYS = 3


def arrival_days(con: Connection, config: Config, step: str, units: np.ndarray, variables: Sequence[str]) -> np.ndarray:
    """For each of these unit ids, the day on which the last of its readings of `variables` came. NaT if not known.

    That is the later of two: the time which the step's own source gives, where the units take theirs from another
    step, and when a run replaced the unit's estimates with readings.
    """

    def days(found: pd.DataFrame) -> np.ndarray:
        return day_of(found.set_index("unit")["arrived"].reindex(units), config.partitions)

    arrived = np.full(len(units), "NaT", "datetime64[D]")
    if not config.columns_of(step).timed:
        return arrived
    if config.steps[step].units_from and config.source_of(step).time:
        try:
            arrived = days(_times_in_files(con, config, step))
        except RefusedFileError as error:
            raise ConfigError(
                f"sources.{config.steps[step].source} does not fit a file that was loaded, as {error} "
                "If the config has changed, run `bbgc run` first."
            ) from None
    if variables and _has_history(con, config, step):
        replaced = days(_times_of_replacement(con, config, step, variables))
        arrived = np.fmax(arrived, replaced)
    return arrived


def _times_in_files(con: Connection, config: Config, step: str) -> pd.DataFrame:
    """Empty if the files only repeat each unit's own time, which says nothing of when it was measured."""
    last: dict[str, int] = {}
    for lines in _key_columns(con, config, step):
        is_taken = lines.selected_by(config.steps[step]) & (lines.times.instants != NO_TIME)
        by_unit = pd.Series(lines.times.instants[is_taken]).groupby(lines.units.codes[is_taken]).max()
        for unit, instant in zip(lines.units.texts.take(by_unit.index.to_numpy()).to_pylist(), by_unit, strict=True):
            last[unit] = max(instant, last.get(unit, instant))
    arrived = pd.to_datetime(pd.Series(last, dtype="int64"), unit="us", utc=True)
    times = unit_index(con, step).join(arrived.rename("arrived"), on="unit")
    if not (times["arrived"] > times["time"]).any():
        return times.iloc[:0]
    return times[times["arrived"] >= times["time"]]


def _key_columns(con: Connection, config: Config, step: str) -> Iterator[FileLines]:
    """Of each stored file of the step's source, the columns that say what a line is about and when."""
    name = config.steps[step].source
    source = config.sources[name]
    spelled = {fold(column): column for column in table_columns(con, "raw", name)}
    wanted = map(fold, (LINE_COLUMN, *source.unit, *source.time, *source.variable, *config.steps[step].where))
    columns = ", ".join(quote(spelled[column]) for column in dict.fromkeys(wanted) if column in spelled)
    for file in stored_files(con, name):
        rows = con.sql(
            f"SELECT {columns} FROM raw.{quote(name)} WHERE _file_id = {file.id} ORDER BY 1"
        ).to_arrow_table()
        table = TextTable(rows.remove_column(0), rows.column(0).to_numpy(), file.style, shown=file.shown)
        yield FileLines(table, file.name, source, config.partitions)


def _has_history(con: Connection, config: Config, step: str) -> bool:
    keys = set(config.columns_of(step).unit)
    return all(keys <= set(table_columns(con, schema, step)) for schema in ("history", "uncertainty"))


def _times_of_replacement(con: Connection, config: Config, step: str, variables: Sequence[str]) -> pd.DataFrame:
    unit = unit_sql(config.columns_of(step).unit, "cells")
    found = con.sql(
        f"""WITH past AS (
            SELECT {unit} AS unit, cells.variable, min(_valid_from) AS estimated, max(_valid_to) AS replaced
            FROM history.{quote(step)} AS cells WHERE cells.variable IN $variables::VARCHAR[] GROUP BY 1, 2
        ), gaps AS (SELECT {unit} AS unit, cells.variable FROM uncertainty.{quote(step)} AS cells)
        SELECT unit, max(replaced) AS arrived
        FROM past ANTI JOIN gaps USING (unit, variable) JOIN internal.units AS units USING (unit)
        WHERE step = $step AND estimated < units.time + INTERVAL {_LIVE_DAYS} DAYS GROUP BY unit""",
        params={"step": step, "variables": list(variables)},
    )
    return found.to_arrow_table().to_pandas()

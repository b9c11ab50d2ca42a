"""A step's results as tables to hand out, in (time, key) order and on the plant's clock."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config import Config
from fabdata.errors import UserError
from fabdata.sql import Connection, quote, row_count
from fabdata.warehouse.step_rows import unit_sql
from fabdata.writers import Output


def exported_results(con: Connection, config: Config, step: str) -> tuple[Output, Output]:
    """`imputed.<step>` and `uncertainty.<step>`, ready to write. Raises UserError if the step has no rows."""
    if not row_count(con, "imputed", step):
        raise UserError(f'Step "{step}" has no results yet. Run `bbgc run`, or see `bbgc status` for why not.')

    def ordered(schema: str, then: str = "") -> pa.Table:
        unit = unit_sql(config.columns_of(step).unit, "rows")
        return con.sql(
            f"""SELECT rows.* FROM {schema}.{quote(step)} AS rows
            LEFT JOIN internal.units AS units ON units.step = ? AND units.unit = {unit}
            ORDER BY units.time, units.sort_key, {unit}{then}""",
            params=[step],
        ).to_arrow_table()

    return _marked(ordered("imputed"), config), Output(ordered("uncertainty", ", rows.variable"))


def exported_draws(copies: pd.DataFrame, config: Config, step: str) -> Output:
    """Completed copies, ready to write. `copies` have `_draw` and the columns of `imputed.<step>`."""
    kinds = dict.fromkeys((*config.columns_of(step).labels, "_partition"), pa.string())
    kinds |= {"_draw": pa.int32(), "_time": pa.timestamp("us", "UTC"), "_imputed": pa.list_(pa.string())}
    columns = {}
    for name, column in copies.items():
        kind = kinds.get(name, pa.float64())
        columns[name] = (
            pa.array(column, kind, from_pandas=True) if column.notna().any() else pa.nulls(len(column), kind)
        )
    return _marked(pa.table(columns), config)


def _marked(table: pa.Table, config: Config) -> Output:
    local = table["_time"].cast(pa.timestamp("us", config.partitions.timezone))
    table = table.set_column(table.column_names.index("_time"), "_time", local)
    filled = table["_imputed"].combine_chunks()
    rows = pc.list_parent_indices(filled).to_numpy()
    names = filled.flatten().dictionary_encode()
    estimates = np.zeros((len(names.dictionary), len(table)), bool)
    estimates[names.indices.to_numpy(), rows] = True
    return Output(table, dict(zip(names.dictionary.to_pylist(), estimates, strict=True)))

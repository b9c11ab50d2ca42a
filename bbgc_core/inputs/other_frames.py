"""Frames and series of libraries other than pandas, such as polars and Arrow: to pandas, and back again."""

from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
import pyarrow as pa

# NumPy's own would turn to floats or objects at a null, and round a large integer.
_NULLABLE = {
    pa.bool_(): pd.BooleanDtype(),
    **{pa.type_for_alias(f"int{bits}"): pd.api.types.pandas_dtype(f"Int{bits}") for bits in (8, 16, 32, 64)},
    **{pa.type_for_alias(f"uint{bits}"): pd.api.types.pandas_dtype(f"UInt{bits}") for bits in (8, 16, 32, 64)},
}


@dataclass(frozen=True)
class OtherFrame:
    """What a frame or series was before it became a pandas one."""

    library: str
    schema: np.ndarray  # Arrow's, as its bytes, which can be saved.
    in_one_piece: bool = False  # A record batch or a plain array of Arrow's, and not a table or a chunked array.

    def restored(self, table: pd.DataFrame | pd.Series, dtypes: bool = True) -> Any:
        """In that library, with a null for each NaN.

        With `dtypes`, its columns stand for the original ones, and each gets its dtype back if its values allow.
        """
        frame = table.to_frame(table.name) if isinstance(table, pd.Series) else table
        columns = [pa.array(frame.iloc[:, j], from_pandas=True) for j in range(frame.shape[1])]
        fields = [pa.field(name, column.type) for name, column in zip(frame.columns, columns, strict=True)]
        original = pa.ipc.read_schema(pa.py_buffer(self.schema.tobytes()))
        for j, field in enumerate(original):
            is_words = j < len(columns) and pa.types.is_dictionary(columns[j].type)
            if (dtypes or is_words) and (cast := _cast(columns[j], field.type)) is not None:
                columns[j] = cast
                fields[j] = field.with_nullable(True) if cast.null_count else field
        schema = pa.schema(fields, original.metadata if dtypes else None)
        if self.in_one_piece:
            return columns[0] if isinstance(table, pd.Series) else pa.record_batch(columns, schema=schema)
        restored = nw.from_arrow(pa.table(columns, schema=schema), backend=self.library)  # type: ignore[arg-type]
        return (restored.get_column(fields[0].name) if isinstance(table, pd.Series) else restored).to_native()


def as_pandas(given: Any) -> tuple[Any, OtherFrame | None]:
    """A frame or series of another library as a pandas one, and what it was. Anything else comes back as it is.

    Raises ValueError for a lazy frame.
    """
    if isinstance(given, pd.DataFrame | pd.Series | np.ndarray):
        return given, None
    in_one_piece = isinstance(given, pa.RecordBatch | pa.Array)
    if isinstance(given, pa.RecordBatch):
        given = pa.Table.from_batches([given])
    elif isinstance(given, pa.Array):
        given = pa.chunked_array([given])
    other = nw.from_native(given, pass_through=True, allow_series=True)
    if isinstance(other, nw.LazyFrame):
        raise ValueError("A lazy frame has no rows yet. Collect it first, as with `.collect()` in polars.")
    if not isinstance(other, nw.DataFrame | nw.Series):
        return given, None
    table = (other.to_frame() if isinstance(other, nw.Series) else other).to_arrow()
    columns = {name: _column(column) for name, column in zip(table.column_names, table.columns, strict=True)}
    frame = pd.DataFrame(columns, index=range(len(table)))
    schema = np.frombuffer(table.schema.serialize(), np.uint8).copy()
    origin = OtherFrame(str(other.implementation), schema, in_one_piece)
    return frame.iloc[:, 0] if isinstance(other, nw.Series) else frame, origin


def _column(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_dictionary(column.type):  # pandas takes no unsigned codes.
        values = pa.large_string() if pa.types.is_string_view(column.type.value_type) else column.type.value_type
        column = column.cast(pa.dictionary(pa.int64(), values, column.type.ordered))
    elif pa.types.is_float16(column.type):
        column = column.cast(pa.float32())
    return column.to_pandas(types_mapper=_NULLABLE.get)


def _cast(column: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """None if the values do not fit, as a fraction in a column of integers does not."""
    if pa.types.is_null(kind):
        return pa.nulls(len(column)) if column.null_count == len(column) else None
    try:
        return column.cast(kind)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None

"""Spells a database's values as text. SQLite lets one column hold any types, so each value is taken on its own."""

import datetime as dt
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from fabdata.readers import limits
from fabdata.readers.table import POINTED_NUMBER, TextTable, name_columns

_POINTED = re.compile(POINTED_NUMBER)


def rows_as_text(rows: Sequence[Sequence[Any]], names: Sequence[str]) -> pa.Table:
    """Columns of text in the "typed" style. Raises `RefusedFileError` if two names cannot be told apart."""
    distinct = name_columns(names, (), [False] * len(names)).values()
    columns = zip(*rows, strict=True) if rows else [()] * len(names)
    return pa.table([pa.array(map(_text, column), pa.string()) for column in columns], list(distinct))


def as_text_table(cells: pa.Table) -> TextTable:
    """What `rows_as_text` gave, with the rows numbered from 1."""
    limits.check_cells(len(cells), cells.num_columns)
    return TextTable(cells, np.arange(1, len(cells) + 1, dtype=np.int32), "typed")


def _text(value: Any) -> str | None:
    if value is None or value != value:  # NaN is the one value that differs from itself.
        return None
    if isinstance(value, str):
        return f"{value} " if _POINTED.match(value) else value or None
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, Decimal):
        text = f"{value:f}"  # A key of 7.00 is the 7 of other sources.
        return text.rstrip("0").removesuffix(".") if "." in text else text
    if isinstance(value, dt.datetime):
        return (value.astimezone(dt.UTC) if value.tzinfo else value).isoformat(" ")
    if isinstance(value, dt.timedelta):
        return _text(value.total_seconds())
    return value.hex() if isinstance(value, bytes | memoryview) else str(value)

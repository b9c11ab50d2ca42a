"""Writes one sheet, with the estimates shaded."""

import datetime as dt
import math
from decimal import Decimal
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from fabdata.errors import UserError
from fabdata.writers.output import Output
from fabdata.writers.text import as_text

_MOST_ROWS = 1_048_575
_MOST_COLUMNS = 16_384
_MOST_CHARACTERS = 32_767
_CLOCK_FORMATS = {dt.datetime: "yyyy-mm-dd hh:mm:ss", dt.date: "yyyy-mm-dd", dt.time: "hh:mm:ss"}


class _AllDigits(float):
    """XlsxWriter formats a number to 16 digits, and a double may need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).removesuffix(".0")


def write_workbook(output: Output, file: BinaryIO) -> None:
    table = output.table
    if len(table) > _MOST_ROWS or table.num_columns > _MOST_COLUMNS:
        raise UserError(
            f"A sheet holds {_MOST_ROWS:,} rows by {_MOST_COLUMNS:,} columns, and this table has {len(table):,} by "
            f"{table.num_columns:,}. Write CSV or Parquet."
        )
    workbook = xlsxwriter.Workbook(file, {"remove_timezone": True, "use_zip64": table.nbytes > 2**28})
    sheet = workbook.add_worksheet()
    bold = workbook.add_format({"bold": True})
    shaded = workbook.add_format({"bg_color": "#FFE699", "italic": True})
    clocks = {kind: workbook.add_format({"num_format": spelling}) for kind, spelling in _CLOCK_FORMATS.items()}
    sheet.freeze_panes(1, 0)
    for at, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        _write_string(sheet, 0, at, name, bold)
        sheet.set_column(at, at, 19 if pa.types.is_timestamp(column.type) else min(max(len(name) + 2, 11), 40))
        is_estimate = output.estimates.get(name, np.zeros(len(table), bool))
        values = column.to_pylist()
        if name in output.words:
            values = [word or value for word, value in zip(output.words[name].to_pylist(), values, strict=True)]
        for row, value in enumerate(values, 1):
            if value is None or value != value:  # NaN is not equal to itself.
                continue
            kind = next((kind for kind in clocks if isinstance(value, kind)), None)
            if isinstance(value, bool):
                sheet.write_boolean(row, at, value)
            elif _is_exact_number(value):
                sheet.write_number(row, at, _AllDigits(value), shaded if is_estimate[row - 1] else None)
            elif kind:
                sheet.write_datetime(row, at, value, clocks[kind])
            else:
                _write_string(sheet, row, at, as_text(value))
    try:
        workbook.close()
    except FileCreateError as error:
        raise error.args[0] from None


def _is_exact_number(value: object) -> bool:
    """A long serial number would lose its last digits as a double."""
    if isinstance(value, int):
        return abs(value) < 10**15
    return isinstance(value, float | Decimal) and math.isfinite(value)


def _write_string(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    if len(text) > _MOST_CHARACTERS:
        raise UserError(
            f"Row {row} has a text over the {_MOST_CHARACTERS:,} characters of a cell. Write CSV or Parquet."
        )
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for markup of its own.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)

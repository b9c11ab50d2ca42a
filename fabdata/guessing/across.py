"""Sees that a table has a column for each unit and a row for each variable, as a measuring machine's report has."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fabdata.config.sources import FileSettings
from fabdata.errors import RefusedFileError
from fabdata.guessing.hints import is_named, mentions
from fabdata.readers.numbers import NumberReader
from fabdata.readers.table import TextTable
from fabdata.readings import State

_MOST_VARIABLES = 2000
_FEWEST_UNITS = 3
_CORNERS = ("variable", "unit")


def runs_across(table: TextTable, reading: FileSettings) -> bool:
    """Whether the header numbers things of one kind, and the first column names things of different kinds.

    Wafers by their sites look much the same, so the names or the numbers must speak for it.
    """
    if not 1 <= len(table) <= _MOST_VARIABLES or table.cells.num_columns <= _FEWEST_UNITS:
        return False
    if table.guesses.get("header") is False and not reading.names:
        if not _starts_with_serials(table):
            return False
        names = [column[0].as_py().strip() if column[0].is_valid else "" for column in table.cells.columns]
        table = replace(table, cells=table.cells[1:].rename_columns(names), lines=table.lines[1:])
    corner, *heads = table.names
    rows = [(text or "").strip() for text in table.cells[corner].to_pylist()]
    shape, count = Counter(map(_shape, heads)).most_common(1)[0]
    units = [head for head in heads if _shape(head) == shape]
    is_numbered = "0" in shape and shape != "column_0" and count >= max(_FEWEST_UNITS, len(heads) / 2)
    are_names = len(set(rows)) == len(rows) and all(re.search(r"[^\W\d]", text) for text in rows)
    if not (is_numbered and are_names):
        return False
    stem = shape.replace("0", " ")
    if any(mentions(stem, role) for role in ("site", "variable", "step", "group", "pass", "value")):
        return False
    if any(is_named(stem, role) for role in ("unit", "lot")):
        return True
    is_one_series = len(rows) > 1 and len({_shape(text) for text in rows}) == 1
    if is_named(corner, "variable"):
        return not is_one_series or _rows_differ_in_scale(table, units, reading)
    is_key = any(mentions(corner, role) for role in ("group", "stratum", "time"))
    has_numbers = sum(bool(re.search(r"\d", text)) for text in rows) > len(rows) / 2
    may_be_tags = len(set(map(_shape, rows))) == len(rows) < len(units) and not is_named(corner, "lot")
    may_be_units = is_key or is_one_series or (has_numbers and not may_be_tags)
    return not may_be_units and _rows_differ_in_scale(table, units, reading)


def _starts_with_serials(table: TextTable) -> bool:
    """Whether the first row is a header of rising whole numbers, which a reader takes for readings."""
    corner, *heads = ((column[0].as_py() or "").strip() for column in table.cells.columns)
    if len(table) < 2 or corner.isdecimal() or not all(head.isdecimal() for head in heads):
        return False
    steps = np.diff([float(head) for head in heads])
    return bool((steps > 0).all() and (np.median(steps) == 1 or any(is_named(corner, role) for role in _CORNERS)))


def _shape(text: str) -> str:
    return re.sub(r"\d+", "0", text)


def _rows_differ_in_scale(table: TextTable, units: Sequence[str], reading: FileSettings) -> bool:
    sample = units[:50]
    reader = NumberReader(table, sample, reading)
    try:
        values = np.ma.masked_invalid([reader.read(name).only(State.READ) for name in sample])
    except RefusedFileError:
        return False
    return bool(values.count() > len(table) and values.var(axis=0).mean() < 0.02 * values.var())

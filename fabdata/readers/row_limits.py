"""Works out each column's limits from the rows of limits, nominals and tolerances that were taken out of a table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fabdata.config.sources import Dialect, Notation
from fabdata.errors import RefusedFileError
from fabdata.readers.numbers import NumberReader
from fabdata.readers.row_labels import RowLabel
from fabdata.readers.rows import Row
from fabdata.readers.table import TextTable
from fabdata.readings import State

_SAMPLE_ROWS = 100
_NUMBER = r"[-+−]?[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?"
_SPAN = re.compile(rf"({_NUMBER}) ?(?:~|\.\.\.?|…|/| - |–) ?({_NUMBER})")
_AROUND = re.compile(rf"({_NUMBER})? ?(?:±|\+/?-) ?({_NUMBER})")

Stated = list[tuple[str, str]]
"""What is said, such as "upper tolerance", and its number's text."""


def limits_in_rows(
    labelled: Sequence[tuple[Row, RowLabel]], table: TextTable, names: Mapping[int, str], dialect: Dialect
) -> dict[str, tuple[float, float]]:
    """By column, where the rows agree: the lower and upper limit. An open side is infinite.

    `names` are the table's columns by their position in the rows.
    """
    distinct = {row.texts: label for row, label in labelled if label.kind in ("limit", "tolerance", "nominal")}
    above = [(row, label) for row, label in labelled if len(table) and row.line < table.lines[0]]
    if not any(label.kind in ("statistic", "limit") for _, label in above):  # Else Min and Max are statistics.
        distinct |= {row.texts: label for row, label in above if label.kind == "extreme"}
    found = {}
    for at, name in names.items() if distinct else ():
        stated = [each for texts, label in distinct.items() if at < len(texts) for each in _stated(label, texts[at])]
        if stated and (ends := _limits(stated, table, name, dialect)):
            found[name] = ends
    return found


def _stated(label: RowLabel, text: str) -> Stated:
    kind = "limit" if label.kind == "extreme" else label.kind
    if not any(map(str.isdecimal, text)):
        return []
    if around := _AROUND.fullmatch(text):
        return [("tolerance", around[2]), *([("nominal", around[1])] if around[1] else [])]
    if (span := _SPAN.fullmatch(text)) and kind != "nominal":
        sides = ("upper", "lower") if kind == "tolerance" and "/" in text else ("lower", "upper")
        return [(f"{side} {kind}", end) for side, end in zip(sides, span.groups(), strict=True)]
    return [(f"{label.side} {kind}" if label.side and kind != "nominal" else kind, text)]


def _limits(stated: Stated, table: TextTable, name: str, dialect: Dialect) -> tuple[float, float] | None:
    """The numbers are read above some of the column's own, which show the decimal mark and the unit."""
    texts = [*(text for _, text in stated), *table.cells[name][:_SAMPLE_ROWS].to_pylist()]
    column = replace(table, cells=pa.table({name: pa.array(texts, pa.string())}), lines=np.arange(len(texts)))
    notation = Notation(**dialect.model_dump(include={"decimal", "missing", "measured_in"}, exclude_none=True))
    try:
        values = NumberReader(column, [name], notation).read(name).only(State.READ)
    except RefusedFileError:
        return None
    readings = values[len(stated) :][~np.isnan(values[len(stated) :])]
    said: dict[str, float] = {}
    for (what, _), value in zip(stated, values, strict=False):
        if not np.isnan(value) and said.setdefault(what, value) != value:
            return None
    is_row_counter = len(values) > 3 and (np.diff(values) == 1).all()
    if not len(readings) or is_row_counter:
        return None
    if (
        said.get("nominal")
        and said.get("lower limit", np.inf) <= 0 <= said.get("upper limit", -np.inf) < said["nominal"]
    ):
        said = {what.replace("limit", "tolerance"): value for what, value in said.items()}  # They are offsets from it.
    is_signed = any(what == "lower tolerance" and text.startswith("+") for what, text in stated)
    low, high = _from_tolerances(said, float(np.median(readings)), is_signed)
    low, high = (float(f"{end:.12g}") for end in (said.get("lower limit", low), said.get("upper limit", high)))
    return (low, high) if low < high and np.isfinite([low, high]).any() else None


def _from_tolerances(said: Mapping[str, float], usual: float, is_signed: bool) -> tuple[float, float]:
    """A lower tolerance may lack its minus, and rows that are called tolerances may hold the limits themselves."""
    below = said.get("lower tolerance", said.get("tolerance", -np.inf))
    above = said.get("upper tolerance", abs(said.get("tolerance", np.inf)))
    nominal = said.get("nominal")
    centre = usual if nominal is None else nominal
    if {"lower tolerance", "upper tolerance"} <= said.keys() and below <= centre <= above and below * above > 0:
        return below, above
    if nominal is None:
        return -np.inf, np.inf
    return nominal + (below if is_signed else -abs(below)), nominal + above

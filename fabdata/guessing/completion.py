"""The file that `bbgc impute` read, in its own shape again, with estimates in its gaps."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.guessing.columns import Column, Columns
from fabdata.loading.tag_times import TagStack
from fabdata.names import fold
from fabdata.readers.table import POINTED_NUMBER, distinct_labels
from fabdata.writers import Output

_WHOLE = r"^(0|-?[1-9][0-9]{0,14})$"


@dataclass(frozen=True)
class FilledColumn:
    """Each field has an entry for each row."""

    values: np.ndarray
    """Readings and estimates, and NaN where there is neither."""
    is_gap: np.ndarray
    keeps_text: np.ndarray
    as_read: pa.Array

    def by_tag(self, stack: TagStack, rows: int) -> dict[str, "FilledColumn"]:
        """The file's columns that were stacked to make this one. The file has so many `rows`."""
        found = {}
        for at, tag in enumerate(stack.tags):
            own = np.flatnonzero(stack.columns == at)
            position = np.full(rows, -1)
            position[stack.rows[own]] = own
            has_row = position >= 0
            found[tag] = FilledColumn(
                values=np.where(has_row, self.values[position], np.nan),
                is_gap=has_row & self.is_gap[position],
                keeps_text=has_row & self.keeps_text[position],
                as_read=self.as_read.take(pa.array(position, mask=~has_row)),
            )
        return found


def completed_table(
    file: Columns, filled: Mapping[str, FilledColumn], codes: Mapping[str, float], mark: bool
) -> Output:
    """All other columns pass through. One of words that stand for levels gets words.

    With `mark`, a last column, `_imputed`, lists each row's columns that hold an estimate.
    """
    columns = {column.name: passed_through(column) for column in file if column.name not in filled}
    words = {}
    for name, column in filled.items():
        columns[name] = pa.array(column.values, from_pandas=True)
        if _is_coded(column, codes):
            words[name] = _as_words(column, codes)
        elif column.keeps_text.any():
            words[name] = pc.if_else(column.keeps_text, column.as_read, None)
    table = pa.table({name: columns[name] for name in file.table.names})
    if mark:
        is_estimate = np.column_stack([column.is_gap & ~np.isnan(column.values) for column in filled.values()])
        table = table.append_column("_imputed", _names_by_row(list(filled), is_estimate))
    shaded = {name: column.is_gap for name, column in filled.items()}
    return Output(table, shaded, {name: column.as_read for name, column in filled.items()}, words)


def _is_coded(column: FilledColumn, codes: Mapping[str, float]) -> bool:
    if not codes:
        return False
    readings = distinct_labels(column.as_read.filter(~column.is_gap))[1].to_pylist()
    return bool(readings) and set(map(fold, readings)) <= set(map(fold, codes))


def _as_words(column: FilledColumn, codes: Mapping[str, float]) -> pa.Array:
    """An estimate is spelled as the column spells the nearest level."""
    level_of = {fold(word): level for word, level in codes.items()}
    spellings = distinct_labels(column.as_read.filter(~column.is_gap))[1]
    levels = np.array([level_of[fold(word)] for word in spellings.to_pylist()])
    nearest = np.abs(column.values[:, None] - levels).argmin(axis=1)
    estimates = spellings.take(pa.array(nearest, mask=np.isnan(column.values)))
    return pc.if_else(~column.is_gap | column.keeps_text, column.as_read, estimates)


def _names_by_row(names: Sequence[str], marked: np.ndarray) -> pa.ListArray:
    """For each row of `marked`, a list of the names of its marked columns."""
    offsets = np.concatenate([[0], np.cumsum(marked.sum(axis=1))])
    _, columns = np.nonzero(marked)
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), pa.array(names, pa.string()).take(columns))


def passed_through(column: Column) -> pa.ChunkedArray:
    """In its own type, where the file had one. A text that would not read back the same stays text."""
    table = column.owner.table
    if table.stored is not None:
        return table.stored[column.name]
    texts = table.cells[column.name]
    if table.style != "typed":
        return texts
    first = next((text for text in column.labels.to_pylist() if text), "")
    try:
        if pc.all(pc.match_substring_regex(texts, _WHOLE)).as_py():
            return texts.cast(pa.int64())
        if pc.all(pc.match_substring_regex(texts, f"{_WHOLE}|{POINTED_NUMBER}")).as_py():
            return texts.cast(pa.float64())
        if re.fullmatch(r"\d{4}-\d\d-\d\d( [\d:.]+)?", first):
            is_days = pc.max(pc.binary_length(texts)).as_py() == len("2026-01-05")
            return texts.cast(pa.date32() if is_days else pa.timestamp("us"))
    except pa.ArrowInvalid:
        pass
    return pc.replace_substring_regex(texts, POINTED_NUMBER[:-1] + " $", r"\1")

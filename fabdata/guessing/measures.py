"""Sees units of measure: in cells, or in a column that may be called `unit`, as one of units of product is."""

import re

import pyarrow.compute as pc

from fabdata.guessing.columns import Column
from fabdata.guessing.hints import is_named
from fabdata.names import fold

_SYMBOL = (
    r"[pnμumckdhg]?(m|g|s|v|a|w|l|n|j|f|h|hz|pa|ohms?|ω|bar|torr|rad|mol|wh)|in(ch(es)?)?|mils?|ft|å|°[cf]?|k|c"
    r"|deg(rees?)? ?[cf]?|grad|%( ?rh)?|pp[mb]|psi[ag]?|rpm|sccm|slm|min|sec|hr|db|dbm|lbs?|counts?|pcs|[-1]"
)
_FACTOR = rf"({_SYMBOL})\^?[23]?"
_MEASURE = re.compile(rf"{_FACTOR}([/*· ]{_FACTOR})*")
_MOST_MEASURES = 50
_LONGEST = 12
_QUANTITY = r"^\s*[-+]?[0-9][0-9.,]*( ?[^0-9.,\s/:eE-][^0-9]*[23]?|:[0-9]{2}:[0-9.]+)$"
_SAMPLE = 1000


def holds_measures(column: Column) -> bool:
    """Whether a column is named as units of measure are, and most of its texts are such."""
    return is_named(column.name, "measure") and reads_as_measures(column)


def reads_as_measures(column: Column) -> bool:
    """Whether most of its texts are units of measure. Tags may be called so too, as `rpm` and `pH` are."""
    if column.is_numeric or column.levels > _MOST_MEASURES:
        return False
    texts = [fold(text) for text in column.labels.to_pylist() if text]
    known = [text for text in texts if len(text) <= _LONGEST and _MEASURE.fullmatch(text)]
    return len(known) > len(texts) / 2 and not {"a", "b"} <= set(texts)  # Not amperes, but units A, B and C.


def holds_quantities(column: Column) -> bool:
    """Whether many of its first cells are a number with something behind it, as `12 nm` and `0:41:30` are."""
    texts = column.owner.table.cells[column.name][:_SAMPLE]
    return bool((pc.mean(pc.match_substring_regex(texts, _QUANTITY).cast("int8")).as_py() or 0) > 0.1)

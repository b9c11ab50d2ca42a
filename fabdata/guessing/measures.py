"""Tells a column of units of measure from one of units of product: both are often called `unit`."""

import re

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


def holds_measures(column: Column) -> bool:
    """Whether a column is named as units of measure are, and most of its texts are such."""
    if column.is_numeric or column.levels > _MOST_MEASURES or not is_named(column.name, "measure"):
        return False
    texts = [fold(text) for text in column.labels.to_pylist() if text]
    known = [text for text in texts if len(text) <= _LONGEST and _MEASURE.fullmatch(text)]
    return len(known) > len(texts) / 2 and not {"a", "b"} <= set(texts)  # Not amperes, but units A, B and C.

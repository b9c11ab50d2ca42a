"""The column names that bbgc's tables need for themselves.

A user's column that would stand beside one of the same name gets an underscore after its own: the key `status` is
`status_` in all of a step's tables. Where nothing clashes, as with a variable `status`, the name stays.
"""

from collections.abc import Collection

from fabdata.config.sources import FILE_COLUMN, LINE_COLUMN, SLOT_COLUMN, Source
from fabdata.names import fold, matches

IN_RAW = frozenset({FILE_COLUMN, LINE_COLUMN, "_file_id", "_slice", "_packed", "_retested"})
IN_STEPS = frozenset({"_time", "_partition", "_imputed", "_draw"})
BESIDE_KEYS = frozenset(
    {
        *("variable", "value", "sd", "lower", "upper", "status", "reason", "as_read"),
        *("beats_mean", "p_out_of_spec", "beats_simple", "novelty", "_valid_from", "_valid_to", "_revised_at"),
    }
)
"""In `uncertainty` and `history`, which have a step's keys, and neither its groups nor its variables."""


def set_apart(name: str, ours: Collection[str]) -> str:
    """The name, with an underscore after it if it is one of `ours`, which are in lower case."""
    return f"{name}_" if fold(name) in ours else name


def is_meant(name: str, pattern: str) -> bool:
    """As `matches`, where the pattern may have the file's name for a variable that was set apart."""
    return matches(name, pattern) or fold(name) == fold(set_apart(pattern, IN_STEPS | {SLOT_COLUMN}))


def key_name(name: str, source: Source) -> str:
    """What a step's tables call one of the source's `unit` columns, or its `lot`."""
    return set_apart(column_name(name, source), BESIDE_KEYS)


def column_name(name: str, source: Source) -> str:
    """What a step's tables call a variable of the source, or a group that is no key."""
    return set_apart(name, IN_STEPS | {SLOT_COLUMN} if source.every else IN_STEPS)


def group_name(name: str, source: Source) -> str:
    """What a step's tables call one of the source's `groups`, which may be a key as well."""
    is_key = fold(name) in map(fold, (*source.unit, source.lot or ""))
    return key_name(name, source) if is_key else column_name(name, source)

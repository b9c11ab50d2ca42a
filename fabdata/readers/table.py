"""What every reader returns."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.errors import RefusedFileError
from fabdata.names import fold, tidy
from fabdata.readers.companions import named_after_tags

NumberStyle = Literal["point", "either", "typed"]
"""What the container says about `1.500`. "point": commas or spaces part the fields, so it is 1.5 unless the file
shows otherwise. "either": nothing. "typed": the file has real numbers, which are spelled with a point; text that
could pass for one of them ends in a space."""

Guesses = Mapping[str, str | int | bool]

THREADS = min(pa.cpu_count(), 4)
POINTED_NUMBER = r"^([-+]?[0-9]*\.[0-9]+)$"
_POINTED = re.compile(POINTED_NUMBER)


@dataclass(frozen=True)
class TextTable:
    """The body of a file: text as read, null where a cell is empty."""

    cells: pa.Table
    lines: np.ndarray
    """Each row's line, counted from 1. In Parquet and DuckDB, its row number."""
    style: NumberStyle
    guesses: Guesses = field(default_factory=dict)
    """The dialect that was detected, by config key."""
    notes: tuple[str, ...] = ()
    """What was passed over or assumed."""
    stored: pa.Table | None = None
    """The same rows in the file's own types, if it has column types."""
    shown: Mapping[str, str] | None = None
    """If these are only some of a file's rows: the `decimal` and `date_order` that the whole file showed."""
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """By column: the lower and upper limit that the file states. An open side is infinite."""
    row_limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The same, worked out from rows of limits or tolerances. They are a proposal, and never a default `spec`."""

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        return list(self.cells.column_names)


def name_columns(header: Sequence[str], given: Sequence[str], empty: Iterable[bool]) -> dict[int, str]:
    """{position: name} of the columns worth keeping: those with a name or with content."""
    spelled = [" ".join(tidy(name).split()) for name in header]
    kept = [at for at, (name, blank) in enumerate(zip(spelled, empty, strict=True)) if name or not blank]
    if given:
        if len(given) not in (len(kept), len(header)):
            raise RefusedFileError(f"it has {len(kept)} columns, but `names` lists {len(given)}. Name each one.")
        names = dict(zip(kept if len(given) == len(kept) else range(len(header)), given, strict=True))
    else:
        names = dict(zip(kept, named_after_tags([spelled[at] or f"column_{at + 1}" for at in kept]), strict=True))
    first: dict[str, int] = {}
    for at, name in names.items():
        if (twin := first.setdefault(fold(name), at)) != at:
            raise RefusedFileError(
                f'columns {twin + 1} and {at + 1}, "{names[twin]}" and "{name}", cannot be told apart: letter case '
                "and spacing do not count. Rename one, or list new names for all columns in `names`."
            )
    return names


def typed_text(text: str) -> str:
    """A text cell of a file in the "typed" style, set apart from its real numbers."""
    return text + " " if _POINTED.match(text) else text


def is_blank(column: pa.ChunkedArray) -> bool:
    """Whether no cell holds anything but spaces."""
    return column.null_count == len(column) or not pc.any(pc.match_substring_regex(column, r"\S")).as_py()


def as_mask(truths: pa.ChunkedArray | pa.Array) -> np.ndarray:
    """Arrow's booleans as NumPy's, with false for null. It may be read-only."""
    return np.asarray(pc.fill_null(truths, False).to_numpy(zero_copy_only=False))


def pick(column: pa.ChunkedArray, rows: np.ndarray) -> pa.ChunkedArray:
    """The cells at these increasing rows. Unlike `take`, this does not first join the chunks."""
    mask = np.zeros(len(column), dtype=bool)
    mask[rows] = True
    return column.filter(mask)


def distinct_texts(column: pa.ChunkedArray | pa.Array) -> tuple[np.ndarray, pa.Array]:
    """Each row's position among the distinct texts (an empty cell is ""), and those texts."""
    encoded = pc.dictionary_encode(pc.fill_null(column, "") if column.null_count else column)
    chunks = encoded.chunks if isinstance(encoded, pa.ChunkedArray) else [encoded]
    if not chunks:
        return np.empty(0, np.int32), pa.array([], pa.string())
    return np.concatenate([chunk.indices.to_numpy() for chunk in chunks]), chunks[-1].dictionary


def distinct_labels(column: pa.ChunkedArray | pa.Array) -> tuple[np.ndarray, pa.Array]:
    """As `distinct_texts`, with padding and invisible characters removed."""
    codes, texts = distinct_texts(column)
    if not pc.any(pc.match_substring_regex(texts, '^ | $|[^ -~]|^="')).as_py():
        return codes, texts
    merged, labels = distinct_texts(pa.array([tidy(text) for text in texts.to_pylist()], pa.string()))
    return merged[codes], labels

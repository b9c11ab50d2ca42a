"""One row of a file, and the looks that tell data from a title, a header, units or a footer."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa

from fabdata.names import fold, tidy
from fabdata.readers.calendar_text import parse_time, read_clock
from fabdata.readers.quantities import is_quantity
from fabdata.readers.row_labels import RowLabel, row_label
from fabdata.readers.spellings import read_cell
from fabdata.readings import State

_RULER = re.compile(r"[-=_*~+|: ]*[-=_*~]{3}[-=_*~+|: ]*|```\w*")
_FIGURES = re.compile(r"[-+−±<>≤≥=~…–/.,0-9eE% ]*[0-9][^0-9]{0,8}")
_LETTERS = re.compile(r"[^\W\d]+")
_DIGITS = re.compile(r"\d+")
_UNIT = re.compile(
    r"[\[(].*[\])]|units?:?|einheit|단위|単位|.*[°%‰ωå].*|[\w.]+[/·*][\w/·*^-]+|[a-zμ]{1,3}[23]?|-+"
    r"|[mk]?(torr|bar)|sccm|slm|deg ?[cfk]?|[kmg]?ohms?|counts?|mins?|secs?|hours?|volts?|amps?|watts?|microns?"
    r"|angstroms?|percent|[ydmhs]{2,4}([-./: ][ydmhs]{2,4})+"
)


class Look(Enum):
    EMPTY = "empty"
    VALUE = "value"
    """A number or a time."""
    GAP = "gap"
    """A spelling of a gap, or a known status word."""
    WORD = "word"


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]

    @cached_property
    def texts(self) -> tuple[str, ...]:
        return tuple(map(tidy, self.cells))

    @cached_property
    def filled(self) -> tuple[str, ...]:
        return tuple(text for text in self.texts if text)

    @cached_property
    def label(self) -> str:
        """The first text. Most rows are judged by it, without a look at the rest."""
        return next(filter(None, map(tidy, self.cells)), "")

    @cached_property
    def looks(self) -> tuple[Look, ...]:
        return tuple(map(look_of, self.texts))

    @property
    def is_decoration(self) -> bool:
        """Blank, or a ruler. A row of dashes for gaps has a key as well."""
        if self.cells and self.cells[0][:1].isalnum():
            return False
        return all(map(_RULER.fullmatch, filter(None, map(tidy, self.cells))))

    @property
    def is_comment(self) -> bool:
        return self.texts[0].startswith(("#", "//")) and self.looks[0] is Look.WORD

    @property
    def named_width(self) -> int:
        """Up to its last text."""
        return max(at for at, text in enumerate(self.texts) if text) + 1

    @cached_property
    def summary(self) -> RowLabel | None:
        """What it is, if it is a total, a mean or a limit: its label, and then nothing but numbers."""
        if not row_label(self.label):
            return None
        words = [text for text, look in zip(self.texts, self.looks, strict=True) if look is Look.WORD]
        words = [
            word for word in dict.fromkeys([self.label, *words]) if word == self.label or not _FIGURES.fullmatch(word)
        ]
        label = row_label(" ".join(words))
        if label and label.is_plainly_limit:
            return label
        return label if len(words) == 1 and not any(map(parse_time, self.filled)) else None

    @property
    def reads_as_units(self) -> bool:
        units = sum(bool(_UNIT.fullmatch(fold(text))) for text in self.filled)
        return units > len(self.filled) / 2

    @cached_property
    def quantities(self) -> frozenset[int]:
        """The positions of numbers with a unit and of durations, which look like words."""
        return frozenset(at for at, text in enumerate(self.texts) if self.looks[at] is Look.WORD and is_quantity(text))

    def has_quantities_like(self, others: Sequence["Row"]) -> bool:
        """Whether it has one where other rows do, and so is data as they are."""
        return bool(self.quantities) and any(self.quantities & other.quantities for other in others)

    def repeats(self, other: "Row") -> bool:
        return list(map(fold, self.filled)) == list(map(fold, other.filled))

    def quoted(self) -> str:
        text = " ".join(" ".join(self.filled[:8]).split())
        return f'"{text[:40]}..."' if len(text) > 40 else f'"{text}"'


def look_of(text: str) -> Look:
    if not text:
        return Look.EMPTY
    cell = read_cell(text)
    if cell.number:
        return Look.VALUE
    if cell.state is not State.TEXT:
        return Look.GAP
    return (
        Look.VALUE if len(text) < 50 and (parse_time(text) or (":" in text and read_clock(fold(text)))) else Look.WORD
    )


@lru_cache(maxsize=1 << 12)
def shape_of(text: str) -> str:
    """W12 and W7 have one shape, which "wafer" and "Exported 3 rows" do not share."""
    return _DIGITS.sub("9", _LETTERS.sub("a", text))


def are_numbered(keys: Sequence[str]) -> bool:
    """Whether most have a digit, so that a plain word stands out among them."""
    return sum(bool(_DIGITS.search(key)) for key in keys) > len(keys) / 2


def rows_of(cells: pa.Table, lines: np.ndarray, start: int, stop: int) -> list[Row]:
    """Some rows of a table."""
    columns = [column.to_pylist() for column in cells.slice(start, stop - start).columns]
    texts = (tuple(cell or "" for cell in row) for row in zip(*columns, strict=True))
    return [Row(int(line), row) for line, row in zip(lines[start:stop], texts, strict=True)]

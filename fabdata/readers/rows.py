"""One row of a file, and the looks that tell data from a title, a header, units or a footer."""

import re
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

from fabdata.names import fold, tidy
from fabdata.readers.calendar_text import parse_time, read_clock
from fabdata.readers.spellings import read_cell
from fabdata.readings import State

_RULER = re.compile(r"[-=_*~+|: ]*[-=_*~]{3}[-=_*~+|: ]*|```\w*")
_SUMMARY = re.compile(
    r"((grand |sub ?)?totals?|sum|summe|gesamt(ergebnis|summe)?|average|avg|mean|median|mittelwert|moyenne|count"
    r"|min(imum)?|max(imum)?|range|st(an)?d(ard)?\.? ?(dev(iation)?)?|stdev|sigma|cpk?|ppk?|[ul][sc]l|target|nominal"
    r"|(upper|lower|high|low)( spec)? limit|합계|총계|평균|合計|総計|合计|总计|平均)\.?( ?\(.*\))? ?:?"
)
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
        return all(map(_RULER.fullmatch, filter(None, map(tidy, self.cells))))

    @property
    def is_comment(self) -> bool:
        return self.texts[0].startswith(("#", "//")) and self.looks[0] is Look.WORD

    @property
    def is_summary(self) -> bool:
        """A total, a mean or a limit: its label, and then nothing but numbers."""
        words = [text for text, look in zip(self.texts, self.looks, strict=True) if look is Look.WORD]
        return (
            len(set(words)) == 1
            and words[0] == self.label
            and bool(_SUMMARY.fullmatch(fold(words[0])))
            and not any(parse_time(text) for text in self.filled)
        )

    @property
    def reads_as_units(self) -> bool:
        units = sum(bool(_UNIT.fullmatch(fold(text))) for text in self.filled)
        return units > len(self.filled) / 2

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


def shape_of(text: str) -> str:
    """W12 and W7 have one shape, which "wafer" and "Exported 3 rows" do not share."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", text))

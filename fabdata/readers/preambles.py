"""What loggers and test rigs write above their header, where that says which line the header is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from fabdata.names import fold
from fabdata.readers.rows import Look, Row


@dataclass(frozen=True)
class _Ending:
    label: str
    """A pattern for the folded first text of the preamble's last line."""
    omits_last_field: bool = False
    """Whether the format's rows leave out their last field if it is empty."""


_ENDINGS = (
    _Ending(r"toa5|toaci1"),  # Campbell Scientific's loggers.
    _Ending(r"#(group|datatype|default)"),  # InfluxDB's annotated CSV.
    _Ending(r"\*\*\*end_of_header\*\*\*", omits_last_field=True),  # LabVIEW.
    _Ending(r"\W*(end[ _]?(of[ _])?header|header[ _]?end|(begin|start)[ _]?(of[ _])?data|data[ _]?(begin|start))\W*"),
    _Ending(r"[\[<](data|daten|messwerte|measurements?|results?|values)[\]>]"),
)
_ANY_ENDING = re.compile("|".join(f"(?:{ending.label})" for ending in _ENDINGS))
_NAMES_REMARKS = re.compile(
    r"(comment|commentaire|comentario|comentário|kommentar|remark|remarque|note|nota|opmerking)[se]?|comment[oi]"
    r"|(bemerkung|anmerkung|notiz)(en)?|observa(ciones|ções)|комментарий|примечание|備考|コメント|备注|備註|비고"
)
_MOST_LEGEND_ROWS = 6


def header_after_preamble(rows: Sequence[Row]) -> Row | None:
    """The first row of names that follows a known ending, and has values below it."""
    for at, row in enumerate(rows[:-2]):
        if not _ANY_ENDING.fullmatch(fold(row.label)):
            continue
        header, *below = rows[at + 1 : at + 3 + _MOST_LEGEND_ROWS]
        if Look.VALUE in header.looks or len(header.filled) < 2 or _ANY_ENDING.fullmatch(fold(header.label)):
            continue
        first = next((each for each in below if Look.VALUE in each.looks), None)
        if first and abs(len(first.cells) - len(header.cells)) <= 1 and first.looks.count(Look.VALUE) > 1:
            return header
    return None


def fewest_fields(header: Row, above: Sequence[Row]) -> int | None:
    """How many fields a row must have, if it may stop before its last columns: those for remarks. Else None."""
    names = header.texts[: header.named_width]
    count = len(names)
    while count > 2 and _NAMES_REMARKS.fullmatch(fold(names[count - 1])):
        count -= 1
    label = fold(above[-1].label) if above else ""
    if any(ending.omits_last_field and re.fullmatch(ending.label, label) for ending in _ENDINGS):
        count = min(count, len(names) - 1)
    return count if count < len(names) else None

"""Tells the rows of units, limits and descriptions under a header from the first rows of data."""

from collections.abc import Collection, Sequence
from itertools import takewhile

from fabdata.names import fold
from fabdata.readers.calendar_text import parse_time
from fabdata.readers.row_labels import row_label
from fabdata.readers.rows import Look, Row, are_numbered, look_of, shape_of
from fabdata.readers.spellings import read_cell

MOST_UNKNOWN_ROWS = 3
"""So many rows with labels that we do not know may stand together among rows of limits or statistics."""
_FEWEST_TO_SHOW_A_HABIT = 4


def legend_length(below: Sequence[Row], header: Row, expected: Collection[str]) -> int:
    """How many of the first rows below the header are no data."""
    key = _key_position(header, expected)
    if below and are_numbered([below[0].label]) and Look.VALUE in below[0].looks and not below[0].summary:
        return 0
    below = list(takewhile(lambda row: not (row.label == header.label and row.repeats(header)), below)) or below
    length = 0
    for at, row in enumerate(below):
        if at - length > MOST_UNKNOWN_ROWS:
            break
        rest = below[at + 1 :]
        is_adjoining = at == length
        if (is_adjoining or (rest and row.summary)) and _is_legend(row, rest, header, key, at > 0):
            if not (is_adjoining or are_numbered(_keys(rest))):
                break
            length = at + 1
        elif not _is_unlike(row, rest):
            break
        elif at and _are_opposite(below[at - 1], row):
            length = at + 1
    return length


def doubt_about(body: Sequence[Row]) -> list[str]:
    """A note, if the first row that was taken for data might be a row of limits under a label that we do not know."""
    if len(body) <= _FEWEST_TO_SHOW_A_HABIT or not _is_unlike(body[0], body[1:]):
        return []
    later = [row.label for row in body[MOST_UNKNOWN_ROWS:50]]
    if not are_numbered(later):
        return []
    return [f"took line {body[0].line}, {body[0].quoted()}, for data. If it is none, name it in `skip_rows`"]


def _key_position(header: Row, expected: Collection[str]) -> int:
    names = {fold(name) for name in expected}
    return next((at for at, name in enumerate(header.texts) if fold(name) in names), header.texts.index(header.label))


def _keys(rows: Sequence[Row]) -> list[str]:
    return [row.label for row in rows[:50] if not row.summary]


def _is_unlike(row: Row, rest: Sequence[Row]) -> bool:
    """Whether its label is a word with no number, above rows that are numbered."""
    is_word = "9" not in shape_of(row.label) and look_of(row.label) is Look.WORD
    return is_word and are_numbered(_keys(rest)) and row.label not in (other.label for other in rest[:50])


def _are_opposite(upper: Row, lower: Row) -> bool:
    """Tolerances in any language: every number of one row is above zero, and of the other below, and some are equal."""
    numbers = (
        (read_cell(one).number, read_cell(other).number) for one, other in zip(upper.texts, lower.texts, strict=False)
    )
    pairs = [(float(one.replace(",", ".")), float(other.replace(",", "."))) for one, other in numbers if one and other]
    are_apart = all(one >= 0 >= other for one, other in pairs) or all(one <= 0 <= other for one, other in pairs)
    return are_apart and any(one == -other != 0 for one, other in pairs)


def _is_legend(row: Row, rest: Sequence[Row], header: Row, key: int, follows_one: bool) -> bool:
    """Whether a row holds units, limits or descriptions, and is not a unit with no readings."""
    if row.summary and row.label not in (other.label for other in rest):
        is_beside_one = follows_one or any(other.summary for other in rest[:1])
        return row.summary.is_sure or (is_beside_one and are_numbered(_keys(rest)))
    if Look.VALUE in row.looks or row.has_quantities_like(rest[:20]):
        return False
    text = row.texts[key] if key < len(row.cells) else ""
    if text in ("", "-", header.texts[key]):
        return True
    others = [other.texts[key] for other in rest if key < len(other.cells)]
    if (label := row_label(text)) and label.kind == "units" and (row.reads_as_units or are_numbered(others)):
        return True
    is_odd_key = shape_of(text) not in set(map(shape_of, others))
    is_unnumbered = bool(rest) and "9" not in shape_of(text)
    describes = is_unnumbered and set(row.looks) == {Look.WORD} and Look.VALUE in rest[-1].looks
    is_above_times = is_unnumbered and any(":" in other and parse_time(other) for other in others[:5])
    is_wordy = row.looks.count(Look.WORD) > 1
    return is_wordy and (is_above_times or (is_odd_key and (row.reads_as_units or describes)))

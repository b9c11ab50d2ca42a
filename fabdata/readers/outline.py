"""Finds the header and the first row of data among the first rows of a file or sheet."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

from fabdata.config.sources import Dialect
from fabdata.errors import RefusedFileError
from fabdata.names import counted, fold, tidy
from fabdata.readers import limits
from fabdata.readers.legends import doubt_about, legend_length
from fabdata.readers.preambles import fewest_fields, header_after_preamble
from fabdata.readers.rows import Look, Row, shape_of

HEAD_ROWS = 400
HEAD_CELLS = 40_000
"""The head ends after this many cells, once it has MIN_HEAD_ROWS."""
MIN_HEAD_ROWS = 30
_MOST_DETAILS = 8
_STARTS_A_NUMBER = "0123456789-"


@dataclass(frozen=True)
class Outline:
    header: Row | None
    first_line: int
    """Where the data start. Past the head if there are none."""
    width: int
    """How many fields each row of data must have."""
    notes: tuple[str, ...]
    preamble: tuple[Row, ...] = ()
    """The rows above the header."""
    legend: tuple[Row, ...] = ()
    """The rows of units or limits between the header and the data."""
    fewest_fields: int | None = None
    """Set if a row may stop short of its last columns."""
    head_labels: frozenset[str] = frozenset()
    doubts: tuple[str, ...] = ()
    """Notes on the first row below the legend, which hold if it is kept as data."""

    def is_in_head(self, row: Row) -> bool:
        """Whether a row is labelled as one of the preamble or the legend is, and as the data are not."""
        return _pattern_of(row) in self.head_labels


def _pattern_of(row: Row) -> str:
    return re.sub(r"\d+", "9", row.label)


def usual_width(rows: Sequence[Row]) -> int:
    """Wide rows weigh more, or a page of `key,value` lines would outvote the short table below it."""
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: counts[width] * width**1.5)


def named_in(row: Row, expected: Collection[str]) -> int:
    """How many of the expected names the row holds."""
    names = set(map(fold, expected))
    if not any(name[:1] in _STARTS_A_NUMBER for name in names):  # Then the numbers, which are many, need no folding.
        return len(names.intersection([fold(cell) for cell in row.cells if cell[:1] not in _STARTS_A_NUMBER]))
    return len(names.intersection(map(fold, row.cells)))


def find_outline(head: Sequence[Row], dialect: Dialect, expected: Collection[str], spaced: bool = False) -> Outline:
    """`expected` are names that the config mentions. `spaced`: fields are parted by spaces, as words of prose are."""
    rows = [row for row in head if not row.is_decoration]
    if not rows:
        raise RefusedFileError("it is empty. It is read again when it changes.")
    limits.check_columns(max(len(row.cells) for row in rows))
    header = _choose_header(rows, dialect, expected, spaced)
    below = [row for row in rows if header is None or row.line > header.line]
    notes = []
    above = [row for row in rows if header and row.line < header.line]
    if above:
        notes.append(f"passed over {counted(len(above), 'line')} above the header, from {above[0].quoted()}")
    if dialect.first_line is not None:
        if header and dialect.first_line <= header.line:
            raise RefusedFileError(f"the header is on line {header.line}, so `first_line` must be greater than that.")
        body = [row for row in below if row.line >= dialect.first_line]
    elif header is None:
        body = below[_first_data_row(below, spaced) :]
        if len(body) < len(below):
            notes.append(
                f"passed over {counted(len(below) - len(body), 'line')} above the data, from {below[0].quoted()}"
            )
    else:
        if below and (_continues(header, below[0]) or _recurs_under(header, below[0], expected)):
            notes.append(f"took the column names from lines {header.line} and {below[0].line}")
            header = _merged(header, below.pop(0))
        body = below[legend_length(below, header, expected) :]
        for row in below[: len(below) - len(body)]:
            notes.append(f"passed over line {row.line}, {row.quoted()}, as units or limits")
    if header is None and not body:
        raise RefusedFileError("it has neither a header nor any row of data. Check `header` and `first_line`.")
    first_line = dialect.first_line or (body[0].line if body else rows[-1].line + 1)
    width = _body_width(header, body)
    if header is None:
        return Outline(None, first_line, width, tuple(notes))
    legend = below[: len(below) - len(body)]
    labels = frozenset(map(_pattern_of, [*above, *legend])) - set(map(_pattern_of, body[:1]))
    fewest = fewest_fields(header, above)
    doubts = () if dialect.skip_rows or dialect.first_line else tuple(doubt_about(body))
    return Outline(header, first_line, width, tuple(notes), tuple(above), tuple(legend), fewest, labels, doubts)


def _choose_header(rows: list[Row], dialect: Dialect, expected: Collection[str], spaced: bool) -> Row | None:
    if dialect.header is False:
        return None
    if dialect.header is not None and dialect.header is not True:
        header = next((row for row in rows if row.line == dialect.header), None)
        if header is None:
            raise RefusedFileError(f"the config has header = {dialect.header}, but that line holds no names.")
        return header
    rows = [row for row in rows if dialect.first_line is None or row.line < dialect.first_line] or rows
    if expected and not dialect.names:
        # A line of export details may mention a name too, but it is narrower. A row of data has values.
        width = usual_width(rows)
        naming = [row for row in rows if named_in(row, expected)] or rows[:1]
        named = max(naming, key=lambda row: (len(row.cells) >= width - 1, named_in(row, expected), _word_count(row)))
        if named_in(named, expected) and _word_count(named) >= named_in(named, expected):
            for upper, lower in pairwise(rows):
                if lower is named and _recurs_under(upper, lower, expected):
                    return upper
            same = (row for row in rows if row.line <= named.line and _is_header_too(row, named, expected))
            return next(same, named)
    return header_after_preamble(rows) or _header_by_looks(rows, spaced) or (rows[0] if dialect.header else None)


def _is_header_too(row: Row, header: Row, expected: Collection[str]) -> bool:
    """Whether an earlier row is the real header, and `header` that of a second table, which must not hide the first."""
    return named_in(row, expected) == named_in(header, expected) and len(row.filled) > 2 and Look.VALUE not in row.looks


def _word_count(row: Row) -> int:
    return len({text for text, look in zip(row.texts, row.looks, strict=True) if look in (Look.WORD, Look.GAP)})


def _value_columns(rows: Sequence[Row]) -> list[int]:
    later = rows[len(rows) // 2 :][:50]
    found = []
    for at in range(max((len(row.cells) for row in later), default=0)):
        looks = Counter(row.looks[at] for row in later if at < len(row.cells))
        if looks[Look.VALUE] >= max(looks[Look.WORD], 1):
            found.append(at)
    return found


def _count(row: Row, look: Look, columns: Sequence[int]) -> int:
    return sum(row.looks[at] is look for at in columns if at < len(row.cells))


def _header_by_looks(rows: list[Row], spaced: bool) -> Row | None:
    """The row with the most names that has words where later rows have values, and more of them than data above it."""
    width = usual_width(rows)
    full = [row for row in rows if len(row.cells) == width]
    columns = _value_columns(full)
    best = None
    fullest_data = 0
    data_above: list[Row] = []
    for row, following in zip(rows, [*rows[1:], None], strict=True):
        if abs(len(row.cells) - width) > 1:
            continue
        words = _count(row, Look.WORD, columns)
        values = _count(row, Look.VALUE, columns)
        if values >= max(words, 1):
            fullest_data = max(fullest_data, len(row.filled))
            data_above.append(row)
            continue
        if spaced and following and (following.line != row.line + 1 and len(row.cells) != width):
            continue
        if spaced and following and len(following.cells) != width:
            continue
        names = len(set(row.filled))
        if columns and best is None and data_above and set(row.looks) == {Look.WORD} and _are_details(data_above, full):
            fullest_data = min(fullest_data, width - 1)
        is_under_best = best is not None and (best.line + 1, len(best.cells)) == (row.line, len(row.cells))
        outdoes = best is None or (names > len(set(best.filled)) and not (is_under_best and row.reads_as_units))
        if best is not None and not outdoes:
            is_after_detail = names == len(best.filled) == 2 and best.label.endswith(":")  # As in `Tool:,CMM`.
            outdoes = is_after_detail or bool(columns and is_under_best and _stands_above_names(best, row, following))
        if (words or not columns) and names > fullest_data and outdoes:
            best = row
    if best and len(best.filled) > max(len(row.filled) for row in full) / 2:
        return best
    return _header_of_numbers(full[_first_data_row(full, spaced) :]) or best


def _are_details(rows: Sequence[Row], full: Sequence[Row]) -> bool:
    """Whether some rows of numbers, such as limits or a serial number, are labelled unlike the data below them."""
    shapes = {shape_of(row.label) for row in full[len(full) // 2 :] if row.line > rows[-1].line}
    return len(rows) <= _MOST_DETAILS and bool(shapes) and shapes.isdisjoint(shape_of(row.label) for row in rows)


def _stands_above_names(row: Row, below: Row, third: Row | None) -> bool:
    """Whether a row with a serial number or a date in it stands above the names, and those above their units."""
    are_names = set(below.looks) == {Look.WORD} and len(set(below.texts)) == len(below.texts)
    has_units = third is not None and Look.VALUE not in third.looks and third.reads_as_units
    return Look.VALUE in row.looks and are_names and (has_units or not below.reads_as_units)


def _header_of_numbers(rows: list[Row]) -> Row | None:
    """Sites and wavelengths are named by numbers. Then only `wafer` above W1, W2, W3 gives the header away."""
    first, *rest = rows
    is_distinct = len(set(first.filled)) == len(first.filled)
    for at, text in enumerate(first.texts):
        others = [row.texts[at] for row in rest[:50] if row.texts[at]]
        are_numbered = bool(others) and all("9" in shape_of(other) for other in others)
        if first.looks[at] is Look.WORD and "9" not in shape_of(text) and are_numbered and is_distinct:
            return first
    return None


def _first_data_row(rows: list[Row], spaced: bool) -> int:
    """A row of the wrong width counts if it is mostly values: it is then refused, not lost among the titles."""
    if not rows:
        return 0
    width = usual_width(rows)
    columns = _value_columns([row for row in rows if len(row.cells) == width])
    for at, row in enumerate(rows):
        values = row.looks.count(Look.VALUE)
        if len(row.cells) == width and _count(row, Look.VALUE, columns) >= max(_count(row, Look.WORD, columns), 1):
            return at
        if len(row.cells) == width and not spaced and len(row.filled) > 1:
            return at
        if values >= 2 and values > len(row.filled) / 2:
            return at
    return 0


def _continues(header: Row, row: Row) -> bool:
    """Whether `row` names columns that the header leaves blank, as under a merged heading."""
    fills_in = any(lower and not upper for upper, lower in zip(header.texts, row.texts, strict=False))
    leaves_key = any(upper and lower in ("", upper) for upper, lower in zip(header.texts, row.texts, strict=False))
    return (
        fills_in
        and leaves_key
        and len(row.cells) == len(header.cells)
        and row.texts[0] in ("", header.texts[0])
        and (Look.VALUE not in row.looks or all(text.isdecimal() for text in row.filled))
        and Look.WORD in header.looks
        and any(header.texts[1:])
    )


def _recurs_under(header: Row, row: Row, expected: Collection[str]) -> bool:
    """Whether each heading stands over the same few names: `TT1,,PT2,` over `Time,Value,Time,Value`.

    A config that knows the columns by the headings alone keeps them.
    """
    headings = len(header.filled)
    names = row.texts[: len(row.cells) // headings]
    if headings < 2 or len(set(names)) < 2 or len(row.cells) != len(header.cells) or row.texts != names * headings:
        return False
    return (
        header.texts[:: len(names)] == header.filled
        and set(row.looks) == {Look.WORD}
        and not named_in(header, expected)
    )


def _merged(upper: Row, lower: Row) -> Row:
    names = []
    heading = ""
    for above, below in zip(upper.texts, lower.texts, strict=True):
        heading = above or heading
        needs_heading = below.isdecimal() or lower.texts.count(below) > 1
        names.append(f"{heading}_{below}" if below and needs_heading else below or above)
    return Row(upper.line, tuple(names))


def _body_width(header: Row | None, body: list[Row]) -> int:
    if header is None:
        return usual_width(body)
    # Some exports end the header with a separator and not the rows, or the rows and not the header.
    named = header.named_width
    fitting = [row for row in body if len(row.cells) >= named and not any(map(tidy, row.cells[len(header.cells) :]))]
    if not fitting:
        return len(header.cells)
    counts = Counter(len(row.cells) for row in fitting)
    return max(counts, key=lambda width: (counts[width], width == len(header.cells)))

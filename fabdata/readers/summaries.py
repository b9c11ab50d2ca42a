"""Finds the rows of limits and statistics among the data, by a label that stands where the others have a key."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.names import fold, tidy
from fabdata.readers.calendar_text import parse_time
from fabdata.readers.row_labels import RowLabel, row_label
from fabdata.readers.rows import Look, Row, are_numbered, look_of, rows_of
from fabdata.readers.table import as_mask, distinct_labels

_MOST_ROWS = 100_000
_LABEL_COLUMNS = 3
_MOST_LABEL_COLUMNS = 200
_KEY_SAMPLE = 20
_FEWEST_KEYS = 2
_KEY_BEHIND = r"^\D+ \S*\d$"
_NAMES_VARIABLES = re.compile(
    r"param|variab|feature|merkmal|charac|test|tag|name|item|stat|metric|sensor|项目|項目|항목"
)


def summaries_among(
    cells: pa.Table, lines: np.ndarray, header: Row | None, expected: Collection[str]
) -> list[tuple[Row, RowLabel]]:
    """In order, the rows that have a label such as `Mean` or `USL` in a column where the others have a number."""
    names = [fold(name) for name in header.texts] if header else []
    named = [at for at, name in enumerate(names) if name in map(fold, expected)]
    found: dict[int, tuple[Row, RowLabel]] = {}
    for at in _label_columns(cells, named):
        places = _labelled_rows(cells.column(at))[:_MOST_ROWS].tolist()
        if not places:
            continue
        is_key = pc.count_distinct(cells.column(at)).as_py() > max(len(cells) * 2 / 3, _FEWEST_KEYS)
        if is_key or not _may_name_variables(cells, at, names, named):
            for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1):
                rows = rows_of(cells, lines, run[0], run[-1] + 1)
                before = rows_of(cells, lines, max(run[0] - 1, 0), run[0])
                is_at_an_end = run[0] == 0 or run[-1] == len(cells) - 1
                is_block = (at in named or (is_key and not named)) and _is_block(rows, at, is_key and is_at_an_end)
                for row in rows if is_block else _plain_summaries(rows, before, at, named):
                    if label := row_label(_without_key(row.texts[at])):
                        found[row.line] = row, label
    return [found[line] for line in sorted(found)]


def _label_columns(cells: pa.Table, named: Sequence[int]) -> list[int]:
    """The first few, those that the config names, and any other that starts or ends in a word."""
    ends = (cells.slice(0, 1), cells.slice(max(len(cells) - 1, 0)))
    others = range(_LABEL_COLUMNS, min(cells.num_columns, _MOST_LABEL_COLUMNS) if len(cells) else 0)
    worded = [at for at in others if any(not (end.column(at)[0].as_py() or "0")[-1].isdecimal() for end in ends)]
    return sorted({*range(_LABEL_COLUMNS), *named, *worded} & set(range(cells.num_columns)))


def _is_block(rows: Sequence[Row], at: int, is_at_an_end: bool) -> bool:
    """Whether the keys of some rows in a run leave no doubt, whatever their other cells hold."""
    labels = [label for row in rows if (label := row_label(row.texts[at]))]
    if any(label.is_plainly_limit for label in labels):
        return True
    is_timed = any(parse_time(text) for row in rows for text in row.filled)
    are_several = len({row.texts[at] for row in rows}) > 1 and any(label.is_sure for label in labels)
    has_only_numbers = all(row.looks.count(Look.WORD) == 1 for row in rows)
    is_statistic = any(label.kind == "statistic" and label.is_sure for label in labels)
    return is_at_an_end and not is_timed and ((are_several and has_only_numbers) or is_statistic)


def _plain_summaries(rows: Sequence[Row], before: Sequence[Row], at: int, named: Sequence[int]) -> list[Row]:
    """Those with nothing but numbers after the label, and before it nothing, or what the row above has."""
    found = []
    for row in rows:
        label = Row(row.line, (_without_key(row.texts[at]), *row.cells[at + 1 :])).summary
        has_keys = any(row.looks[each] is Look.VALUE for each in named if each > at)
        goes_on = any(other.texts[:at] == row.texts[:at] for other in before) and (at in named or not named)
        # With no tolerance beside it, `Nominal` may be a run at the nominal settings.
        is_alone = label and (label.kind == "nominal" or not label.is_sure) and len(rows) == 1
        if label and not (has_keys or is_alone) and (goes_on or not any(row.texts[:at])):
            found.append(row)
    return found


def _labelled_rows(column: pa.ChunkedArray) -> np.ndarray:
    """Those with a known label, if nearly all others are numbered."""
    none = np.empty(0, np.int64)
    first = column[:_KEY_SAMPLE].drop_null().to_pylist()
    if not are_numbered([text for text in first if text[-1].isdecimal() or not row_label(text)]):
        return none
    odd = np.concatenate([np.empty(0, bool), *map(_ends_in_no_digit, column.chunks)])
    if column.null_count:  # As in a pivot table, which may have `Total L12` under that lot's rows.
        odd |= as_mask(pc.match_substring_regex(column, _KEY_BEHIND))
    if not odd.any():
        return none
    codes, labels = distinct_labels(column.filter(odd))
    worded = np.flatnonzero(as_mask(pc.match_substring_regex(labels, rf"^\D+$|\s\D+$|{_KEY_BEHIND}")))
    if len(worded) > _MOST_ROWS:
        return none
    texts = dict(zip(worded, labels.take(worded).to_pylist(), strict=True))
    known = [at for at, text in texts.items() if _is_label(text, column)]
    others = [at for at, text in texts.items() if look_of(text) is Look.WORD and not any(map(str.isdecimal, text))]
    is_known = np.isin(codes, known)
    strangers = np.count_nonzero(np.isin(codes, others) & ~is_known)
    return np.flatnonzero(odd)[is_known] if strangers <= len(column) / 10 else none


def _is_label(text: str, column: pa.ChunkedArray) -> bool:
    """A spreadsheet calls a subtotal after its group: `L12 Average`, or `Moyenne L12`."""
    label = row_label(_without_key(text))
    if label is None or not (label.is_sure or label.kind != "limit"):
        return False
    if _without_key(text) == text:
        return label.is_sure or len(text) > 1
    key = text.replace(_without_key(text), "").strip()
    return label.is_sure and label.kind in ("statistic", "extreme") and pc.index(column, key).as_py() >= 0


def _without_key(text: str) -> str:
    key, _, rest = text.partition(" ")
    if rest and any(map(str.isdecimal, key)):
        return rest
    return text.rpartition(" ")[0] if re.match(_KEY_BEHIND, text) else text


def _ends_in_no_digit(chunk: pa.Array) -> np.ndarray:
    """A look at one byte a cell, which clears nearly every row of a plain file."""
    if chunk.buffers()[2] is None or not chunk.buffers()[2].size:
        return np.zeros(len(chunk), bool)
    offsets = np.frombuffer(chunk.buffers()[1], np.int32, len(chunk) + 1, 4 * chunk.offset)
    last = np.frombuffer(chunk.buffers()[2], np.uint8)[offsets[1:] - 1]
    return ((last < ord("0")) | (last > ord("9"))) & (offsets[1:] > offsets[:-1])


def _may_name_variables(cells: pa.Table, at: int, names: Sequence[str], named: Sequence[int]) -> bool:
    """In a file with a row for each reading, `Total` beside `Zone 1` and `Zone 2` is a variable like them."""
    if at < len(names) and _NAMES_VARIABLES.search(names[at]):
        return True
    beside = [
        tidy(column.drop_null()[0].as_py()) for column in cells.columns[at + 1 :] if column.null_count < len(cells)
    ]
    return not named and sum(look_of(text) is Look.VALUE for text in beside) < 2

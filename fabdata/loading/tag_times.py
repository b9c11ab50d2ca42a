"""A file in which each tag has its own time column, so that a line is not one instant, as a row for each reading."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.sources import TAG_ROLES
from fabdata.errors import RefusedFileError
from fabdata.names import fold, listed, words_of
from fabdata.readers.companions import says, stem_of, tags_by_name
from fabdata.readers.table import TextTable, as_mask


@dataclass(frozen=True)
class TagStack:
    """Where each row of the long table comes from."""

    rows: np.ndarray
    columns: np.ndarray
    """Positions in `tags`."""
    tags: Sequence[str]


def times_of_tags(names: Sequence[str], times: Sequence[str], tags: Sequence[str]) -> dict[str, str]:
    """{tag: its time column}, by their names or else by their places among `names`. Empty if neither tells."""
    by_name = tags_by_name(times, tags, "time")
    found = {tag: time for time, own in by_name.items() for tag in own}
    if all(by_name.values()) and len(found) == sum(map(len, by_name.values())):
        return {tag: found[tag] for tag in tags if tag in found}
    in_order = [name for name in names if name in times or name in tags]
    if any(left in times and right in times for left, right in pairwise(in_order)):
        return {}
    found = {}
    time = None
    for name in reversed(in_order) if in_order[-1] in times else in_order:
        if name in times:
            time = name
        elif time:
            found[name] = time
    return {tag: found[tag] for tag in tags if tag in found}


def stacked(table: TextTable, time_of: Mapping[str, str]) -> tuple[TextTable, TagStack]:
    """The columns of `TAG_ROLES`, and those that are no tag's, line by line. A tag that has ended adds no rows."""
    cells = table.cells
    tags = list(time_of)
    has_time = {time: _is_filled(cells[time]) for time in set(time_of.values())}
    rows, columns = np.nonzero(np.column_stack([has_time[time_of[tag]] | _is_filled(cells[tag]) for tag in tags]))

    def gathered(names: Sequence[str]) -> pa.ChunkedArray:
        end_to_end = pa.chunked_array([chunk for name in names for chunk in cells[name].chunks], pa.string())
        return end_to_end.take(columns * len(table) + rows)

    own = {
        TAG_ROLES["time"]: gathered(list(time_of.values())),
        TAG_ROLES["variable"]: pa.array(tags, pa.string()).take(columns),
        TAG_ROLES["value"]: gathered(tags),
    }
    others = [name for name in table.names if name not in time_of and name not in has_time and fold(name) not in own]
    long = pa.table({name: cells[name].take(rows) for name in others} | own)
    return replace(table, cells=long, lines=table.lines[rows], stored=None), TagStack(rows, columns, tags)


def check_one_time_a_line(table: TextTable, time: str, free: Sequence[str]) -> None:
    """Raises `RefusedFileError` if `time` is one tag's, and other tags among `free` have times that differ from it."""
    if not (says(time, "time") and stem_of(time, "time")) or says(time, "end of a stay"):
        return
    others = [name for name in free if _time_words(name) == _time_words(time) and _spelled_alike(table, name, time)]
    own_tags = tags_by_name([time, *others], [name for name in free if name not in others], "time")
    others = [name for name in others if own_tags[name] and not table.cells[name].equals(table.cells[time])]
    if others and own_tags[time]:
        raise RefusedFileError(
            f'"{own_tags[others[0]][0]}" has its own times, in "{others[0]}", so "{time}" is not the time of a whole '
            f"line. In place of `time` and `unit`, set tag_times = [{listed([time, *others])}], or a pattern for them. "
            "If a line is one instant after all, set tag_times = []."
        )


def _time_words(name: str) -> set[str]:
    return set(words_of(name)) - set(stem_of(name, "time"))


def _spelled_alike(table: TextTable, name: str, other: str) -> bool:
    """`Etch Time` may be a number of seconds."""
    firsts = [next(iter(table.cells[each][:100].drop_null().to_pylist()), "") for each in (name, other)]
    shapes = {tuple(re.findall(r"[-/:.]|\d{5}", re.sub(r"\d", "0", text))[:2]) for text in firsts}
    return len(shapes) == 1 and all(firsts)


def _is_filled(column: pa.ChunkedArray) -> np.ndarray:
    return as_mask(pc.not_equal(pc.ascii_trim_whitespace(column), ""))

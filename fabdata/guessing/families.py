"""Sorts files into sources, and finds a pattern that will also match each source's next file."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from itertools import takewhile
from pathlib import Path

from fabdata.names import fold
from fabdata.readers.table import TextTable

_SAMPLE_ROWS = 100
_NUMBER_OR_CLOCK = re.compile(r"^-?\d+([.,]\d*)?$|\d:\d\d")
_NUMBERS = re.compile(r"\d+(?:[-_.T ]\d+)*")


def into_families(tables: Mapping[Path, TextTable]) -> list[list[Path]]:
    """Files belong together if their names differ only in numbers and they share columns, or if all columns agree.

    A table of amounts and one of their times, under the same headings, do not.
    """
    families: list[list[Path]] = []
    for path, table in tables.items():
        for family in families:
            mine = set(map(fold, table.names))
            theirs = set(map(fold, tables[family[-1]].names))
            shared = len(mine & theirs) / len(mine | theirs)
            is_of_series = shared > 0.4 and _shape(path.name) == _shape(family[-1].name)
            if is_of_series or (shared == 1 and not _are_of_two_kinds(table, tables[family[-1]])):
                family.append(path)
                break
        else:
            families.append([path])
    return families


def _are_of_two_kinds(first: TextTable, second: TextTable) -> bool:
    """Whether half the columns that both fill hold times in one and numbers in the other."""
    mine = _holds_times(first)
    theirs = _holds_times(second)
    differ = [mine[name] != theirs[name] for name in mine.keys() & theirs.keys()]
    return 2 * sum(differ) >= len(differ) > 0


def _holds_times(table: TextTable) -> dict[str, bool]:
    """By folded name, for each column whose first filled cell is a number or has a time of day: whether the latter."""
    head = table.cells[:_SAMPLE_ROWS]
    firsts = {fold(name): next(filter(None, head[name].to_pylist()), "") for name in table.names}
    return {name: ":" in text for name, text in firsts.items() if _NUMBER_OR_CLOCK.search(text)}


def family_name(family: Sequence[Path]) -> str:
    stems = [_NUMBERS.sub("", path.name.partition(".")[0]) for path in family]
    shared = "".join(each[0] for each in takewhile(lambda each: len(set(each)) == 1, zip(*stems, strict=False)))
    return shared.strip("-_ ") or (family[0].parent.name if len(family) > 1 else "") or "readings"


def file_patterns(family: Sequence[Path], folder: Path) -> list[str]:
    """Relative to `folder`. A `*` stands for the numbers in a name, unless that would take in any other file."""
    names = [_relative(path, folder) for path in family]
    patterns = []
    for name in names:
        parent, slash, base = name.rpartition("/")
        is_series = len(family) > 1 or re.search(r"\d{6}|\d{4}[-_.]\d\d", base)
        pattern = glob.escape(parent) + slash + _shape(glob.escape(base))
        matched = {Path(match).as_posix() for match in glob.glob(pattern, root_dir=folder)}  # noqa: PTH207
        is_safe = name in matched and matched <= set(names) and not _shape(base).startswith("*.")
        patterns.append(pattern if is_series and (is_safe or (parent and matched == set(names))) else name)
    return list(dict.fromkeys(patterns))


def _shape(name: str) -> str:
    stem, dot, extension = name.rpartition(".")
    return _NUMBERS.sub("*", stem) + dot + extension if dot else _NUMBERS.sub("*", name)


def _relative(path: Path, folder: Path) -> str:
    """A file far from the config keeps its whole path, which still holds when the config is moved."""
    path = path.parent.resolve() / path.name
    folder = folder.resolve()
    return Path(os.path.relpath(path, folder) if path.is_relative_to(folder.parent) else path).as_posix()

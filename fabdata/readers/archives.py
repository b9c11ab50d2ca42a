"""Reads the files in a zip archive as one table. A name inside the archive is only ever text, and never a path."""

import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.sources import FILE_COLUMN, LINE_COLUMN, Dialect, Source
from fabdata.errors import RefusedFileError
from fabdata.names import counted, fold, in_natural_order, listed, matches
from fabdata.readers import limits
from fabdata.readers.blocks import GZIP_MAGIC, unpacked
from fabdata.readers.table import NumberStyle, TextTable

ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
MEMBER_COLUMN = "_member"

_PARTS_OF_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin", "[content_types].xml", "mimetype", "content.xml"}
_LITTER = re.compile(r"(^|/)(__macosx/|\.[^./]|~\$|thumbs\.db$|desktop\.ini$)", re.IGNORECASE)
_NO_TABLE = re.compile(
    r"(^|/)(read_?me|liesmich|licen[cs]e|manifest|checksums?)[^/]*$"
    r"|\.(md|pdf|docx?|pptx?|png|jpe?g|gif|bmp|svg|tiff?|py|toml|ini|ya?ml|md5|sha\d+)$",
    re.IGNORECASE,
)
_ENCRYPTED = 0x1
_MOST_NAMED = 3


def is_archive(path: Path) -> bool:
    """Whether a file that starts as a zip does holds files, and not the parts of a workbook."""
    with _opened(path) as archive:
        return _PARTS_OF_WORKBOOKS.isdisjoint(name.lower() for name in archive.namelist())


def read_archive(
    path: Path, dialect: Dialect, expected: Collection[str], read: Callable[[Path], TextTable]
) -> TextTable:
    """The members' rows, in natural order of their names, with columns matched by name. Lines count on through them.

    Args:
        path: The archive.
        dialect: Its `members` chooses among the files.
        expected: If `_member` is among them, that column holds each row's member.
        read: Reads one member, from a file that is deleted afterwards.

    Raises:
        RefusedFileError: A member is refused, the members are not of one kind, or they are over the limits.
    """
    tables = {}
    with _opened(path) as archive, TemporaryDirectory(prefix="bbgc-") as folder:
        members, notes = _chosen(archive, dialect)
        packed = path.stat().st_size
        size = sum(member.file_size for member in members.values())  # No member gives more than it states.
        limits.check_unpacked(size, packed)
        scratch = Path(folder, "member")
        for name, member in members.items():
            with _naming(name):
                if member.flag_bits & _ENCRYPTED:
                    raise RefusedFileError("it has a password. Unpack it, or pack it without one.")
                with archive.open(member) as content, scratch.open("wb") as copy:
                    shutil.copyfileobj(content, copy)
                for more in _sizes_within(scratch):
                    size += more
                    limits.check_unpacked(size, packed)
                tables[name] = read(scratch)
    _check_are_alike(tables, expected)
    if MEMBER_COLUMN in map(fold, expected):
        tables = {name: _with_member(table, name) for name, table in tables.items()}
    elif len(tables) > 1 and _is_keyed_by_file(dialect):
        raise RefusedFileError(
            f'it holds {counted(len(tables), "file")}, which {FILE_COLUMN} does not tell apart. Add "{MEMBER_COLUMN}" '
            "to `unit`, or unpack it."
        )
    return _joined(tables, notes)


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise RefusedFileError(
            f"it cannot be opened as a workbook or a zip archive ({error}). If it is still being written, it is read "
            "again when it changes."
        ) from None


@contextmanager
def _naming(member: str) -> Iterator[None]:
    try:
        yield
    except RefusedFileError as error:
        raise type(error)(f'its member "{member}": {error} To leave it out, set `members`.') from None


def _chosen(archive: zipfile.ZipFile, dialect: Dialect) -> tuple[dict[str, zipfile.ZipInfo], list[str]]:
    """By name, and a note on those that were passed over unasked."""
    files: dict[str, zipfile.ZipInfo] = {}
    for member in archive.infolist():
        name = "".join(filter(str.isprintable, member.filename.replace("\\", "/")))
        if not (name.endswith("/") or _LITTER.search(name)) and files.setdefault(name, member) is not member:
            raise RefusedFileError(f'it holds "{name}" twice. Pack it again.')
    if dialect.members:
        names = [name for name in files if any(_fits(name, pattern) for pattern in dialect.members)]
    else:
        names = [name for name, member in files.items() if member.file_size and not _NO_TABLE.search(name)]
    if not names:
        raise RefusedFileError(
            f"it holds no table, only {listed(files)}. Check `members`." if files else "it is an empty archive."
        )
    limits.check_members(len(names))
    others = [] if dialect.members else in_natural_order(files.keys() - set(names))
    notes = [f"passed over {listed(others, _MOST_NAMED)} in the archive"] if others else []
    return {name: files[name] for name in in_natural_order(names)}, notes


def _fits(name: str, pattern: str) -> bool:
    return matches(name, pattern) or matches(name.rpartition("/")[2], pattern)


def _sizes_within(member: Path) -> Iterator[int]:
    """What a member that is packed itself unpacks to. It counts for the archive, or the limits would multiply."""
    with member.open("rb") as file:
        start = file.read(4)
    if start.startswith(GZIP_MAGIC):
        yield from map(len, unpacked(member))
    elif start.startswith(ZIP_MAGIC):
        if is_archive(member):
            raise RefusedFileError("it is an archive in an archive. Unpack the outer one.")
        with _opened(member) as workbook:
            yield sum(part.file_size for part in workbook.infolist())


def _check_are_alike(tables: Mapping[str, TextTable], expected: Collection[str]) -> None:
    (first, first_table), *others = tables.items()
    ours = set(map(fold, first_table.names))
    for name, table in others:
        theirs = set(map(fold, table.names))
        lacks_a_key = not (ours ^ theirs).isdisjoint(map(fold, expected))
        if lacks_a_key or len(ours & theirs) <= min(len(ours), len(theirs)) / 2:
            unshared = listed(sorted(ours ^ theirs), _MOST_NAMED)
            raise RefusedFileError(
                f'its members "{first}" and "{name}" are different tables: only one has {unshared}. '
                "Choose those of one kind with `members`, and give each kind a source of its own."
            )


def _is_keyed_by_file(dialect: Dialect) -> bool:
    return isinstance(dialect, Source) and FILE_COLUMN in dialect.unit and LINE_COLUMN not in dialect.unit


def _with_member(table: TextTable, name: str) -> TextTable:
    return replace(table, cells=table.cells.append_column(MEMBER_COLUMN, pa.repeat(name, len(table))), stored=None)


def _joined(tables: Mapping[str, TextTable], notes: list[str]) -> TextTable:
    first, *others = tables.values()
    if not others:
        return replace(first, notes=(*notes, *first.notes))
    spelled: dict[str, str] = {}
    parts = []
    lines = []
    starts = []
    lines_before = 0
    for name, table in tables.items():
        parts.append(table.cells.rename_columns([spelled.setdefault(fold(each), each) for each in table.names]))
        lines.append(table.lines + lines_before)
        starts.append(f'"{name}" from {lines_before + 1}')
        lines_before += int(table.lines.max(initial=0))
    limits.check_cells(lines_before, len(spelled))
    more = " and so on" if len(starts) > _MOST_NAMED else ""
    notes.append(f"read {counted(len(tables), 'file')}, and counted lines on: {', '.join(starts[:_MOST_NAMED])}{more}")
    notes += list(dict.fromkeys(note for table in tables.values() for note in table.notes))[:10]
    return TextTable(
        cells=pa.concat_tables(parts, promote_options="default"),
        lines=np.concatenate(lines),
        style=_common_style(tables),
        guesses={
            key: value for key, value in first.guesses.items() if all(_agrees(each, key, value) for each in others)
        },
        notes=tuple(notes),
        limits={spelled[fold(name)]: ends for each in tables.values() for name, ends in each.limits.items()},
        row_limits={spelled[fold(name)]: ends for each in tables.values() for name, ends in each.row_limits.items()},
    )


def _agrees(table: TextTable, key: str, value: object) -> bool:
    return table.guesses.get(key) == value


def _common_style(tables: Mapping[str, TextTable]) -> NumberStyle:
    """The numbers of one member are evidence on those of another, which they must not be if they are written apart."""
    styles = {table.style for table in tables.values()}
    with_comma = [name for name, table in tables.items() if _has_match(table, r"^\s*[-+]?[0-9.]+,[0-9]+\s*$")]
    pointed = (name for name, table in tables.items() if _has_match(table, r"^\s*[-+]?[0-9]+\.[0-9]{3}\s*$"))
    with_point = next((name for name in pointed if name not in with_comma), None) if with_comma else None
    if with_point and tables[with_point].style != tables[with_comma[0]].style:
        raise RefusedFileError(
            f'its members "{with_comma[0]}" and "{with_point}" write numbers in different ways. Choose those of one '
            "kind with `members`, and give each kind a source of its own."
        )
    return "either" if "either" in styles else "typed" if "typed" in styles else "point"


def _has_match(table: TextTable, pattern: str) -> bool:
    return any(pc.any(pc.match_substring_regex(column, pattern)).as_py() for column in table.cells.columns)

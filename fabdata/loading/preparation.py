"""What is done to a file's text before its numbers are read, alike by `run`, `init` and `impute`."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pyarrow.compute as pc

from fabdata.config.own_names import column_name, set_apart
from fabdata.config.sources import FILE_COLUMN, LINE_COLUMN, TAG_ROLES, Source, TagSettings
from fabdata.errors import RefusedFileError
from fabdata.loading.quality import QualityColumns, plain_quality, stated_quality, with_bad_readings_marked
from fabdata.loading.tag_times import TagStack, check_one_time_a_line, stacked, times_of_tags
from fabdata.names import fold, listed, matches
from fabdata.readers.table import TextTable

_ROW_INDEX = re.compile(r"unnamed: 0(\.\d+)?|__index_level_0__")


@dataclass(frozen=True)
class PreparedTable:
    table: TextTable
    stack: TagStack | None = None
    """Set if the rows are no longer the file's."""
    notes: tuple[str, ...] = ()
    shown: Mapping[str, str] = field(default_factory=dict)
    """What was detected, and some of the file's rows alone might not show. See `TextTable.shown`."""


def prepare(
    table: TextTable,
    settings: TagSettings,
    free: Sequence[str],
    value: str | None,
    of_instants: bool,
    variables: Collection[str] = (),
) -> PreparedTable:
    """Makes status words of bad readings, and with `tag_times` a long table of the file.

    Args:
        table: As it was read.
        settings: Where `quality` is not set, columns that plainly say it are found.
        free: The columns that have no role, such as a key's.
        value: The column of a long file's readings.
        of_instants: See `Source.is_of_instants`.
        variables: Columns that the user calls variables, and so are not found to be words of quality.

    Raises:
        RefusedFileError: A word or code of quality is not known, or a tag's time column cannot be told.
    """
    times = [name for name in table.names if any(matches(name, pattern) for pattern in settings.tag_times or ())]
    free = [name for name in free if name not in times] if times else free
    notes = []
    if settings.quality is None:
        quality = plain_quality(table, free, value, of_instants, variables)
        if quality.judged:
            names = listed(quality.judged, 3)
            notes.append(f"took {names} to say which readings are good. Name it in `quality`, or set quality = []")
        if quality.doubtful:
            names = listed(quality.doubtful, 3)
            notes.append(f"kept readings that {names} may call bad. Name it in `quality`, or set quality = []")
    else:
        quality = stated_quality(table, settings, [value] if value else free)
        if settings.quality and not quality.judged:
            notes.append(f"has no column {listed(settings.quality)}, so all its readings count as good")
    if quality.judged:
        table = with_bad_readings_marked(table, quality)
    stack = None
    if settings.tag_times:
        tags = [name for name in free if name not in quality.judged]
        table, stack = stacked(table, _times_of(table, times, tags))
        if untimed := [name for name in tags if name not in stack.tags]:
            notes.append(f"left out {listed(untimed, 3)}, which no column of `tag_times` goes with")
    return PreparedTable(table, stack, tuple(notes), _shown(quality, settings))


def prepare_for(
    source: Source, table: TextTable, named: Collection[str] = (), variables: Collection[str] = ()
) -> PreparedTable:
    """As `prepare`, by a config. A variable that has one of bbgc's own names is set apart.

    Args:
        source: The file's.
        table: As it was read.
        named: More columns that have a role, as in a step's `where`.
        variables: Those that a step names in full.
    """
    places = places_in_use(source, table)
    roles = {*map(fold, named), *(fold(column) for _, column in source.roles)} - places
    if source.tag_times:
        roles -= set(TAG_ROLES.values())
    spelled = {fold(name): name for name in table.names}
    free = [name for folded, name in spelled.items() if folded not in roles]
    value = None if source.tag_times else spelled.get(fold(source.value or ""))
    has_a_time_a_line = source.tag_times is None and source.is_of_instants and not (source.value or source.elapsed)
    if has_a_time_a_line and fold(source.time[0]) in spelled:
        check_one_time_a_line(table, spelled[fold(source.time[0])], free)
    prepared = prepare(table, source, free, value, source.is_of_instants, variables)
    if source.value:
        return prepared
    called = {name: set_apart(column_name(name, source), places) for name in free}
    return replace(prepared, table=_renamed(prepared.table, {old: new for old, new in called.items() if new != old}))


def places_in_use(source: Source, table: TextTable) -> set[str]:
    """Those of `_file` and `_line` that the source names, unless the file has its own columns for all of these."""
    named = {FILE_COLUMN, LINE_COLUMN} & {column for _, column in source.roles}
    return set() if named <= set(map(fold, table.names)) else named


def is_row_index(table: TextTable, name: str) -> bool:
    """Whether a column is the row numbers that pandas or R wrote: whole, in front, and alone in having no name."""
    is_nameless = name == "column_1" and table.cells.num_columns > 1 and table.cells.field(1).name != "column_2"
    if not (is_nameless or _ROW_INDEX.fullmatch(fold(name))):
        return False
    return bool(pc.all(pc.match_substring_regex(table.cells[name], r"^\s*[0-9]+\s*$"), min_count=0).as_py())


def _times_of(table: TextTable, times: Sequence[str], tags: Sequence[str]) -> dict[str, str]:
    if not times:
        raise RefusedFileError("it has no column that `tag_times` names.")
    time_of = times_of_tags(table.names, times, tags)
    if not time_of:
        raise RefusedFileError(
            f"neither names nor places show which tags the times in {listed(times)} belong to. With `names`, give "
            'each a name like its tag\'s: "Temp Time" for "Temp".'
        )
    return time_of


def _shown(quality: QualityColumns, settings: TagSettings) -> dict[str, str]:
    shown = {}
    if quality.judged and settings.quality is None:
        shown["quality"] = "\n".join(map(fold, quality.judged))
    if quality.judged and quality.codes and not settings.quality_codes:
        shown["quality_codes"] = quality.codes
    return shown


def _renamed(table: TextTable, called: Mapping[str, str]) -> TextTable:
    if not called:
        return table
    for old, new in called.items():
        if fold(new) in map(fold, table.names):
            raise RefusedFileError(
                f'bbgc has a "{old}" of its own, and would call this file\'s "{new}", but the file has that too. '
                "Rename one, in the file or with `names`."
            )
    return replace(table, cells=table.cells.rename_columns([called.get(name, name) for name in table.names]))

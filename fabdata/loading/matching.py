"""Holds the config against the files: whatever it names must be in at least one of them, past or present."""

from collections.abc import Collection, Sequence

from fabdata.config import Config
from fabdata.config.own_names import IN_RAW, column_name, is_meant, set_apart
from fabdata.config.sources import FILE_COLUMN, LINE_COLUMN, TAG_ROLES
from fabdata.errors import ConfigError
from fabdata.loading.packing import PACKED_COLUMN
from fabdata.loading.raw import RawTable
from fabdata.loading.stored_readings import has_units, selected_columns
from fabdata.loading.traces.variables import SECONDS, is_made_of
from fabdata.names import fold, listed, matches, suggest
from fabdata.readers.table import distinct_labels
from fabdata.sql import Connection, quote, table_columns
from fabdata.warehouse.catalog import StoredFile, stored_files


def check_named_columns(config: Config, source: str, seen: Collection[str]) -> None:
    """`seen` are the columns of all files that could be cut into columns."""
    if not seen:
        return
    settings = config.sources[source]
    for key in ("quality", "tag_times"):
        for pattern in getattr(settings, key) or ():
            if not any(matches(name, pattern) for name in seen):
                raise ConfigError(
                    f'{config.path}: sources.{source}.{key}: no file has a column "{pattern}". {suggest(pattern, seen)}'
                )
    known = {*map(fold, seen), *(TAG_ROLES.values() if settings.tag_times else ())}
    for key, column in config.named_columns(source):
        if fold(column) not in known:
            raise ConfigError(f'{config.path}: {key}: no file has a column "{column}". {suggest(column, seen)}')


def check_steps_match(con: Connection, config: Config, source: str, files: Sequence[StoredFile]) -> None:
    unit = config.sources[source].unit
    if LINE_COLUMN in unit and FILE_COLUMN not in unit and len(files) > 1:
        raise ConfigError(
            f"{config.path}: sources.{source}.unit: line numbers repeat from file to file. "
            f'Write unit = ["{FILE_COLUMN}", "{LINE_COLUMN}"].'
        )
    if any(file.rows for file in files):
        for step in config.steps_of(source):
            if problem := _where_problem(con, config, step) or _variables_problem(con, config, step, files):
                raise ConfigError(f"{config.path}: steps.{step}{problem}")


def _where_problem(con: Connection, config: Config, step: str) -> str | None:
    settings = config.steps[step]
    if not settings.where or config.source_of(step).tag_times or has_units(con, step):
        return None
    for column, wanted in settings.where.items():
        labels = _raw_labels(con, settings.source, [column])
        if labels and not set(wanted) & set(labels):
            return f'.where: no row has {listed(wanted)} in "{column}". {suggest(wanted[0], labels)}'
    return None


def _variables_problem(con: Connection, config: Config, step: str, files: Sequence[StoredFile]) -> str | None:
    settings = config.steps[step]
    source = config.source_of(step)
    found = selected_columns(con, config, step, files)
    variables = [each.name for each in found if each.is_variable]
    in_files = list(dict.fromkeys(name for file in files for name in file.columns))
    in_files += [column_name(name, source) for name in in_files if column_name(name, source) != name]
    noun = "variable" if source.layout == "long" else "column"
    statistics = source.statistics if source.layout == "trace" else ()
    if statistics and not found and not has_units(con, step):
        return None
    for pattern in settings.columns or ():
        if any(is_meant(name, pattern) or is_made_of(name, pattern, statistics) for name in variables):
            continue
        if statistics:
            return f'.columns: the trace has no numeric sensor or variable "{pattern}". {suggest(pattern, in_files)}'
        if source.layout == "long" and not source.tag_times:
            in_files = _raw_labels(con, settings.source, source.variable)
        if there := [name for name in in_files if matches(name, pattern)]:
            if source.layout == "long" and not any(matches(each.name, pattern) for each in found):
                continue  # Its lines are rejected or left out by `where`, which a later file may change.
            return (
                f'.columns: "{pattern}" matches no numeric {noun}, only {listed(there)}. '
                "Text, keys, times, groups and what `exclude` names are not variables."
            )
        return f'.columns: no file has a {noun} "{pattern}". {suggest(pattern, in_files)}'
    for pattern in settings.exclude if source.layout == "wide" else ():
        if not any(matches(name, pattern) for name in in_files):
            return f'.exclude: no file has a column "{pattern}". {suggest(pattern, in_files)}'
    for pattern in settings.exclude if statistics and not source.value else ():
        if not _may_exclude(pattern, in_files, statistics):
            return f'.exclude: the trace has no sensor or variable "{pattern}". {suggest(pattern, in_files)}'
    if not variables and has_units(con, step):
        others = f" These hold text: {listed(each.name for each in found)}." if found else ""
        return f": its files have no numeric {noun} besides keys, times and groups.{others}"
    for name in settings.variables:
        if any(is_made_of(variable, name, statistics) for variable in variables):
            if settings.variables[name].model_fields_set - {"valid"}:
                return f'.variables: "{name}" is a sensor, which takes only `valid`. Name one of its statistics.'
        elif variables and fold(name) not in map(fold, variables):
            return f'.variables: the step has no variable "{name}". {suggest(name, variables)}'
    return None


def _may_exclude(pattern: str, sensors: Sequence[str], statistics: Sequence[str]) -> bool:
    """Whether it can match a sensor or, in some phase, a variable."""
    stems = [SECONDS, *(f"{sensor}_{statistic}" for sensor in sensors for statistic in statistics)]
    heads = [pattern[:at] for at, character in enumerate(pattern) if character == "_"]
    in_a_phase = any(matches(stem, head) for stem in stems for head in heads)
    return in_a_phase or any(matches(name, pattern) for name in (*sensors, *stems))


def _raw_labels(con: Connection, source: str, columns: Sequence[str]) -> list[str]:
    spelled = {fold(name): name for name in table_columns(con, "raw", source)}
    if PACKED_COLUMN in spelled:
        return _packed_labels(con, source, columns[0])
    in_raw = [spelled.get(fold(set_apart(name, IN_RAW))) or spelled[fold(name)] for name in columns]
    parts = ", ".join(f"trim({quote(name)}::VARCHAR)" for name in in_raw)
    found = con.execute(f"SELECT DISTINCT concat_ws('_', {parts}) FROM raw.{quote(source)} ORDER BY 1 LIMIT 50000")
    return [row[0] for row in found.fetchall() if row[0]]


def _packed_labels(con: Connection, source: str, column: str) -> list[str]:
    raw = RawTable(con, source)
    labels = set()
    for file in stored_files(con, source):
        if fold(column) in (names := list(map(fold, file.columns))):
            labels.update(distinct_labels(raw.read(file, names).cells[fold(column)])[1].to_pylist())
    return sorted(labels - {""})

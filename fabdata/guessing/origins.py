"""Reads what `bbgc init` was pointed at, be it files, folders or a database's tables, and guesses each source."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fabdata.config.sources import FileSettings
from fabdata.errors import ConfigError, RefusedFileError
from fabdata.guessing.columns import Columns, naming, read_file
from fabdata.guessing.families import family_name, file_patterns, into_families
from fabdata.guessing.sources import GuessedSource, NoReadingsError, guess_source
from fabdata.readers.database_rows import as_text_table, rows_as_text
from fabdata.readers.table import TextTable

_SAMPLE_ROWS = 200_000
_NOT_DATA = (".toml", ".md", ".pdf", ".png", ".py", ".wal")
_REPORT_TITLE = re.compile(rb"<title>[^<]*: gaps and estimates")


def sources_in_files(
    paths: Sequence[Path], reading: FileSettings, folder: Path
) -> tuple[list[GuessedSource], list[str]]:
    """The sources, and why each other file was passed over. `folder` is where the config will be.

    Raises:
        ConfigError: A path is neither a file nor a folder with one that can be read.
        RefusedFileError: A file that was named cannot be read without guessing, or no file has readings.
    """
    tables: dict[Path, TextTable] = {}
    passed_over = []
    for path in dict.fromkeys(paths):
        if not path.is_dir():
            tables[path] = read_file(path, reading)
            continue
        before = len(tables)
        for file in _files_in(path):
            try:
                tables[file] = read_file(file, reading)
            except RefusedFileError as error:
                passed_over.append(str(error))
        if len(tables) == before:
            raise ConfigError(" ".join([f"The folder {path} has no file that can be read.", *passed_over[-1:]]))
    sources = []
    for family in into_families(tables):
        columns = Columns({str(path): tables[path] for path in family}, reading)
        shown = str(family[0]) if len(family) == 1 else f"{family[0]}, or one of the files like it"
        with naming(shown):
            try:
                sources.append(replace(guess_source(family_name(family), columns), files=file_patterns(family, folder)))
            except NoReadingsError as error:
                passed_over.append(f"{shown}: {error}")
    if not sources:
        raise RefusedFileError(passed_over[-1])
    return sources, passed_over


def sources_in_database(
    url_env: str, tables: Sequence[str], reading: FileSettings, folder: Path
) -> list[GuessedSource]:
    """A source for each table, from its first rows. Raises `RefusedFileError` if one cannot be read or used."""
    from fabdata.readers.database import DatabaseQuery, connected, whole_table

    of_a_query = reading.model_copy(update={"fill_down": (), "tag_times": ()})  # Those keys are for files.
    sources = []
    for table in dict.fromkeys(tables):
        with naming(table):
            with connected(url_env, folder) as connection:
                text = whole_table(connection, table)
                query = DatabaseQuery(connection, text, changed=None)
                rows = list(query.rows(_SAMPLE_ROWS))
            sample = as_text_table(rows_as_text(rows, query.names))
            if len(rows) == _SAMPLE_ROWS:
                sample = replace(sample, notes=(f"only {_SAMPLE_ROWS:,} of its rows were looked at, so check `start`",))
            source = guess_source(table.rpartition(".")[2], Columns({table: sample}, of_a_query))
        if source.roles.reworked and not source.roles.time:  # The order of a query's rows tells no passes apart.
            source = replace(source, roles=replace(source.roles, repeats=source.roles.reworked, reworked=0))
        sources.append(replace(source, url_env=url_env, query=text))
    return sources


def _files_in(folder: Path) -> list[Path]:
    """At any depth, without hidden files and what bbgc itself writes there."""

    def is_data(path: Path) -> bool:
        parts = path.relative_to(folder).parts
        is_hidden = any(part.startswith((".", "~$")) or part.endswith(".snapshot") for part in parts)
        return path.is_file() and not is_hidden and path.suffix.lower() not in _NOT_DATA and not _is_our_own(path)

    return sorted(filter(is_data, folder.rglob("*")))


def _is_our_own(path: Path) -> bool:
    """The warehouse, or a report under any name."""
    if path.suffix.lower() != ".html":
        return path.name == "fab.duckdb"
    try:
        with path.open("rb") as file:
            return bool(_REPORT_TITLE.search(file.read(2000)))
    except OSError:  # Reading it will say why.
        return False

"""An entry of a source's `files`: what it matches on the disk, and which names it would match if they were there."""

import fnmatch
import glob
import itertools
import os
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from fabdata.config import Config

QUERY_FOLDER = "<query>/"
"""Starts the name under which a database's rows are kept."""


class FilePattern:
    """A file's *name* is its path as the pattern spells it: relative to the config if the pattern is, and with `/`."""

    def __init__(self, text: str, config_folder: Path) -> None:
        self.text = text
        self._config_folder = config_folder
        self._expanded = os.path.expanduser(text)  # noqa: PTH111  (Path would raise on a name such as ~x.csv)
        self._parts = Path(self._expanded).as_posix().split("/")

    @property
    def folder(self) -> Path:
        """The deepest folder that the pattern names without a wildcard."""
        fixed = itertools.takewhile(lambda part: not glob.has_magic(part), Path(self._expanded).parts[:-1])
        return self._config_folder.joinpath(*fixed)

    def files(self) -> dict[str, Path]:
        """The files that it matches now, by name."""
        is_exact = os.path.isfile(self._config_folder / self._expanded)  # noqa: PTH113  (Path raises on a long name)
        if is_exact:
            matches = [self._expanded]
        else:
            matches = glob.glob(self._expanded, root_dir=self._config_folder, recursive=True)  # noqa: PTH207
        paths = {_as_name(match): self._config_folder / match for match in matches}
        return {name: path for name, path in paths.items() if path.is_file()}

    def fits(self, name: str) -> bool:
        return _fits(name.split("/"), self._parts)

    def fits_folder_of(self, name: str) -> bool:
        folders = self._parts if self._parts[-1] == "**" else self._parts[:-1]
        return _fits(name.split("/")[:-1], folders)

    def fits_last_part_of(self, name: str) -> bool:
        return _fits(name.split("/")[-1:], self._parts[-1:])


def patterns_of(config: Config, source: str) -> tuple[FilePattern, ...]:
    settings = config.sources[source]
    return _parsed((f"{QUERY_FOLDER}*",) if settings.url_env else settings.files, config.path)


@lru_cache(maxsize=8192)
def _parsed(texts: tuple[str, ...], config_path: Path) -> tuple[FilePattern, ...]:
    return tuple(FilePattern(text, config_path.parent) for text in texts)


def _as_name(path: str) -> str:
    """Bytes that are not UTF-8 are escaped, so that the name can be stored and printed."""
    return os.fsencode(Path(path).as_posix()).decode(errors="backslashreplace")


def _fits(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    if pattern and pattern[0] == "**":
        return any(_fits(parts[skipped:], pattern[1:]) for skipped in range(len(parts) + 1))
    if not parts or not pattern:
        return not parts and not pattern
    return (parts[0] == pattern[0] or fnmatch.fnmatch(parts[0], pattern[0])) and _fits(parts[1:], pattern[1:])

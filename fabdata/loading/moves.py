"""Follows files that have moved, so that a correction at the new path replaces the rows loaded from the old one.

A change of `files` from one folder to another may be a move, or a turn to other files with the same names, as from
`2025/` to `2026/`. So it takes evidence:

1. A file that turns up elsewhere, with its name and content, has moved. The archived files of its folder follow it.
2. Without that, the folder's files keep their places, and lose to every file of the new folder.
3. Either way, a file replaces its namesake from the old folder only if it is about the same units (`namesakes`).
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from fabdata.config import Config
from fabdata.loading.incoming import IncomingFile
from fabdata.loading.patterns import patterns_of
from fabdata.warehouse.catalog import FileVersion


def find_moves(
    config: Config, source: str, stored: Sequence[FileVersion], incoming: Sequence[IncomingFile]
) -> list[FileVersion]:
    """The stored versions whose `place` or `age` has changed, as they should now be. `stored` is oldest first."""
    finder = _MoveFinder(config, source, stored, incoming)
    moved = [finder.relocated(version) for version in stored]

    left_behind = [version for version in moved if not finder.is_watched(version.place)]
    newly_left = [version.id for version in left_behind if not version.age]
    watched = [version.id for version in moved if finder.is_watched(version.place)]
    # If the two folders delivered side by side, one was merely dropped from `files`, and the order stays.
    if newly_left and (not watched or max(newly_left) < min(watched)):
        older = {version.id for version in left_behind}
        moved = [replace(version, age=version.age + 1) if version.id in older else version for version in moved]
    return [after for before, after in zip(stored, moved, strict=True) if after != before]


def last_part(name: str) -> str:
    return name.rpartition("/")[2]


def shared_ending(name: str, other: str) -> int:
    """How many of their last parts two paths have in common."""
    pairs = list(zip(reversed(name.split("/")), reversed(other.split("/")), strict=False))
    return next((count for count, (mine, theirs) in enumerate(pairs) if mine != theirs), len(pairs))


class _MoveFinder:
    def __init__(
        self, config: Config, source: str, stored: Sequence[FileVersion], incoming: Sequence[IncomingFile]
    ) -> None:
        self._config_folder = config.folder
        self._patterns = patterns_of(config, source)
        self._is_rolling = config.sources[source].rolling
        self._at_hand = {file.name for file in incoming}
        self._is_watched: dict[str, bool] = {}
        self._is_there: dict[str, bool] = {}
        self._found_at = dict(self._find_again({version.place: version for version in stored}, incoming))
        self._folder_moves = self._moves_of_folders()

    def is_watched(self, name: str) -> bool:
        """Whether `files` looks into this file's folder."""
        folder = name.rpartition("/")[0]
        if folder not in self._is_watched:
            self._is_watched[folder] = any(pattern.fits_folder_of(name) for pattern in self._patterns)
        return self._is_watched[folder]

    def relocated(self, version: FileVersion) -> FileVersion:
        place = self._place_of(version)
        age = 0 if self.is_watched(place) else version.age
        return version if (place, age) == (version.place, version.age) else replace(version, place=place, age=age)

    def _place_of(self, version: FileVersion) -> str:
        place = version.place
        if place in self._at_hand:
            return place
        if place in self._found_at:
            return self._found_at[place]
        if not self._folder_moves or (self.is_watched(place) and self._folder_is_there(place)):
            return place
        parts = tuple(place.split("/"))
        for depth in reversed(range(len(parts))):
            if parts[:depth] in self._folder_moves:
                followed = "/".join((*self._folder_moves[parts[:depth]], *parts[depth:]))
                return followed if self.is_watched(followed) else place
        return place

    def _folder_is_there(self, name: str) -> bool:
        folder = name.rpartition("/")[0]
        if folder not in self._is_there:
            self._is_there[folder] = (self._config_folder / folder).is_dir()
        return self._is_there[folder]

    def _find_again(
        self, latest: Mapping[str, FileVersion], incoming: Sequence[IncomingFile]
    ) -> Iterator[tuple[str, str]]:
        """(old place, new place) for each file that is gone from the one and has turned up at the other."""
        arrived = defaultdict(list)
        for file in incoming:
            if file.name not in latest:
                arrived[self._identity(file.name, file.digest)].append(file)
        # Format 1 did not follow moves, so it may hold a file under both paths.
        loaded = defaultdict(list)
        for place, version in latest.items():
            if self.is_watched(place):
                loaded[self._identity(place, version.digest)].append(version)

        for place, version in latest.items():
            if place in self._at_hand or not (version.rows or self._is_rolling):  # All empty files look alike.
                continue
            identity = self._identity(place, version.digest)
            if self.is_watched(place):  # Between folders that are both in use, a name alone says too little.
                candidates = [file.name for file in arrived.get(identity, ()) if file.digest == version.digest]
            else:
                candidates = [file.name for file in arrived.get(identity, ())]
                candidates += [later.place for later in loaded.get(identity, ()) if later.id > version.id]
            if candidates:
                yield place, max(candidates, key=lambda name: shared_ending(name, place))

    def _identity(self, name: str, digest: str | None) -> tuple[str, str | None]:
        """A rolling file's content is always changing. Its name will do, as no version replaces another."""
        return last_part(name), None if self._is_rolling else digest

    def _moves_of_folders(self) -> dict[tuple[str, ...], tuple[str, ...]]:
        """How the start of a path changed, for the files that were found again."""
        moves = {}
        for old, new in self._found_at.items():
            kept = shared_ending(old, new)
            moves[tuple(old.split("/")[:-kept])] = tuple(new.split("/")[:-kept])
        return moves

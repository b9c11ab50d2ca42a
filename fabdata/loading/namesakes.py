"""Tells whether a file in the new folder is a later version of its namesake from the old one. See `moves`."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from fabdata.config import Config
from fabdata.config.sources import FILE_COLUMN
from fabdata.loading.moves import last_part, shared_ending
from fabdata.loading.patterns import patterns_of
from fabdata.loading.raw import RawTable
from fabdata.loading.rolling import row_digests
from fabdata.loading.stored_readings import shared_units, variables_lacking
from fabdata.sql import Connection
from fabdata.warehouse.catalog import StoredFile


def namesakes(
    config: Config, source: str, files: Sequence[StoredFile], first_seen: Collection[str]
) -> Iterator[tuple[StoredFile, StoredFile]]:
    """(old, new) for each file that may have been read before at another path. `first_seen` are new to this load."""
    patterns = patterns_of(config, source)
    elsewhere: dict[str, list[StoredFile]] = defaultdict(list)
    current = []
    for file in files:
        if file.name == file.place and any(pattern.fits_folder_of(file.place) for pattern in patterns):
            current.append(file)
        else:
            elsewhere[last_part(file.place)].append(file)
    for new in current:
        earlier = [old for old in elsewhere.get(last_part(new.name), ()) if old.id < new.id]
        followed = [old for old in earlier if old.place == new.name]
        left_behind = [old for old in earlier if old.name == old.place and (old.age or new.name in first_seen)]
        if candidates := followed or left_behind:
            yield max(candidates, key=lambda old: (shared_ending(old.place, new.name), old.id)), new


def is_later_version(con: Connection, config: Config, old: StoredFile, new: StoredFile) -> bool:
    """Both must be in `raw`, and interpreted under the present config."""
    if old.digest == new.digest:
        return True
    has_followed = old.place == new.name
    if has_followed and not new.rows:  # Cut down to its header, to withdraw its rows.
        return True
    if not has_followed and variables_lacking(con, old.id, new.id):
        return False
    if FILE_COLUMN in config.sources[new.source].unit:  # Then no two files share a unit, so their rows must tell.
        raw = RawTable(con, new.source)
        old_rows, new_rows = (row_digests(raw.read(file, file.columns)) for file in (old, new))
        return bool(np.isin(old_rows, new_rows).sum() > min(old.rows, new.rows) / 2)
    return shared_units(con, old.id, new.id) > 0.5

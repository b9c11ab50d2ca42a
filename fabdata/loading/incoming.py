"""The files that are at hand now, each with a digest of its content."""

import hashlib
import json
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fabdata.config import Config
from fabdata.config.sources import Dialect
from fabdata.drafts import replacing
from fabdata.errors import BusyFileError
from fabdata.loading.patterns import patterns_of
from fabdata.readers.files import read_table
from fabdata.readers.table import TextTable
from fabdata.warehouse.catalog import precedence
from fabdata.warehouse.connections import Warehouse

# A file may change again within one tick of its file system's clock, which on FAT and some shares is two seconds.
_CLOCK_TICK_NS = 2 * 10**9


@dataclass(frozen=True)
class IncomingFile:
    name: str
    path: Path
    stamp: str
    """What the file system said of it before the digest was taken."""
    digest: str | None
    """None if the file cannot be opened."""

    @property
    def size(self) -> int:
        """In bytes. 0 if the file has gone."""
        try:
            return self.path.stat().st_size
        except OSError:
            return 0

    def read(self, dialect: Dialect, expected: Sequence[str]) -> TextTable:
        """As `read_table`, of the content that `digest` describes."""
        table = read_table(self.path, dialect, expected)
        self.check_unchanged()
        return table

    def check_unchanged(self) -> None:
        """Raises `BusyFileError` if `digest` may not describe what has just been read."""
        stamp, _ = _stamp_of(self.path)
        if self.digest is None or stamp != self.stamp:
            raise BusyFileError("it changed while it was being read. The next run tries again.")


def matching_files(config: Config, source: str) -> list[Path]:
    """The files that the source's `files` matches now, in order of precedence. None of them is opened."""
    return list(_named_files(config, source).values())


def incoming_files(config: Config, warehouse: Warehouse) -> dict[str, list[IncomingFile]]:
    """By source. Digests are remembered beside the warehouse, so that a file nobody touched is not opened again."""
    memory = warehouse.state_dir / "digests.json"
    try:
        remembered = json.loads(memory.read_bytes())
    except (OSError, ValueError):
        remembered = {}
    settled: dict[str, str] = {}
    incoming: dict[str, list[IncomingFile]] = {source: [] for source in config.sources}
    for source, files in incoming.items():
        for name, path in _named_files(config, source).items():
            stamp, changed_at = _stamp_of(path)
            has_settled = time.time_ns() - changed_at > _CLOCK_TICK_NS
            key = f"{stamp} {name}"
            digest = remembered.get(key) or settled.get(key) or _content_digest(path)
            if digest and has_settled:
                settled[key] = digest
            files.append(IncomingFile(name, path, stamp, digest))
    if settled != remembered:
        with suppress(OSError), replacing(memory) as draft:
            draft.write_text(json.dumps(settled), encoding="ascii")
    return incoming


def _named_files(config: Config, source: str) -> dict[str, Path]:
    found = {}
    own_files = {config.warehouse, config.path}
    for pattern in () if config.sources[source].url_env else patterns_of(config, source):
        for name, path in pattern.files().items():
            is_lock = path.name.startswith("~$")  # What a spreadsheet leaves beside an open workbook.
            if not is_lock and path not in own_files:
                found[name] = path
    return {name: found[name] for name in sorted(found, key=precedence)}


def _stamp_of(path: Path) -> tuple[str, int]:
    """What changes whenever the content does, and when it last did."""
    try:
        stat = path.stat()
    except OSError:
        return "", 0
    changed_at = stat.st_mtime_ns if os.name == "nt" else stat.st_ctime_ns  # There ctime is the time of creation.
    return f"{stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns} {stat.st_ino}", changed_at


def _content_digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
        # What was last committed to a DuckDB file may still be in its log alone.
        log = path.with_name(path.name + ".wal")
        if log.is_file():
            digest.update(log.read_bytes())
    except OSError:
        return None
    return digest.hexdigest()

"""Finds a source's files, and tells by their content which of them the warehouse has yet to read."""

import glob
import hashlib
import json
import os
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fabdata.config import Config
from fabdata.config.sources import Dialect
from fabdata.drafts import replacing
from fabdata.loading.pieces import pending_steps
from fabdata.warehouse import catalog
from fabdata.warehouse.connections import Warehouse

# A file may change again within one tick of its file system's clock, which on FAT and some shares is two seconds.
_CLOCK_TICK_NS = 2 * 10**9


@dataclass(frozen=True)
class Arrival:
    name: str
    path: Path
    stamp: str
    digest: str | None
    """None if the file cannot be opened."""


@dataclass(frozen=True)
class Backlog:
    """What stands between a source's part of the warehouse and its files and config."""

    source: str
    unread: tuple[Arrival, ...]
    """New, changed and refused files."""
    known_names: tuple[str, ...]
    """Of the files that were ever accepted."""
    refusals: tuple[catalog.Refusal, ...]
    config_changed: bool

    @property
    def is_due(self) -> bool:
        refused = {(each.file, each.digest or "try again") for each in self.refusals}
        return self.config_changed or refused != {(each.name, each.digest) for each in self.unread}


def matching_files(config: Config, source: str) -> list[Path]:
    """In order of precedence."""
    return list(_named_files(config, source).values())


def has_new_files(config: Config, warehouse: Warehouse) -> bool:
    """Whether loading would change anything: because of the files, the config, or a load that was cut off."""
    if any(backlog.is_due for backlog in find_backlogs(config, warehouse)):
        return True
    with warehouse.read() as con:
        return not pending_steps(con).isdisjoint(config.steps)


def find_backlogs(config: Config, warehouse: Warehouse) -> list[Backlog]:
    present = _look_at_files(config, warehouse)
    backlogs = []
    with warehouse.read() as con:
        for source, arrivals in present.items():
            held, dialect = catalog.latest_versions(con, source), dialect_digest(config, source)
            unread = tuple(each for each in arrivals if held.get(each.name) != (each.digest, dialect))
            changed = catalog.source_settings(con, source) != settings_digest(config, source)
            backlogs.append(Backlog(source, unread, tuple(held), tuple(catalog.refusals_of(con, source)), changed))
    return backlogs


def dialect_digest(config: Config, source: str) -> str:
    """Of all that decides how a file is cut into columns."""
    dialect = config.sources[source].model_dump(include=set(Dialect.model_fields), exclude_defaults=True)
    return _digest([dialect, sorted({column for _, column in config.named_columns(source)})])


def settings_digest(config: Config, source: str) -> str:
    """Of all that decides what a file's text means. Defaults are left out, so that a new key changes nothing."""
    steps = {
        name: [
            step.model_dump(include={"columns", "exclude", "where", "units_from"}, exclude_defaults=True),
            {variable: known.valid for variable, known in step.variables.items()},
            config.columns_of(name).labels,
            list(config.own_labels(name).items()),
        ]
        for name, step in config.steps_of(source).items()
    }
    own = config.sources[source].model_dump(exclude={"files"}, exclude_defaults=True)
    return _digest([own, steps, config.partitions.timezone])


def stamp_of(path: Path) -> tuple[str, int]:
    """What changes whenever the content does, and when it last did."""
    try:
        stat = path.stat()
    except OSError:
        return "", 0
    return f"{stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns} {stat.st_ino}", stat.st_ctime_ns


def _digest(settings: object) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]


def _named_files(config: Config, source: str) -> dict[str, Path]:
    found = {}
    for pattern in config.sources[source].files:
        pattern = os.path.expanduser(pattern)  # noqa: PTH111  (Path would raise on a name such as ~x.csv)
        exact = os.path.isfile(config.folder / pattern)  # noqa: PTH113  (and this on a name too long)
        for match in [pattern] if exact else glob.glob(pattern, root_dir=config.folder, recursive=True):  # noqa: PTH207
            path = config.folder / match
            # ~$ is the lock that a spreadsheet leaves beside an open workbook.
            if path.is_file() and not path.name.startswith("~$") and path not in (config.warehouse, config.path):
                found[os.fsencode(Path(match).as_posix()).decode(errors="backslashreplace")] = path
    return {name: found[name] for name in sorted(found, key=catalog.precedence)}


def _look_at_files(config: Config, warehouse: Warehouse) -> dict[str, list[Arrival]]:
    """Digests are remembered beside the warehouse, so that a file that nobody touched is not opened again."""
    memory = warehouse.state_dir / "digests.json"
    try:
        before = json.loads(memory.read_bytes())
    except (OSError, ValueError):
        before = {}
    now: dict[str, str] = {}
    present: dict[str, list[Arrival]] = {source: [] for source in config.sources}
    for source, arrivals in present.items():
        for name, path in _named_files(config, source).items():
            stamp, changed = stamp_of(path)
            has_settled, key = time.time_ns() - changed > _CLOCK_TICK_NS, f"{stamp} {name}"
            digest = before.get(key) or now.get(key) or _content_digest(path)
            if digest and has_settled:
                now[key] = digest
            arrivals.append(Arrival(name, path, stamp, digest))
    if now != before:
        with suppress(OSError), replacing(memory) as draft:
            draft.write_text(json.dumps(now), encoding="ascii")
    return present


def _content_digest(path: Path) -> str | None:
    digest = hashlib.sha256()
    try:
        with path.open("rb") as file:
            while content := file.read(1 << 20):
                digest.update(content)
        # What was last committed to a DuckDB file may still be in its log alone.
        if (log := path.with_name(path.name + ".wal")).is_file():
            digest.update(log.read_bytes())
    except OSError:
        return None
    return digest.hexdigest()

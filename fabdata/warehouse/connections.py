"""The DuckDB warehouse: short connections, taken in turn, each write one transaction."""

import logging
import os
import re
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import duckdb

from fabdata.config import Config
from fabdata.drafts import put_in_place
from fabdata.errors import WarehouseError
from fabdata.sql import Connection, literal, transaction
from fabdata.warehouse.format import FORMAT_VERSION, create_schemas, stored_format, upgrade
from fabdata.warehouse.locks import describe_process, queue_for

log = logging.getLogger("bbgc")

_RETRY_SECONDS = 0.25
_DISK_TROUBLE = re.compile(r"No space left|File too large|Disk quota|not enough space|Could not write|fsync", re.I)


@dataclass(frozen=True)
class _UpgradedCopy:
    """Stands in for a warehouse of an older format, which reading must not change."""

    state: object
    """Of the files that were copied."""
    folder: TemporaryDirectory[str]
    """Deleted with this object, or when the process ends."""


class _Held(threading.local):
    """What this thread holds already, so that nested use shares it instead of waiting for itself."""

    def __init__(self) -> None:
        self.connections: dict[Path, tuple[Connection, bool]] = {}
        self.turns: set[Path] = set()
        self.idle_engine: dict[Path, Connection] = {}
        self.copy: _UpgradedCopy | None = None


_held = _Held()


class _InUseError(Exception):
    """A program other than bbgc has the file open. The argument describes it."""


@dataclass(frozen=True)
class Warehouse:
    """A warehouse file, which need not exist yet. `lock_timeout` bounds the wait for a program that is not bbgc."""

    path: Path
    lock_timeout: float = 60.0
    queue_timeout: float | None = None
    """If set, `read` counts bbgc's own processes as any other program once it has queued for this long."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", Path(self.path).resolve())

    @classmethod
    def of(cls, config: Config) -> Self:
        """The warehouse that the config names. Nothing is opened."""
        return cls(config.warehouse, config.compute.lock_timeout)

    @property
    def state_dir(self) -> Path:
        """Holds what can be deleted without losing data: locks, spill files and Dagster's history."""
        return self.path.parent / ".bbgc" / self.path.name

    @property
    def snapshot_dir(self) -> Path:
        """Holds the copy of the results that analysts may keep open."""
        return self.path.with_name(self.path.stem + ".snapshot")

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A read-only connection. A warehouse that does not exist reads as empty, and is not created.

        One of an older format reads as if it were upgraded, and is not changed.

        Raises:
            WarehouseError: The file is no warehouse, has a newer format, or stays open in another program.
        """
        with self._connection(lambda stack: self._open_to_read(stack, upgraded=True), writable=False) as con:
            yield con

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """One transaction, committed at the end of the block and rolled back on any error.

        The warehouse is first created or upgraded, if need be. A `read` or `write` inside the block joins in.

        Raises:
            WarehouseError: As for `read`, or the disk is full or read-only.
        """
        with self._connection(self._open_to_write, writable=True) as con:
            yield con

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Keeps other runs from changing the warehouse between this one's reads and its writes. Readers pass.

        Taking a turn shows the intent to write, so it upgrades a warehouse of an older format.
        """
        if self.path in _held.turns:
            yield
            return
        with ExitStack() as stack:
            self._queue(stack, "turn.lock")
            _held.turns.add(self.path)
            stack.callback(_held.turns.discard, self.path)
            if self.path.exists():
                self._upgrade_if_old()
            yield

    @contextmanager
    def _connection(self, connect: Callable[[ExitStack], Connection], writable: bool) -> Iterator[Connection]:
        if self.path in _held.connections:
            con, can_write = _held.connections[self.path]
            if writable and not can_write:
                raise RuntimeError("Warehouse.write() was called inside Warehouse.read().")
            yield con
            return
        try:
            with self._open_when_free(connect) as con:
                _held.connections[self.path] = con, writable
                try:
                    yield con
                finally:
                    del _held.connections[self.path]
        except RuntimeError as error:
            if str(error) == "Query interrupted":  # DuckDB's word for Ctrl-C, which must not pass for a fault.
                raise KeyboardInterrupt from None
            raise
        except duckdb.Error as error:
            if not _DISK_TROUBLE.search(str(error)):
                raise
            raise self.cannot_write(error) from error

    def cannot_write(self, cause: Exception) -> WarehouseError:
        """The error for a full or read-only disk, in or beside the warehouse."""
        return WarehouseError(
            f"Cannot write to the disk that holds {self.path}: {str(cause).splitlines()[0]}\n"
            "Nothing already stored is lost. Free some space or allow writing there, then run again."
        )

    @contextmanager
    def _open_when_free(self, connect: Callable[[ExitStack], Connection]) -> Iterator[Connection]:
        deadline = None
        while True:
            with ExitStack() as stack:
                try:
                    con = connect(stack)
                except _InUseError as held:
                    holder = str(held)
                else:
                    yield con
                    return
            # Our own lock is free again here, so that readers are not queued behind this wait.
            if deadline is None:
                deadline = time.monotonic() + self.lock_timeout
                log.warning("%s is open in %s. Waiting up to %g s.", self.path.name, holder, self.lock_timeout)
            if time.monotonic() >= deadline:
                raise WarehouseError(
                    f"{self.path} is still open in {holder} after {self.lock_timeout:g} s. Nothing is lost: close it "
                    f"there and run again. {self.snapshot_dir / 'results.duckdb'} has the results, and may stay open."
                )
            time.sleep(_RETRY_SECONDS)

    def _open_to_write(self, stack: ExitStack) -> Connection:
        self._queue(stack, "connection.lock")
        target = self.path if self.path.exists() else stack.enter_context(self._draft())
        con = stack.enter_context(self._session())
        self._attach(con, target, read_only=False)
        version = stored_format(con, self.path)
        if version is not None and version < FORMAT_VERSION:
            log.warning("Upgrading %s from format %d to %d.", self.path.name, version, FORMAT_VERSION)
            upgrade(con, version)
        stack.enter_context(transaction(con))
        if version is None:
            create_schemas(con)
        return con

    def _open_to_read(self, stack: ExitStack, upgraded: bool) -> Connection:
        version = None
        exists = self.path.exists()
        if exists:
            with suppress(WarehouseError):  # A reader with no right to write relies on DuckDB's own lock.
                self._queue(stack, "connection.lock", self.queue_timeout)
        con = stack.enter_context(self._session())
        if exists:
            self._attach(con, self.path, read_only=True)
            version = stored_format(con, self.path)
        if version is None:
            self._attach(con, Path(":memory:"), read_only=False)
            create_schemas(con)
        elif upgraded and version < FORMAT_VERSION:
            self._attach(con, self._upgraded_copy(con, version), read_only=True)
        return con

    def _upgraded_copy(self, con: Connection, version: int) -> Path:
        """Made once for each state of the file. `con` has the file open, which keeps writers away during the copy."""
        files = [file for file in (self.path, _log_of(self.path)) if file.exists()]
        state = [(file, file.stat().st_size, file.stat().st_mtime_ns, file.stat().st_ctime_ns) for file in files]
        if _held.copy is None or _held.copy.state != state:
            try:
                folder = TemporaryDirectory(prefix="bbgc-")
                for file in files:
                    shutil.copyfile(file, Path(folder.name, file.name))
            except OSError as error:
                raise WarehouseError(
                    f"{self.path} has an older format, and is read through a temporary copy, which cannot be made: "
                    f"{error}. Set TMPDIR to a folder with room for it, or upgrade it with `bbgc run`."
                ) from error
            self._attach(con, Path(folder.name, self.path.name), read_only=False)
            upgrade(con, version)
            _held.copy = _UpgradedCopy(state, folder)
        return Path(_held.copy.folder.name, self.path.name)

    def _upgrade_if_old(self) -> None:
        with self._connection(lambda stack: self._open_to_read(stack, upgraded=False), writable=False) as con:
            is_old = stored_format(con, self.path) != FORMAT_VERSION
        if is_old:
            with self.write():  # Opening it to write does the work.
                _held.copy = None

    @contextmanager
    def _session(self) -> Iterator[Connection]:
        """Starting DuckDB costs several times as much as opening a file, so the engine is kept, with nothing attached.

        One that saw an error is not kept: after a failed write it would refuse everything.
        """
        engine = _held.idle_engine.pop(self.path, None) or duckdb.connect(
            config={
                "autoinstall_known_extensions": False,
                "python_enable_replacements": False,
                "temp_directory": str(self.state_dir / "spill"),
            }
        )
        with ExitStack() as on_error:
            on_error.callback(engine.close)
            with engine.cursor() as con:
                con.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
                yield con
            engine.execute("DETACH DATABASE IF EXISTS warehouse")
            on_error.pop_all()
        _held.idle_engine = {self.path: engine}

    @contextmanager
    def _draft(self) -> Iterator[Path]:
        """A new warehouse gets its name only once it is whole: DuckDB cannot open a half-created file."""
        draft = self.path.with_name(self.path.name + ".new")
        for leftover in (draft, _log_of(draft), _log_of(self.path)):
            leftover.unlink(missing_ok=True)
        try:
            yield draft
            if _log_of(draft).exists():  # The closing checkpoint failed, so the log still holds the transaction.
                raise self.cannot_write(OSError("the new file could not be completed"))
            put_in_place(draft, self.path)
        finally:
            draft.unlink(missing_ok=True)
            _log_of(draft).unlink(missing_ok=True)

    def _attach(self, con: Connection, target: Path, read_only: bool) -> None:
        # Attached under a fixed name, since a file called quality.duckdb would otherwise clash with that schema.
        # The old storage version lets DuckDB 1.x clients read the file.
        is_new_file = target.is_absolute() and not target.exists()
        options = ", READ_ONLY" if read_only else ", STORAGE_VERSION 'v1.0.0'" if is_new_file else ""
        con.execute("USE memory; DETACH DATABASE IF EXISTS warehouse")
        try:
            con.execute(f"ATTACH {literal(str(target))} AS warehouse (TYPE duckdb{options}); USE warehouse")
        except duckdb.Error as error:
            message = str(error)
            if holder := re.search(r"\(PID (\d+)\)", message):
                raise _InUseError(describe_process(int(holder[1]))) from error
            if "file handle conflict" in message:
                raise _InUseError(describe_process(os.getpid())) from error
            if "Could not set lock" in message or "used by another process" in message:
                raise _InUseError("another process") from error
            if _DISK_TROUBLE.search(message):
                raise
            raise WarehouseError(
                f"Cannot open the warehouse {self.path}: {message.splitlines()[0]}\n"
                "Check `warehouse` in the config and the file's permissions, or restore it from a backup."
            ) from error

    def _queue(self, stack: ExitStack, name: str, timeout: float | None = None) -> None:
        try:
            self.state_dir.mkdir(parents=True, exist_ok=True)
            stack.enter_context(queue_for(self.state_dir / name, self.path.name, timeout))
        except TimeoutError as holder:
            raise _InUseError(str(holder)) from None
        except OSError as error:
            raise self.cannot_write(error) from error


def _log_of(database: Path) -> Path:
    """Where DuckDB keeps what is committed and not yet in the file."""
    return database.with_name(database.name + ".wal")

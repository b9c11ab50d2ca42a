"""The Dagster instance that `bbgc run` and `bbgc ui` share. It lives beside the warehouse, one for each."""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dagster as dg
from sqlalchemy.exc import OperationalError

from assets.runs import UNFINISHED, close_dead_runs
from fabdata.drafts import replacing
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.locks import queue_for

_SETTINGS = """\
# Written once by bbgc; edits are kept.
telemetry:
  enabled: false
nux:
  enabled: false
python_logs:
  managed_python_loggers: [bbgc]
  python_log_level: INFO
# A run says everything in its event log, and capturing the terminal would break the progress bar.
compute_logs:
  module: dagster.core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
"""
_EVENT_LOG = """\
event_log_storage:  # bbgc keeps base_dir pointing into this folder.
  module: pipelines.event_log
  class: KeptOpenEventLog
  config:
    base_dir: {}
"""
_CHOSEN_STORAGE = re.compile(r"^(event_log_|run_|schedule_)?storage\s*:", re.MULTILINE)
_WORKSPACE = """\
load_from:
  - python_module:
      module_name: pipelines.definitions
      location_name: bbgc
"""


def dagster_home(warehouse: Warehouse) -> Path:
    """Not $DAGSTER_HOME: that instance may have telemetry on, another daemon, or another plant's lots."""
    return warehouse.state_dir / "dagster"


def has_own_storage(instance: dg.DagsterInstance, home: Path) -> bool:
    """Whether this is the instance at `home`, and its settings name no storage that might be shared with others."""
    if not instance.is_persistent or Path(instance.root_directory).resolve() != home.resolve():
        return False
    return not _CHOSEN_STORAGE.search(_users_settings((home / "dagster.yaml").read_text(encoding="utf-8")))


@contextmanager
def open_instance(warehouse: Warehouse) -> Iterator[dg.DagsterInstance]:
    """Creates the instance if need be, and closes its dead runs. Raises WarehouseError if it cannot be written."""
    home = dagster_home(warehouse)
    try:
        warehouse.state_dir.mkdir(parents=True, exist_ok=True)
        with queue_for(warehouse.state_dir / "dagster.lock", "Dagster's history"):
            if not home.exists():
                _create(home)
            _write_settings(home)  # If they were deleted, Dagster would go back to sending telemetry.
    except OSError as error:
        raise warehouse.cannot_write(error) from error
    try:
        with dg.DagsterInstance.from_config(str(home)) as instance:
            close_dead_runs(instance, instance.get_runs(dg.RunsFilter(statuses=UNFINISHED)))
            yield instance
    except OperationalError as error:
        raise warehouse.cannot_write(error) from error


def _create(home: Path) -> None:
    """Made aside and then renamed, because Dagster cannot open an instance whose creation was cut short."""
    draft = home.with_name(home.name + ".new")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir()
    _write_settings(draft)
    with dg.DagsterInstance.from_config(str(draft)) as instance:
        _ = instance.run_storage, instance.event_log_storage, instance.schedule_storage
    draft.rename(home)


def _write_settings(home: Path) -> None:
    for name, text in (("dagster.yaml", _SETTINGS), ("workspace.yaml", _WORKSPACE)):
        if not (home / name).exists():
            (home / name).write_text(text, encoding="utf-8")
    _point_at_event_log(home)


def _point_at_event_log(home: Path) -> None:
    """Dagster wants the whole path, which changes when the plant is moved. A storage that the user chose stays."""
    file = home / "dagster.yaml"
    before = file.read_text(encoding="utf-8")
    after = _users_settings(before)
    if not _CHOSEN_STORAGE.search(after):
        folder = json.dumps(str(home / "history" / "runs"), ensure_ascii=False)
        after = after.rstrip("\n") + "\n" + _EVENT_LOG.format(folder)
    if after != before:
        with replacing(file) as draft:
            draft.write_text(after, encoding="utf-8")


def _users_settings(text: str) -> str:
    return re.sub(re.escape(_EVENT_LOG).replace(re.escape("{}"), ".*"), "", text)

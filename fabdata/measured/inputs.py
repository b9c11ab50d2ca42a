"""Brings `raw` and `measured` up to date as one move, so that no run fits a step between the two."""

from collections import deque
from dataclasses import dataclass

from fabdata.config import Config
from fabdata.loading import LoadReport, load_sources
from fabdata.measured import MeasuredReport, build_measured
from fabdata.measured.build import steps_behind
from fabdata.planning.remembered import plans_are_remembered, remember_plans
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.step_rows import is_built

_CELLS_PER_TRANSACTION = 25_000_000  # DuckDB holds the rows of a transaction in memory.


@dataclass(frozen=True)
class InputReport:
    loaded: LoadReport
    measured: tuple[MeasuredReport, ...]

    @property
    def changed(self) -> bool:
        """Whether a file was loaded or a step's table rewritten."""
        return bool(self.loaded.files) or any(step.changed for step in self.measured)

    def lines(self) -> list[str]:
        """What to tell the user."""
        return [*self.loaded.lines(), *(line for step in self.measured for line in step.lines())]


def load_inputs(config: Config, warehouse: Warehouse) -> InputReport:
    """Loads new and changed files, and applies them and the config to every step's `measured` table.

    A file that cannot be read is refused alone, and reported. With nothing to do, nothing is written.

    Raises:
        ConfigError: The config does not fit the files, past or present. Nothing was changed.
        WarehouseError: The warehouse cannot be opened or written.
    """
    with warehouse.turn():
        loaded = load_sources(config, warehouse)
        return InputReport(loaded, _build_steps(config, warehouse))


def ensure_measured(config: Config, warehouse: Warehouse) -> None:
    """For a run that leaves the files out: applies the config as it is now, and loads only if a step never was.

    Raises as `load_inputs` does.
    """
    with warehouse.turn():
        with warehouse.read() as con:
            built = all(is_built(con, step) for step in config.steps)
        if not built:
            load_inputs(config, warehouse)
            return
        _build_steps(config, warehouse)


def _build_steps(config: Config, warehouse: Warehouse) -> tuple[MeasuredReport, ...]:
    """Each `measured` table that is behind, and then the plans. Many steps share a transaction, which is costly."""
    reports = {step: MeasuredReport(step) for step in config.step_order}
    with warehouse.read() as con:
        waiting = deque(steps_behind(con, config))
        is_planned = not waiting and plans_are_remembered(con, config)
    while not is_planned:
        with warehouse.write() as con:
            cells = 0
            while waiting and cells < _CELLS_PER_TRANSACTION:
                report = build_measured(config, warehouse, waiting.popleft())
                reports[report.step] = report
                cells += report.cells
            if is_planned := not waiting:
                remember_plans(con, config)
    return tuple(reports.values())

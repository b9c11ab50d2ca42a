"""Brings `raw` and `measured` up to date as one move, so that no run fits a step between the two."""

from dataclasses import dataclass

from fabdata.config import Config
from fabdata.loading import LoadReport, load_sources
from fabdata.measured import MeasuredReport, build_measured
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.step_rows import is_built


@dataclass(frozen=True)
class InputReport:
    loaded: LoadReport
    measured: tuple[MeasuredReport, ...]

    @property
    def changed(self) -> bool:
        """Whether a file was loaded or a step's table rewritten."""
        return bool(self.loaded.files or self.measured)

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
        return InputReport(loaded, tuple(build_measured(config, warehouse)))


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
        build_measured(config, warehouse)

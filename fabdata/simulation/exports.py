"""What the simulated fab's systems export of the truth: daily files, with a trace, a table of lots, outages, slips,
and metrology that is sampled by lot and late.
"""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np
import pandas as pd

from fabdata.simulation.process import DAY_STARTS, WAFERS_PER_LOT, process_lots
from fabdata.simulation.traces import SAMPLES_PER_WAFER, sample_sensors

_LABELS = ["lot", "wafer", "started_at", "logged_at", "tool", "product"]
_METROLOGY_LAG = pd.Timedelta(days=3)
_MEASURED_LOTS = 2 / 3
_SLIPS = 0.006  # Of the metrology's readings. A sensor drops to 0 a tenth as often.
_ESTIMATED_STEPS = ("deposition", "etch", "cd", "inspection")
_SOURCES = ("deposition", "bath", "etch", "metrology", "inspection")


@dataclass(frozen=True)
class SimulatedFab:
    """`truth` has every wafer's true values by step, indexed by (lot, wafer); `exports` has the rows by source.

    The bath is not in `truth`: its export has each lot's values as they are, with no gap.
    """

    days: tuple[dt.date, ...]
    truth: Mapping[str, pd.DataFrame]
    exports: Mapping[str, pd.DataFrame]

    def write(self, folder: Path, by: str = "date", extra: str = "") -> Path:
        """Writes every file and the config, and returns the config's path."""
        path = self.write_config(folder, by, extra)
        self.write_files(folder, self.days)
        return path

    def write_files(self, folder: Path, days: Iterable[dt.date], sources: Iterable[str] | None = None) -> None:
        """Delivers those days' files to `folder`/incoming. A day's metrology is of lots from three days before."""
        (folder / "incoming").mkdir(parents=True, exist_ok=True)
        wanted = list(days)
        for source in self.exports if sources is None else sources:
            rows = self.exports[source]
            times = rows["logged_at" if "logged_at" in rows else "started_at"]
            day_of_row = (times - DAY_STARTS).dt.date
            for day, rows_of_day in rows[day_of_row.isin(wanted)].groupby(day_of_row):
                rows_of_day.to_csv(folder / "incoming" / f"{source}_{day}.csv", index=False)

    def write_config(self, folder: Path, by: str = "date", extra: str = "") -> Path:
        """Writes bbgc.toml, partitioned by "date" or "lot", with `extra` TOML at its end."""
        span = f"start = {self.days[0]}\nend = {self.days[-1]}  # a running plant has no end\n" if by == "date" else ""
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / "bbgc.toml"
        path.write_text(Template(_template()).substitute(by=by, span=span) + extra, encoding="utf-8")
        return path


def simulate_fab(
    days: int = 10, lots_per_day: int = 4, seed: int = 0, start: dt.date = dt.date(2025, 1, 6)
) -> SimulatedFab:
    """Simulates lots of 25 wafers through five steps. A longer history begins with the shorter one."""
    rng = np.random.default_rng([seed, 1])
    outages: dict[tuple[str, str], int] = {}
    truth: dict[str, list[pd.DataFrame]] = {step: [] for step in _ESTIMATED_STEPS}
    exports: dict[str, list[pd.DataFrame]] = {source: [] for source in _SOURCES}
    for lot in process_lots(start, days, lots_per_day, seed):
        for step in _ESTIMATED_STEPS:
            truth[step].append(lot[step])
        samples = sample_sensors(rng, lot["deposition"])
        exports["deposition"].append(_sensor_log(rng, samples, outages, SAMPLES_PER_WAFER))
        exports["bath"].append(lot["bath"])
        exports["etch"].append(_sensor_log(rng, lot["etch"], outages))
        if rng.random() < _MEASURED_LOTS or not exports["metrology"]:
            exports["metrology"].append(_metrology_log(rng, lot["cd"]))
        exports["inspection"].append(_sample(rng, lot["inspection"], 12))
    exported = {source: pd.concat(parts, ignore_index=True) for source, parts in exports.items()}
    exported["metrology"] = _one_row_per_reading(exported["metrology"])
    exported["inspection"] = exported["inspection"].convert_dtypes()
    return SimulatedFab(
        days=tuple(start + dt.timedelta(days=n) for n in range(days)),
        truth={step: _true_values(pd.concat(parts)) for step, parts in truth.items()},
        exports=exported,
    )


def is_simulated(folder: Path) -> bool:
    """Whether the folder's config is a simulated fab's, unedited."""
    config = folder / "bbgc.toml"
    head, _, tail = _template().partition("$by")
    written = config.read_text(encoding="utf-8", errors="replace") if config.is_file() else ""
    return written.startswith(head) and written.endswith(tail.partition("${span}")[2])


def _template() -> str:
    return files(__package__).joinpath("bbgc.toml.in").read_text(encoding="utf-8")


def _true_values(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.set_index(["lot", "wafer"]).drop(columns=_LABELS, errors="ignore")


def _sensor_log(
    rng: np.random.Generator, rows: pd.DataFrame, outages: dict[tuple[str, str], int], rows_per_wafer: int = 1
) -> pd.DataFrame:
    """A lot as its tool logs it. `outages` counts the wafers for which each tool's sensors will stay down.

    A fault lasts for all the rows of a wafer.
    """
    log = {name: rows[name].to_numpy(dtype=object if name not in _LABELS else None, copy=True) for name in rows}
    for sensor in (name for name in log if name not in _LABELS):
        where = (log["tool"][0], sensor)
        begins = 0
        if not outages.get(where) and rng.random() < 0.04:
            begins = int(rng.integers(WAFERS_PER_LOT))
            outages[where] = int(rng.integers(10, 70))
        down = min(outages.get(where, 0), WAFERS_PER_LOT - begins)
        outages[where] = outages.get(where, 0) - down
        chance = rng.random(WAFERS_PER_LOT).repeat(rows_per_wafer)
        log[sensor][chance < 0.025] = None
        log[sensor][chance < 0.005] = -9999
        log[sensor][chance < 0.002] = "I/O Timeout"
        log[sensor][chance > 1 - _SLIPS / 10] = 0
        log[sensor][begins * rows_per_wafer : (begins + down) * rows_per_wafer] = None
    if "etch_reflected" in log:
        beyond_range = (rows["etch_reflected"].to_numpy() > 15) & pd.notna(log["etch_reflected"])
        log["etch_reflected"][beyond_range] = ">15"
    return pd.DataFrame(log)


def _metrology_log(rng: np.random.Generator, rows: pd.DataFrame) -> pd.DataFrame:
    """Some wafers of a lot, days later. Now and then the decimal point of a reading slips."""
    log = _sample(rng, rows, 7).assign(started_at=lambda sampled: sampled["started_at"] + _METROLOGY_LAG)
    for variable in log.columns.difference(_LABELS):
        has_slipped = rng.random(len(log)) < _SLIPS
        log[variable] = log[variable].mask(has_slipped, (log[variable] / 10).round(4))
    return log


def _sample(rng: np.random.Generator, rows: pd.DataFrame, wafers: int) -> pd.DataFrame:
    return rows.iloc[np.sort(rng.choice(WAFERS_PER_LOT, wafers, replace=False))]


def _one_row_per_reading(rows: pd.DataFrame) -> pd.DataFrame:
    readings = rows.melt(["lot", "wafer", "started_at"], var_name="parameter", value_name="result")
    return readings.sort_values(["started_at", "lot", "parameter"], ignore_index=True)

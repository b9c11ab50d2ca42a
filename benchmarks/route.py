"""A simulated route of many steps, as daily CSV files and their config."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

FIRST_DAY = dt.date(2025, 3, 3)
VARIABLES = 20
PRODUCTS = 8
TOOLS = 4
LOT_SIZE = 25
STEPS_PER_METROLOGY = 10
UPSTREAM = 5
"""How many steps each metrology step comes after."""
METROLOGY_VARIABLES = 5
MEASURED_WAFERS = 5
MEASURED_LOTS = 0.25
GAPS = 0.03
"""The share of a process step's readings that are missing."""


@dataclass(frozen=True)
class Route:
    """Every wafer passes every process step on one day. After each tenth, one wafer in twenty is measured."""

    process_steps: int = 200
    wafers_a_day: int = 4000

    @property
    def metrology(self) -> dict[str, list[int]]:
        """The numbers of the process steps that each metrology step comes after."""
        ends = range(STEPS_PER_METROLOGY, self.process_steps + 1, STEPS_PER_METROLOGY)
        return {f"metrology_{end:03}": list(range(end - UPSTREAM, end)) for end in ends}

    def write_config(self, folder: Path) -> Path:
        sections = [f'[partitions]\nby = "date"\nstart = {FIRST_DAY}\n']
        unit = 'unit = ["lot", "wafer"]\n'
        for name in map(_step_name, range(self.process_steps)):
            keys = f'{unit}lot = "lot"\ntime = "started_at"\ngroups = ["tool", "product"]\n'
            sections.append(f'[sources.{name}]\nfiles = "incoming/{name}/*.csv"\n{keys}')
            sections.append(f'[steps.{name}]\nsource = "{name}"\n')
        for name, upstream in self.metrology.items():
            after = list(map(_step_name, upstream))
            sections.append(f'[sources.{name}]\nfiles = "incoming/{name}/*.csv"\n{unit}')
            sections.append(f'[steps.{name}]\nsource = "{name}"\nafter = {after}\nunits_from = "{after[-1]}"\n')
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "bbgc.toml").write_text("\n".join(sections))
        return folder / "bbgc.toml"

    def write_day(self, folder: Path, day: int) -> None:
        """A file for each step. The same day always gives the same files."""
        rng = np.random.default_rng([0, day])
        wafers = np.arange(self.wafers_a_day)
        lot = wafers // LOT_SIZE
        lots = lot[-1] + 1
        product = rng.integers(PRODUCTS, size=lots)[lot]
        keys = {"lot": _labels(f"L{day:03}-", lot), "wafer": wafers % LOT_SIZE + 1}
        scores = {}
        for step in range(self.process_steps):
            tool = rng.integers(TOOLS, size=lots)[lot]
            hours = 24 * day + 20 * wafers / len(wafers) + 3 * step / self.process_steps
            scores[step], readings = _process_step(step, rng, hours, lot, tool, product)
            started = np.datetime64(FIRST_DAY, "s") + (3600 * hours).astype("timedelta64[s]")
            labels = {"started_at": started, "tool": _labels(f"T{step}-", tool), "product": _labels("P", product)}
            readings[rng.random(readings.shape) < GAPS] = np.nan
            _write(folder, _step_name(step), day, pa.table(keys | labels | _columns("sensor", readings)))
        for name, upstream in self.metrology.items():
            fixed = np.random.default_rng([2, upstream[0]])
            causes = np.hstack([scores[step] for step in upstream])
            shape = (causes.shape[1], METROLOGY_VARIABLES)
            effects = fixed.normal(size=shape) * (fixed.random(shape) < 0.08)
            noise = rng.normal(size=(len(wafers), METROLOGY_VARIABLES))
            readings = fixed.uniform(50, 150, (PRODUCTS, METROLOGY_VARIABLES))[product] + causes @ effects + noise
            is_measured = (rng.random(lots) < MEASURED_LOTS)[lot] & (wafers % LOT_SIZE < MEASURED_WAFERS)
            _write(folder, name, day, pa.table(keys | _columns("thickness", readings)).filter(is_measured))


def _process_step(
    step: int, rng: np.random.Generator, hours: np.ndarray, lot: np.ndarray, tool: np.ndarray, product: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The standardised state of each wafer, and its readings. Each product has its own targets, and tools drift."""
    fixed = np.random.default_rng([1, step])
    loadings = fixed.normal(size=(4, VARIABLES)) * (fixed.random((4, VARIABLES)) < 0.5)
    noise = rng.normal(size=(len(lot), 4)) @ loadings + rng.normal(size=(len(lot), VARIABLES))
    scores = noise / np.sqrt(1 + (loadings**2).sum(axis=0))
    periods = fixed.uniform(10, 100, (TOOLS, VARIABLES))
    scores += 0.5 * np.sin(hours[:, None] / periods[tool] + fixed.uniform(0, 6, (TOOLS, VARIABLES))[tool])
    scores += rng.normal(0, 0.2, (lot[-1] + 1, VARIABLES))[lot]
    shaped = np.where(np.arange(VARIABLES) % 5 == 0, np.exp(scores / 2), scores)
    return scores, fixed.uniform(20, 60, (PRODUCTS, VARIABLES))[product] + shaped


def _step_name(number: int) -> str:
    return f"step_{number + 1:03}"


def _labels(prefix: str, numbers: np.ndarray) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")


def _columns(stem: str, readings: np.ndarray) -> dict[str, pa.Array]:
    return {f"{stem}_{at + 1:02}": pa.array(column.round(3), from_pandas=True) for at, column in enumerate(readings.T)}


def _write(folder: Path, step: str, day: int, rows: pa.Table) -> None:
    path = folder / "incoming" / step / f"{FIRST_DAY + dt.timedelta(days=day)}.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    pyarrow.csv.write_csv(rows, path, pyarrow.csv.WriteOptions(quoting_style="none"))

"""What truly happens to each wafer: deposition, a bath with its lot, etch, then its critical dimensions and defects.

A few hidden causes (a film's thickness, the etch's bias, particles) drive the sensors and the metrology. Each cause
has a level per tool, a slow drift per tool, a level per lot and noise per wafer. Each product has its own set points
and targets, which lie far further apart than any of those.

The bath's strength, which narrows the lines, shows only in the lots' table. A dirty chamber, which sheds particles,
shows best in how unsteady the samples of its pressure are.
"""

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

WAFERS_PER_LOT = 25
DAY_STARTS = pd.Timedelta(hours=6)
_DEPOSITION_TOOLS = ("CVD-1", "CVD-2")
_ETCH_TOOLS = ("ETCH-A", "ETCH-B", "ETCH-C")
_DRIFT_DAYS = 4.0


class _Product(NamedTuple):
    """Its targets."""

    name: str
    temperature: float
    rf_power: float
    width: float
    depth: float


_PRODUCTS = (
    _Product("logic", temperature=400, rf_power=900, width=45, depth=310),
    _Product("memory", temperature=430, rf_power=780, width=32, depth=420),
    _Product("analog", temperature=380, rf_power=1050, width=90, depth=250),
)
_PRODUCT_MIX = (0.45, 0.35, 0.2)


class _Tool:
    """Three hidden causes that wander around the tool's own level, as an Ornstein-Uhlenbeck process."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._level = rng.normal(0, 0.35, 3)
        self._drift = rng.normal(0, 1, 3)
        self._day = 0.0

    def process_lot(self, day: float) -> np.ndarray:
        """The causes for each wafer of a lot, (3, wafers), with a variance near 1."""
        memory = np.exp(-abs(day - self._day) / _DRIFT_DAYS)
        self._drift = memory * self._drift + np.sqrt(1 - memory**2) * self._rng.normal(0, 1, 3)
        self._day = day
        lot = self._level + 0.45 * self._drift + self._rng.normal(0, 0.35, 3)
        return lot[:, None] + self._rng.normal(0, 0.72, (3, WAFERS_PER_LOT))


def process_lots(start: dt.date, days: int, lots_per_day: int, seed: int) -> Iterator[dict[str, pd.DataFrame]]:
    """Each lot's true rows by step, in order of time. A longer history begins with the shorter one."""
    rng = np.random.default_rng([seed, 0])
    tools = {name: _Tool(rng) for name in _DEPOSITION_TOOLS + _ETCH_TOOLS}
    for number in range(days * lots_per_day):
        day, slot = divmod(number, lots_per_day)
        # Lots start in the first 15 hours of a day, so that each is finished within it.
        hours = 15 * (slot + rng.uniform(0, 0.8)) / lots_per_day
        started = pd.Timestamp(start) + DAY_STARTS + pd.Timedelta(days=day, seconds=round(hours * 3600))
        yield _process_lot(rng, tools, f"L{number + 1:04d}", started, day + hours / 24)


def _process_lot(
    rng: np.random.Generator, tools: dict[str, _Tool], lot: str, started: pd.Timestamp, day: float
) -> dict[str, pd.DataFrame]:
    def noise(sd: float) -> np.ndarray:
        return rng.normal(0, sd, WAFERS_PER_LOT)

    def rows(hours: float, **columns: object) -> pd.DataFrame:
        wafers = np.arange(WAFERS_PER_LOT)
        times = started + pd.to_timedelta(round(hours * 3600) + 150 * wafers, unit="s")
        return pd.DataFrame({"lot": lot, "wafer": [f"{n + 1:02d}" for n in wafers], "started_at": times, **columns})

    furnace = str(rng.choice(_DEPOSITION_TOOLS))
    etcher = str(rng.choice(_ETCH_TOOLS))
    heat, flow, dirt = tools[furnace].process_lot(day)
    power, chemistry, wear = tools[etcher].process_lot(day)
    product = _PRODUCTS[rng.choice(len(_PRODUCTS), p=_PRODUCT_MIX)]
    fine = float(product.name == "memory")
    thickness = 0.75 * heat + 0.6 * flow + noise(0.25)
    strength, residue = rng.normal(0, 1, 2)
    bias = 0.6 * power - 0.4 * chemistry + 0.3 * thickness + noise(0.2)
    narrowing = 0.025 * bias + 0.014 * strength
    tilt = 0.8 * wear + 0.3 * chemistry + noise(0.3)
    particles = 0.65 * dirt + 0.5 * wear + 0.25 * residue + noise(0.3)
    etched = rng.uniform(2, 4)
    return {
        "deposition": rows(
            0,
            tool=furnace,
            product=product.name,
            dep_temperature_mean=(product.temperature + 2.0 * heat + noise(0.6)).round(2),
            dep_heater_power_mean=(4.6 * product.temperature + 35 * heat + 8 * flow + noise(12)).round(1),
            dep_silane_flow_mean=(120 + 2.5 * flow + noise(0.8)).round(2),
            dep_pressure_mean=(2.6 + 0.05 * flow + 0.025 * dirt + noise(0.02)).round(4),
            dep_rate_mean=(8.0 + 0.22 * thickness + noise(0.06)).round(3),
            dep_pressure_sd=np.exp(-4 + 0.3 * dirt + noise(0.1)).round(5),
        ),
        "bath": pd.DataFrame(
            {
                "lot": [lot],
                "started_at": started + pd.Timedelta(minutes=90),
                "bath_hf_percent": round(1 + 0.04 * strength + rng.normal(0, 0.004), 3),
                "bath_particles": round(np.exp(3 + 0.3 * residue + rng.normal(0, 0.05)), 1),
            }
        ),
        "etch": rows(
            etched,
            tool=etcher,
            product=product.name,
            etch_rf_power=(product.rf_power + 9 * power + noise(3)).round(1),
            etch_dc_bias=(-310 + 15 * fine - 6 * power + 2.5 * wear + noise(2.5)).round(1),
            etch_cf4_flow=(60 + 1.2 * chemistry + noise(0.4)).round(2),
            etch_pressure=(35 - 4 * fine + 0.6 * chemistry + 0.25 * wear + noise(0.3)).round(3),
            etch_endpoint=(product.depth / 5 + 1.6 * thickness - 1.1 * power + noise(0.6)).round(2),
            etch_reflected=np.exp(1.6 + 0.35 * wear + noise(0.15)).round(3),
        ),
        "cd": rows(
            etched + 1.5,
            cd_center=(product.width * (1 - narrowing + noise(0.007))).round(3),
            cd_edge=(product.width * (0.99 - narrowing - 0.012 * tilt + noise(0.008))).round(3),
            cd_sidewall=(88.2 - 0.4 * tilt + 0.15 * bias + noise(0.15)).round(3),
            cd_depth=(product.depth + 6 * thickness + 3 * power + noise(2)).round(2),
        ),
        "inspection": rows(
            etched + 3,
            defect_count=rng.poisson(np.exp(2.2 + 0.55 * particles)).astype(float),
            defect_grade=np.digitize(particles + noise(0.35), [-0.4, 0.5, 1.2, 1.9]).astype(float),
            scratch_grade=np.digitize(0.8 * wear + noise(0.5), [0.3, 1.3]).astype(float),
        ),
    }

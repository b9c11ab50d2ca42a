"""`bbgc run` with no [model] section on a large fab that measures few wafers, beside a model built by hand.

Run: python benchmarks/sparse_metrology.py [--fabs N] [--command PATH]

Each fab runs 4,000 wafers a day of 8 products on 4 tools for 12 days, and measures 0.8% of them. The last day's
unmeasured wafers are scored. The peer is given all 12 days: a ridge regression on deviations from each product's
median, plus an EWMA of each tool's residuals. Errors are in shares of each product's level.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.linear_model import RidgeCV

DAYS = 12
WAFERS_A_DAY = 4000
LOT = 25
PRODUCTS = 8
TOOLS = 4
SENSORS = 20
MEASURED = 0.008
FIRST_DAY = pd.Timestamp("2025-03-03")
LAST_DAY = (FIRST_DAY + pd.Timedelta(days=DAYS - 1)).date()
CONFIG = f"""
[partitions]
by = "date"
start = {FIRST_DAY.date()}
end = {LAST_DAY}

[sources.tools]
files = "tools.csv"
unit = "wafer"
lot = "lot"
time = "at"
groups = ["tool", "product"]

[sources.metrology]
files = "metrology.csv"
unit = "wafer"

[steps.etch]
source = "tools"

[steps.cd]
source = "metrology"
after = "etch"
units_from = "etch"
"""


@dataclass(frozen=True)
class LargeFab:
    """All frames have a row for each wafer, in order of time."""

    labels: pd.DataFrame
    sensors: pd.DataFrame
    truth: pd.DataFrame
    is_measured: np.ndarray

    @property
    def metrology(self) -> pd.DataFrame:
        return self.truth[self.is_measured].reindex(self.truth.index)

    @property
    def is_scored(self) -> np.ndarray:
        return (self.labels["at"].dt.date == LAST_DAY).to_numpy() & ~self.is_measured

    def error_of(self, estimates: pd.DataFrame) -> float:
        levels = self.truth.groupby(self.labels["product"]).transform("mean")
        return float(np.sqrt((((estimates - self.truth) / levels)[self.is_scored].to_numpy() ** 2).mean()))


def simulate(seed: int) -> LargeFab:
    """Five causes move the sensors and the metrology. No sensor sees the tools' drift or the lots' own offsets."""
    rng = np.random.default_rng(seed)
    size = DAYS * WAFERS_A_DAY
    lot = np.arange(size) // LOT
    lots = size // LOT
    tool = rng.integers(TOOLS, size=lots)[lot]
    product = rng.choice(PRODUCTS, lots, p=rng.dirichlet(np.full(PRODUCTS, 8)))[lot]

    def drift(count: int) -> np.ndarray:
        """Of each wafer's tool, with a memory of about three days."""
        memory = np.exp(-LOT / (3 * WAFERS_A_DAY))
        shocks = rng.normal(size=(lots, TOOLS, count)) * np.sqrt(1 - memory**2)
        shocks[0] = rng.normal(size=(TOOLS, count))
        return lfilter([1], [1, -memory], shocks, axis=0)[lot, tool]

    causes = 0.5 * drift(5) + 0.4 * rng.normal(size=(lots, 5))[lot] + 0.75 * rng.normal(size=(size, 5))
    loadings = rng.normal(size=(5, SENSORS)) * (rng.random((5, SENSORS)) < 0.4)
    sensors = (
        rng.normal(100, 15, (PRODUCTS, SENSORS))[product] + causes @ loadings + rng.normal(0, 0.5, (size, SENSORS))
    )
    sensors[rng.random(sensors.shape) < 0.02] = np.nan
    unseen = 0.35 * drift(2) + 0.15 * rng.normal(size=(lots, 2))[lot] + 0.25 * rng.normal(size=(size, 2))
    deviations = causes @ rng.normal(0, 0.45, (5, 2)) + unseen
    truth = rng.uniform(30, 120, (PRODUCTS, 2))[product] * (1 + 0.02 * deviations)
    labels = {
        "wafer": [f"W{number:05d}" for number in range(size)],
        "lot": [f"L{number:04d}" for number in lot],
        "at": FIRST_DAY + pd.to_timedelta(np.arange(size) * 86400 // WAFERS_A_DAY, unit="s"),
        "tool": [f"T{number}" for number in tool],
        "product": [f"P{number}" for number in product],
    }
    return LargeFab(
        labels=pd.DataFrame(labels),
        sensors=pd.DataFrame(sensors.round(3)).add_prefix("sensor_"),
        truth=pd.DataFrame(truth.round(4), columns=["width", "depth"]),
        is_measured=rng.random(size) < MEASURED,
    )


def by_hand(fab: LargeFab) -> pd.DataFrame:
    product = fab.labels["product"]
    tool = fab.labels["tool"]
    sensors = fab.sensors - fab.sensors.groupby(product).transform("median")
    features = np.column_stack([(sensors / sensors.std()).fillna(0), pd.get_dummies(tool, dtype=float)])
    medians = fab.metrology.groupby(product).transform("median")
    deviations = fab.metrology / medians - 1
    ridge = RidgeCV(np.logspace(-1, 4, 21), alpha_per_target=True)
    predicted = ridge.fit(features[fab.is_measured], deviations[fab.is_measured]).predict(features)
    bias = (deviations - predicted).groupby(tool).transform(lambda left: left.ewm(alpha=0.2, ignore_na=True).mean())
    return medians * (1 + predicted + bias.fillna(0))


def by_pipeline(fab: LargeFab, command: str) -> pd.DataFrame:
    """The last day's `value`, `lower` and `upper` by variable, with a row for each of the fab's wafers."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "bbgc.toml").write_text(CONFIG)
        fab.labels.join(fab.sensors).to_csv(folder / "tools.csv", index=False)
        fab.labels[["wafer"]].join(fab.truth)[fab.is_measured].to_csv(folder / "metrology.csv", index=False)
        subprocess.run([command, "run", "--partition", str(LAST_DAY)], cwd=folder, check=True, capture_output=True)
        with duckdb.connect(folder / "fab.duckdb", read_only=True) as con:
            cells = con.sql("FROM uncertainty.cd").df()
    table = cells.pivot(index="wafer", columns="variable", values=["value", "lower", "upper"])
    return table.reindex(fab.labels["wafer"]).reset_index(drop=True)


def score(fab: LargeFab, command: str) -> dict[str, float]:
    """An estimate that is left empty makes the error NaN."""
    started = time.perf_counter()
    cells = by_pipeline(fab, command)
    seconds = time.perf_counter() - started
    value, lower, upper = (cells[part][fab.truth.columns] for part in ("value", "lower", "upper"))
    return {
        "error over the peer's": fab.error_of(value) / fab.error_of(by_hand(fab)),
        "inside the 90% interval": ((lower <= fab.truth) & (fab.truth <= upper))[fab.is_scored].mean(axis=None),
        "seconds": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fabs", type=int, default=4)
    parser.add_argument("--command", default=str(Path(sys.executable).with_name("bbgc")), help="the bbgc to run")
    options = parser.parse_args()
    table = pd.DataFrame([score(simulate(seed), options.command) for seed in range(options.fabs)]).rename_axis("fab")
    table.loc["mean"] = table.mean(skipna=False)
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()

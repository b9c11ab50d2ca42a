"""Tests the report's advice: measuring the units that it ranks first, against every n-th unit, at the same budget.

    python benchmarks/advice.py [simulated] [polisher] [--repeats N] [--data FOLDER]

Each night a fit estimates the day's units, none of which is measured yet, and the product's ranking lists those to
measure. A tenth of the units are then measured, and the next night's fit has their readings. Every policy is scored on
the same units: all of each night's, from the second night on.

FOLDER (default $BBGC_TEST_DATA) holds phm2016_cmp/.
"""

import argparse
import datetime as dt
import os
import tarfile
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from fabdata.config import Config, load_config
from fabdata.planning.windows import Window
from fabdata.warehouse.step_rows import FLAG_COLUMNS, StepRows
from fabfit.fit import FitTask, fit_window
from fabfit.result_rows import imputed_rows, uncertainty_rows
from quality_checks.audit import audit_results
from quality_checks.measuring import ranked
from quality_checks.rules import rules_for

ONE_IN = 10
POLICIES = {"every n-th": 0.0, "half ranked": 0.5, "three quarters ranked": 0.75, "all ranked": 1.0}
"""The share of the budget that follows the ranking."""
FIRST_DAY = dt.date(2025, 1, 6)
CONFIG = """
[model]
strata = ["product"]

[sources.line]
files = "none.csv"
unit = "unit"
time = "at"
groups = ["product", "tool"]

[steps.line]
source = "line"

[steps.line.variables.result]
spec.product = {{ {specs} }}
"""


@dataclass(frozen=True)
class Line:
    """Units in order of time. `labels` has `at`, `product` and `tool`, and `specs` has each product's limits."""

    labels: pd.DataFrame
    sensors: pd.DataFrame
    result: np.ndarray
    specs: dict[str, tuple[float, float]]
    per_night: int
    before: int
    """How many units came before the first night. Every n-th of them was measured."""

    @property
    def out_of_spec(self) -> np.ndarray:
        lower, upper = np.array([self.specs[product] for product in self.labels["product"]]).T
        return (self.result < lower) | (self.result > upper)


def simulated_line(seed: int) -> Line:
    """Three drifting tools, two products and six sensors. Of four excursions, the sensors show two and miss two."""
    rng = np.random.default_rng(seed)
    per_night = 80
    before = 320
    units = before + 10 * per_night
    lot = np.arange(units) // 8
    tool = rng.integers(3, size=lot[-1] + 1)[lot]
    product = rng.integers(2, size=lot[-1] + 1)[lot]
    causes = rng.normal(size=(units, 2))
    unseen = rng.normal(0, 0.015, (units, 3)).cumsum(axis=0)[np.arange(units), tool]
    for shifted in (causes[:, 0], causes[:, 0], unseen, unseen):
        start = rng.integers(before, units - per_night)
        during = (np.arange(units) >= start) & (np.arange(units) < start + rng.integers(60, 160))
        shifted[during & (tool == rng.integers(3))] += rng.choice([-1, 1]) * rng.uniform(2, 3)
    sensors = causes @ rng.normal(size=(2, 6)) + rng.normal(0, 0.5, (units, 6))
    result = 50 + 20 * product + causes @ [0.8, 0.4] + unseen + rng.normal(0, 0.35, units)
    labels = {
        "at": pd.Timestamp(FIRST_DAY, tz="UTC") + pd.to_timedelta(np.arange(units) * 18, unit="min"),
        "product": np.array(["A", "B"])[product],
        "tool": np.array(["T1", "T2", "T3"])[tool],
    }
    specs = {"A": (47.5, 52.5), "B": (67.5, 72.5)}
    return Line(pd.DataFrame(labels), pd.DataFrame(sensors).add_prefix("sensor_"), result, specs, per_night, before)


def polisher_line(folder: Path) -> Line:
    """Each sensor's mean over a wafer's trace. A product is a stage on one route through the chambers.

    The data has no spec, so each product gets the central 95% of its rates. Four rates over 4,000 are left out.
    """
    key = ["WAFER_ID", "STAGE"]
    with tarfile.open(folder / "traces.tar.xz") as packed:
        files = [pd.read_csv(packed.extractfile(member)) for member in packed if member.name.endswith(".csv")]
    traces = pd.concat([rows for rows in files if len(rows)]).groupby(key)
    rates = pd.concat(map(pd.read_csv, sorted(folder.glob("*-removalrate.csv")))).set_index(key)
    wafers = traces.mean().assign(TIMESTAMP=traces["TIMESTAMP"].min()).join(rates, how="inner")
    wafers = wafers[wafers["AVG_REMOVAL_RATE"] < 4000].sort_values("TIMESTAMP").reset_index()
    route = pd.Series(np.where(wafers["CHAMBER"] < 3.5, "123", "456"))
    at = pd.to_datetime(wafers["TIMESTAMP"], unit="s", utc=True)
    labels = pd.DataFrame({"at": at, "product": wafers["STAGE"] + route, "tool": route})
    result = wafers["AVG_REMOVAL_RATE"]
    specs = {name: tuple(own.quantile([0.025, 0.975])) for name, own in result.groupby(labels["product"])}
    sensors = wafers.loc[:, "USAGE_OF_BACKING_FILM":"EDGE_AIR_BAG_PRESSURE"]
    return Line(labels, sensors, result.to_numpy(), specs, per_night=200, before=len(wafers) - 10 * 200)


def config_of(line: Line) -> Config:
    specs = ", ".join(f"{product} = [{lower}, {upper}]" for product, (lower, upper) in line.specs.items())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bbgc.toml"
        path.write_text(CONFIG.format(specs=specs))
        return load_config(path)


def window_of(line: Line, measured: np.ndarray, today: range, day: dt.date) -> Window:
    """Every unit up to the end of the day, with the results of the measured ones."""
    labels = line.labels[: today.stop]
    unit = pd.Series(labels.index.astype(str), name="unit")
    rows = StepRows(
        unit=unit,
        keys=unit.to_frame(),
        time=labels["at"],
        lot=None,
        groups=labels[["product", "tool"]],
        values=pd.DataFrame({"result": np.where(measured, line.result, np.nan)[: today.stop]}),
        flags=pd.DataFrame(columns=FLAG_COLUMNS).astype({"row": int}),
        first_reading={"result": labels["at"][0]},
    )
    is_today = np.arange(today.stop) >= today.start
    return Window(day, rows, is_today, np.where(is_today, str(day), None), line.sensors[: today.stop])


def estimate_and_rank(config: Config, window: Window) -> tuple[np.ndarray, list[int]]:
    """The day's estimates, and its rows of quality.units_to_measure in their order, both as a run makes them."""
    task = FitTask.of_step(config, "line", window)
    estimates = fit_window(task).estimates()
    rows = imputed_rows(window, estimates.value), uncertainty_rows(task, estimates)
    audit = audit_results(rules_for(config, "line"), window, *rows)
    return estimates.value[:, 0], [int(risky.unit) for risky in ranked(audit.risky)]


def choose(today: range, ranking: list[int], ranked_share: float, phase: float) -> list[int]:
    """The top of the ranking, and evenly spaced units for the rest of the budget, or where the ranking runs out."""
    budget = len(today) // ONE_IN
    chosen = ranking[: round(ranked_share * budget)]
    others = [unit for unit in today if unit not in chosen]
    routine = budget - len(chosen)
    return chosen + [others[int((turn + phase) * len(others) / routine)] for turn in range(routine)]


def follow(line: Line, ranked_share: float, phase: float) -> dict[str, float]:
    """Follows one policy over all nights. `phase`, from 0 to 1, is where the counting of every n-th unit starts."""
    config = config_of(line)
    units = len(line.result)
    measured = np.zeros(units, bool)
    measured[int(phase * ONE_IN) : line.before : ONE_IN] = True
    estimates = np.full(units, np.nan)
    for night, start in enumerate(range(line.before, units, line.per_night)):
        today = range(start, start + line.per_night)
        window = window_of(line, measured, today, FIRST_DAY + dt.timedelta(days=night))
        estimates[today], ranking = estimate_and_rank(config, window)
        measured[choose(today, ranking, ranked_share, phase)] = True
    is_bad = line.out_of_spec[line.before :]
    errors = (estimates - line.result)[line.before + line.per_night :]
    return {
        "measured": measured[line.before :].sum(),
        "out of spec": is_bad.sum(),
        "caught": (is_bad & measured[line.before :]).sum(),
        "not estimated": np.isnan(errors).sum(),
        "rmse": np.sqrt(np.nanmean(errors**2)),
    }


def compare(name: str, lines: list[Line]) -> None:
    """Prints each policy's totals. Its error is over that of every n-th unit in the same repeat."""
    runs = {
        policy: pd.DataFrame([follow(line, share, (at + 0.5) / len(lines)) for at, line in enumerate(lines)])
        for policy, share in POLICIES.items()
    }
    table = {}
    for policy, own in runs.items():
        ratio = own["rmse"] / runs["every n-th"]["rmse"]
        table[policy] = own.drop(columns="rmse").sum().to_dict() | {
            "rmse": f"{own['rmse'].mean():.3f}",
            "over every n-th": f"{ratio.mean():.2f} ({ratio.min():.2f} to {ratio.max():.2f})",
        }
    print(f"\n{name}, {len(lines)} repeats", pd.DataFrame(table).T.to_string(), sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("lines", nargs="*", default=["simulated", "polisher"])
    parser.add_argument("--repeats", type=int, help="default: 8 simulated fabs, and the polisher 3 times")
    parser.add_argument("--data", type=Path, default=os.environ.get("BBGC_TEST_DATA"))
    options = parser.parse_args()
    if set(options.lines) - {"simulated", "polisher"}:
        parser.error("choose from simulated and polisher")
    if "polisher" in options.lines and options.data is None:
        parser.error("name the data's folder with --data or $BBGC_TEST_DATA")
    if "simulated" in options.lines:
        compare("simulated", [simulated_line(seed) for seed in range(options.repeats or 8)])
    if "polisher" in options.lines:
        compare("polisher", [polisher_line(options.data / "phm2016_cmp")] * (options.repeats or 3))
    print(f"\n{time.process_time():.0f} s of CPU.")


if __name__ == "__main__":
    main()

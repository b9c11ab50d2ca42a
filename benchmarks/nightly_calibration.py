"""Whether intervals, `p_out_of_spec` and Ppk mean what they say, on simulated fabs run night by night.

Run: python benchmarks/nightly_calibration.py [--fabs N] [--days N]

Each night the day's files arrive and that day alone is computed, so every estimate is scored as it first stood.
Metrology is three days late, and in every other fab so is inspection. Specs are added to sensors, counts and grades.
The wafers of a lot err together, so with few fabs the shares are noisy.
"""

import argparse
import tempfile
from pathlib import Path

import loky
import numpy as np
import pandas as pd

from fabdata.config import Config, load_config
from fabdata.measured.inputs import load_inputs
from fabdata.planning.remembered import plan_step
from fabdata.simulation import SimulatedFab, simulate_fab
from fabdata.sql import Connection, quote
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.step_rows import read_rows
from fabfit.plant_run import StepWork, compute_steps
from quality_checks.specs import spec_limits

EXTRA = """spec = [-inf, 1.5]  # scratch_grade
[steps.inspection.variables.defect_count]
spec = [-inf, 15.5]
[steps.cd.variables.cd_depth]
spec.product = { logic = [302, 318], memory = [412, 428], analog = [242, 258] }
[steps.etch.variables.etch_cf4_flow]
spec = [58.5, 61.5]
[steps.deposition.variables.dep_rate_mean]
spec = [7.75, 8.25]
[compute]
workers = 1
"""
EDGES = [0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]


def run_nights(fab: SimulatedFab, folder: Path, delay: int) -> Config:
    config = load_config(fab.write_config(folder, extra=EXTRA))
    warehouse = Warehouse.of(config)
    for night, day in enumerate(fab.days):
        fab.write_files(folder, [day], ["deposition", "bath", "etch", "metrology"])
        fab.write_files(folder, fab.days[: max(night + 1 - delay, 0)][-1:], ["inspection"])
        load_inputs(config, warehouse)
        for step in config.step_order:
            with warehouse.read() as con:
                plan = plan_step(con, config, step)
            list(compute_steps(config, warehouse, [StepWork(plan, [str(day)])]))
    return config


def truly_outside(con: Connection, config: Config, fab: SimulatedFab, step: str) -> pd.DataFrame:
    """Like the step's truth: whether each value is out of its spec."""
    rows = read_rows(con, config, step)
    truth = fab.truth[step].loc[pd.MultiIndex.from_frame(rows.keys)]
    outside = {}
    for name, values in truth.items():
        limits = spec_limits(config.steps[step].variable(name).spec, rows)
        outside[name] = (values < limits.lower) | (values > limits.upper)
    return pd.DataFrame(outside)


def score_fab(seed: int, days: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Estimates beside their true values; daily and weekly Ppk beside that of the true values; verdicts."""
    fab = simulate_fab(days, seed=seed)
    delay = 3 * (seed % 2)
    with tempfile.TemporaryDirectory() as folder:
        config = run_nights(fab, Path(folder), delay)
        with Warehouse.of(config).read() as con:
            query = "SELECT *, ? AS step FROM uncertainty.{} WHERE status = 'imputed'"
            cells = pd.concat(con.execute(query.format(quote(step)), [step]).df() for step in fab.truth)
            ppk = con.execute("FROM quality.ppk WHERE period IN ('day', 'week')").df()
            verdicts = con.execute("FROM quality.verdicts").df()
            outside = pd.concat([truly_outside(con, config, fab, step) for step in fab.truth], axis=1)
    truth = pd.concat(fab.truth.values(), axis=1)
    rows = truth.index.get_indexer(list(zip(cells["lot"], cells["wafer"], strict=True)))
    columns = truth.columns.get_indexer(cells["variable"])
    cells["actual"] = truth.to_numpy()[rows, columns]
    cells["out"] = outside.loc[truth.index, truth.columns].to_numpy(bool)[rows, columns]

    day = pd.to_datetime(np.repeat(fab.days, len(truth) // days))
    product = fab.exports["etch"]["product"].to_numpy()
    actual = []
    for row in ppk.itertuples():
        # A product has no estimates in the days before its first reading.
        end = row.period_start + pd.Timedelta(days=1 if row.period == "day" else 7)
        has_label = product == row.label.removeprefix("product ") if pd.notna(row.label) else True
        values = truth[row.variable][(day < end) & has_label].tail(row.units)
        actual.append(min(row.spec_upper - values.mean(), values.mean() - row.spec_lower) / (3 * values.std()))
    late_steps = ["cd", "inspection"] if delay else ["cd"]
    return tuple(
        table.assign(metrology=np.where(table["step"].isin(late_steps), "late", "same day"))
        for table in (cells, ppk.assign(actual=actual), verdicts)
    )


def print_coverage(cells: pd.DataFrame) -> None:
    """An interval of whole numbers includes its ends, so it holds more than its level."""
    whole = cells["step"] == "inspection"
    cells = cells.assign(inside=cells["actual"].between(cells["lower"], cells["upper"]))
    print("Inside the 90% interval")
    print(cells.groupby(["metrology", "step"])["inside"].agg(cells="size", share="mean").round(3).to_string())
    print(f"continuous {cells['inside'][~whole].mean():.3f}, all {cells['inside'].mean():.3f}")


def print_reliability(cells: pd.DataFrame) -> None:
    bins = pd.cut(cells["p_out_of_spec"], EDGES, include_lowest=True)
    table = cells.groupby(bins, observed=True).agg(
        cells=("out", "size"), p=("p_out_of_spec", "mean"), out=("out", "mean")
    )
    print("\nOut of spec, by the probability given", table.round(3).to_string(), sep="\n")
    print(f"largest difference {(table['p'] - table['out']).abs().max():.3f}")


def print_ppk(ppk: pd.DataFrame) -> None:
    ppk = ppk.assign(inside=ppk["actual"].between(ppk["lower"], ppk["upper"]), bias=ppk["ppk"] - ppk["actual"])
    table = ppk.groupby(["metrology", "period"]).agg(
        n=("inside", "size"), inside=("inside", "mean"), bias=("bias", "mean")
    )
    print("\nPpk against that of the true values", table.round(3).to_string(), sep="\n")


def print_alarms(verdicts: pd.DataFrame) -> None:
    """Nothing is wrong with inspection: its wafers are sampled at random, and its gauges never fail."""
    clean = verdicts[(verdicts["step"] == "inspection") & (verdicts["metrology"] == "same day")]
    failed = clean[~clean["passed"]]
    nights = len(clean) // clean["check_name"].nunique()
    alarmed = len(failed.drop_duplicates(["fab", "step", "partition"]))
    print(
        f"\nClean step-nights on which any check failed: {alarmed} of {nights}",
        failed["check_name"].value_counts().to_dict(),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fabs", type=int, default=32)
    parser.add_argument("--days", type=int, default=14)
    options = parser.parse_args()
    fabs = loky.get_reusable_executor().map(score_fab, range(1, options.fabs + 1), [options.days] * options.fabs)
    cells, ppk, verdicts = (
        pd.concat(tables, keys=range(options.fabs), names=["fab", None]).reset_index("fab").reset_index(drop=True)
        for tables in zip(*fabs, strict=True)
    )
    print_coverage(cells)
    print_reliability(cells)
    print_ppk(ppk)
    print_alarms(verdicts)


if __name__ == "__main__":
    main()

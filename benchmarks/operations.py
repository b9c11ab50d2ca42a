"""What the pipeline costs around its fits: a backfill, a night's run, and a run with nothing to do.

Run: python benchmarks/operations.py [--days N] [--repeats N]

Each `bbgc run` is the installed command, timed from start to exit, on the demo fab. The backfill begins with nothing
but CSV files. Its baseline, the bare fits, are the same calls of `bbgc_core.impute` on as many processes, with their
rows already in memory and their imports done. To save time only one day in `--every` is fitted bare, and scaled up.
A year takes about a quarter of an hour on two cores; with --days 60, fixed costs weigh more.
"""

import argparse
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import wait
from pathlib import Path
from typing import NamedTuple

import loky

from fabdata.config import load_config
from fabdata.planning.layout import lay_out
from fabdata.planning.windows import read_windows
from fabdata.simulation import SimulatedFab, simulate_fab
from fabdata.warehouse.connections import Warehouse
from fabfit.fit import FitTask, fit_window

BBGC = Path(sys.executable).with_name("bbgc")
MONTH = 30


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float


def timed(*command: object) -> Cost:
    def cpu() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    began = time.perf_counter()
    used = cpu()
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
    return Cost(time.perf_counter() - began, cpu() - used)


def run(folder: Path) -> Cost:
    return timed(BBGC, "run", "--config", folder / "bbgc.toml")


def backfill(fab: SimulatedFab, folder: Path, days: int) -> Cost:
    fab.write_config(folder)
    fab.write_files(folder, fab.days[:days])
    return run(folder)


def night(fab: SimulatedFab, folder: Path, day: int) -> Cost:
    fab.write_files(folder, [fab.days[day]])
    return run(folder)


def bare_fit(task: FitTask) -> float:
    """The estimates, their intervals and their held-out scores. Returns the CPU time that they took."""
    began = time.process_time()
    fit_window(task).estimates()
    return time.process_time() - began


def bare_fits(folder: Path, every: int) -> tuple[int, Cost]:
    config = load_config(folder / "bbgc.toml")
    with Warehouse.of(config).read() as con:
        layouts = [lay_out(con, config, step) for step in config.step_order]
        fits = [
            FitTask.of_step(config, layout.step, window)
            for layout in layouts
            for window in read_windows(con, config, layout, list(layout.fits)[every // 2 :: every])
        ]
    with loky.ProcessPoolExecutor(loky.cpu_count()) as pool:
        wait([pool.submit(bare_fit, fits[-1]) for _ in range(4 * loky.cpu_count())])
        began = time.perf_counter()
        cpu_seconds = sum(pool.map(bare_fit, fits))
        seconds = time.perf_counter() - began
    count = sum(len(layout.fits) for layout in layouts)
    return count, Cost(seconds * count / len(fits), cpu_seconds * count / len(fits))


def compare(what: str, costs: list[Cost], baseline: str, baselines: list[Cost], target: float) -> None:
    ours, theirs = (Cost(*map(statistics.median, zip(*side, strict=True))) for side in (costs, baselines))
    print(
        f"{what}: {ours.seconds:.2f} s; {baseline}: {theirs.seconds:.2f} s; ratio {ours.seconds / theirs.seconds:.2f} "
        f"(target {target}; in CPU time {ours.cpu_seconds / theirs.cpu_seconds:.2f})",
        flush=True,
    )


def megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=365, help="the length of the long history")
    parser.add_argument("--repeats", type=int, default=5, help="nights and idle runs, of which the median counts")
    parser.add_argument("--every", type=int, default=5, help="1 to fit every day bare")
    options = parser.parse_args()
    days = options.days
    repeats = options.repeats
    fab = simulate_fab(max(days, MONTH) + repeats)
    print(f"{loky.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as scratch:
        long = Path(scratch, "long")
        short = Path(scratch, "short")
        backfill(fab, short, MONTH)  # First, so that it also fills Numba's cache.
        whole = backfill(fab, long, days)
        count, bare = bare_fits(long, options.every)
        compare(f"Backfill of {days} days", [whole], f"its {count:,} bare fits", [bare], 1.25)
        size = (long / "fab.duckdb").stat().st_size / 1e6
        history = megabytes(long / ".bbgc")

        nights = [(night(fab, long, days + n), night(fab, short, MONTH + n)) for n in range(repeats)]
        after_long, after_short = map(list, zip(*nights, strict=True))
        compare(f"A night after {days} days", after_long, f"after {MONTH}", after_short, 1.5)

        idle = [(run(long), timed(sys.executable, "-c", "import dagster")) for _ in range(repeats)]
        runs, imports = map(list, zip(*idle, strict=True))
        compare(f"Nothing to do after {days} days", runs, "import dagster", imports, 3)

        growth = (megabytes(long / ".bbgc") - history) / repeats
        print(
            f"Warehouse after the backfill: {size:.0f} MB. Dagster's history: {history:.0f} MB, +{growth:.1f} a night."
        )


if __name__ == "__main__":
    main()

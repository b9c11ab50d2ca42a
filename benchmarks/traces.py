"""How long traces take to load, in how much memory and room: `python benchmarks/traces.py [--samples N]`.

1. Daily files of one tool, beside DuckDB's own `read_csv` and GROUP BY. A wafer is in the tool at each midnight.
2. The last day added to all the others, beside the second day added to the first.
3. The same days as in 1, in one file.

A sample is one sensor's reading. Each measurement is a fresh process, timed after its imports.
"""

import argparse
import multiprocessing
import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import duckdb

from fabdata.config import load_config
from fabdata.measured.inputs import load_inputs
from fabdata.warehouse.connections import Warehouse

SENSORS = [f"sensor_{number}" for number in range(10)]
ROWS_A_DAY = 4 * 86_400
ROWS_A_WAFER = 700
CONFIG = """\
[sources.tool]
files = "in/*.csv"
layout = "trace"
unit = "wafer"
time = "time"
phase = "step"
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    gigabytes: float

    def over(self, other: "Cost") -> str:
        return (
            f"{self.seconds:.2f} s against {other.seconds:.2f} s, {self.seconds / other.seconds:.1f} times; "
            f"CPU {self.cpu_seconds / other.cpu_seconds:.1f} times; {self.gigabytes:.2f} GB"
        )


def write_days(folder: Path, rows: int) -> None:
    readings = ", ".join(f"round(100 + hash(n, '{name}') % 100000 / 1e4, 4) AS {name}" for name in SENSORS)
    with duckdb.connect() as con:
        con.execute("SET enable_progress_bar = false")
        for day, first in enumerate(range(0, rows, ROWS_A_DAY)):
            con.sql(
                f"""SELECT 'W' || n // {ROWS_A_WAFER} AS wafer, n % {ROWS_A_WAFER} // 175 AS step,
                    TIMESTAMP '2026-01-01' + to_milliseconds(250 * n) AS time, {readings}
                FROM range({first}, {min(first + ROWS_A_DAY, rows)}) AS numbers(n)"""
            ).write_csv(str(folder / f"{day:03d}.csv"))


def join_files(files: list[Path], target: Path) -> None:
    with target.open("wb") as joined:
        for number, path in enumerate(files):
            with path.open("rb") as file:
                if number:
                    file.readline()
                shutil.copyfileobj(file, joined)


def group_by(plant: Path) -> None:
    statistics = ", ".join(f"{kind}({name})" for name in SENSORS for kind in ("avg", "stddev", "min", "max"))
    with duckdb.connect() as con:
        con.execute("SET enable_progress_bar = false")
        query = f"SELECT wafer, step, min(time), max(time), {statistics} FROM read_csv(?) GROUP BY ALL"
        con.execute(f"CREATE TABLE summaries AS {query}", [str(plant / "in/*.csv")])


def load(plant: Path) -> None:
    config = load_config(plant / "bbgc.toml")
    report = load_inputs(config, Warehouse.of(config))
    if report.loaded.refused or not report.loaded.files:
        raise RuntimeError(report.lines())


def timed(work: Callable[[Path], None], plant: Path) -> Cost:
    start = time.perf_counter()
    cpu_start = time.process_time()
    work(plant)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - start, time.process_time() - cpu_start, peak / 1e9)


def measure(work: Callable[[Path], None], plant: Path) -> Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(timed, work, plant).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=50_000_000)
    days = max(2, -(-parser.parse_args().samples // (len(SENSORS) * ROWS_A_DAY)))
    with tempfile.TemporaryDirectory() as scratch:
        old = Path(scratch, "old")
        young = Path(scratch, "young")
        single = Path(scratch, "single")
        for plant in (old, young, single):
            (plant / "in").mkdir(parents=True)
            (plant / "bbgc.toml").write_text(CONFIG)
        write_days(old / "in", (days + 1) * ROWS_A_DAY)
        *history, last_night = sorted((old / "in").iterdir())
        held_back = last_night.rename(Path(scratch, last_night.name))

        print(f"{days * ROWS_A_DAY * len(SENSORS):,} samples in {days} files")
        print("Load, over DuckDB's GROUP BY:", measure(load, old).over(measure(group_by, old)))
        share = (old / "fab.duckdb").stat().st_size / sum(file.stat().st_size for file in history)
        print(f"The warehouse is {share:.0%} of the files' size")

        for file in history[:2]:
            shutil.copy(file, young / "in")
            second_night = measure(load, young)
        held_back.rename(last_night)
        print(f"Night {days + 1}, over night 2:", measure(load, old).over(second_night))

        join_files(history, single / "in/all.csv")
        print("One file, over DuckDB's GROUP BY:", measure(load, single).over(measure(group_by, single)))


if __name__ == "__main__":
    main()

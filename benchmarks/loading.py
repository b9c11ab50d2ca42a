"""How long loading takes, and how much memory: `python benchmarks/loading.py [--rows N]`.

1. One long CSV, beside DuckDB's own `read_csv` into a table of a database file.
2. One day's file added to a year of them, beside the same file loaded into a warehouse that holds one day.

Each measurement is a fresh process, timed after its imports, and the median of the repeats is shown.
"""

import argparse
import multiprocessing
import resource
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import duckdb

from fabdata.config import load_config
from fabdata.loading import load_sources
from fabdata.measured import build_measured
from fabdata.warehouse.connections import Warehouse

PARAMETERS = 40
DAYS = 366
CONFIG = """\
[sources.metrology]
files = "in/*.csv"
layout = "long"
unit = ["lot", "wafer"]
lot = "lot"
time = "measured_at"
variable = "parameter"
value = "result"
"""


def write_files(folder: Path, rows: int) -> None:
    """The same readings as `whole.csv`, and as a file a day."""
    wafers = rows // PARAMETERS
    with duckdb.connect() as con:
        con.execute(
            f"""SET enable_progress_bar = false;
            CREATE TABLE readings AS SELECT
                printf('L%06d', wafer // 25) AS lot,
                printf('%02d', wafer % 25 + 1) AS wafer,
                TIMESTAMP '2024-01-01' + to_seconds(wafer * {DAYS * 86_400} // {wafers}) AS measured_at,
                printf('cd_site_%02d', n % {PARAMETERS}) AS parameter,
                round(40 + (hash(n) % 100000) / 1e4, 4) AS result
            FROM (SELECT n, n // {PARAMETERS} AS wafer FROM range({rows}) AS numbers(n))"""
        )
        con.table("readings").write_csv(str(folder / "whole.csv"))
        (folder / "days").mkdir()
        for day in range(DAYS):
            of_day = con.sql(f"FROM readings WHERE measured_at::DATE = DATE '2024-01-01' + {day}")
            of_day.write_csv(str(folder / "days" / f"{day:03d}.csv"))


def read_csv(file: Path) -> dict[str, float]:
    start = time.perf_counter()
    with duckdb.connect(file.with_suffix(".duckdb")) as con:
        con.execute("SET enable_progress_bar = false")
        con.execute("CREATE TABLE readings AS FROM read_csv(?)", [str(file)])
    seconds = time.perf_counter() - start
    file.with_suffix(".duckdb").unlink()
    return {"all": seconds, "GB": peak_gigabytes()}


def load(plant: Path) -> dict[str, float]:
    config = load_config(plant / "bbgc.toml")
    warehouse = Warehouse.of(config)
    start = time.perf_counter()
    report = load_sources(config, warehouse)
    raw = time.perf_counter() - start
    build_measured(config, warehouse)
    seconds = time.perf_counter() - start
    if report.refused or not report.files:
        raise RuntimeError(report.lines())
    return {"raw": raw, "all": seconds, "GB": peak_gigabytes()}


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def apart(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def deliver(plant: Path, files: list[Path]) -> Path:
    (plant / "in").mkdir(parents=True, exist_ok=True)
    (plant / "bbgc.toml").write_text(CONFIG)
    for file in files:
        (plant / "in" / file.name).symlink_to(file)
    return plant


def medians(runs: list[dict[str, float]]) -> dict[str, float]:
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def one_big_file(folder: Path, repeats: int) -> None:
    theirs = []
    ours = []
    for _ in range(repeats):
        theirs.append(apart(read_csv, folder / "whole.csv"))
        ours.append(apart(load, deliver(folder / "plant", [folder / "whole.csv"])))
        shutil.rmtree(folder / "plant")
    base = medians(theirs)
    found = medians(ours)
    print(f"  read_csv into a table   {base['all']:6.2f} s  {base['GB']:.2f} GB")
    print(f"  file to raw             {found['raw']:6.2f} s  {found['raw'] / base['all']:.2f} times")
    print(
        f"  file to measured        {found['all']:6.2f} s  {found['all'] / base['all']:.2f} times  {found['GB']:.2f} GB"
    )


def one_more_day(folder: Path, repeats: int) -> None:
    days = sorted((folder / "days").iterdir())
    year = apart(load, deliver(folder / "year", days[:-repeats]))
    apart(load, deliver(folder / "day", days[:1]))
    runs = [[apart(load, deliver(folder / name, [day])) for name in ("day", "year")] for day in days[-repeats:]]
    base, found = (medians(list(each)) for each in zip(*runs, strict=True))
    print(f"  {len(days) - repeats} files at once       {year['all']:6.2f} s  {year['GB']:.2f} GB")
    print(f"  one more, after a day   {base['all']:6.2f} s")
    print(f"  one more, after a year  {found['all']:6.2f} s  {found['all'] / base['all']:.2f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        apart(write_files, folder, options.rows)
        print(f"{options.rows:,} rows in one file of {(folder / 'whole.csv').stat().st_size / 1e6:.0f} MB")
        one_big_file(folder, options.repeats)
        print("The same rows in a file a day")
        one_more_day(folder, options.repeats)


if __name__ == "__main__":
    main()

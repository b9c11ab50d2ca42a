"""A night of a whole fab: 200 process steps and 20 of sampled metrology, 4,000 wafers a day, after 30 days.

Run: python benchmarks/whole_fab.py FOLDER [--steps N] [--wafers N] [--days N] [--every N]

The first run for a number of steps writes the history into FOLDER, and keeps it: for 200 steps that takes 15 GB.
The files are really loaded, but the results of the earlier days are stand-ins (see route_history.py). Each further run
adds a night. Run it with --steps 20 and then with 200, and it compares the two.

The night is the installed `bbgc run`, from start to exit. Its baseline, the bare fits, are the same calls of
`bbgc_core.impute` on as many processes, with their rows in memory and their imports done.
"""

import argparse
import json
import statistics
import subprocess
import sys
import time
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import loky
import psutil
from operations import BBGC, bare_fit
from route import Route
from route_history import stand_in_for_history

from fabdata.config import Config, load_config
from fabdata.measured.inputs import load_inputs
from fabdata.planning.layout import lay_out
from fabdata.planning.remembered import plan_steps
from fabdata.planning.windows import read_windows
from fabdata.warehouse.connections import Warehouse
from fabfit.fit import FitTask

_REPEATS = 3
_LOAD_DEFINITIONS = """
import sys
from pipelines import plant_definitions
plant_definitions(sys.argv[1]).get_repository_def().load_all_definitions()
"""


@dataclass
class NightCost:
    seconds: float = 0.0
    seconds_before_fits: float = 0.0
    """Until the first worker starts: imports, loading and planning."""
    writer_cpu_seconds: float = 0.0
    """From then on, of the process that was started."""
    workers_cpu_seconds: float = 0.0
    gigabytes: float = 0.0
    """The most that it and its workers had resident together. Shared libraries count for each."""


def watched(*command: object) -> NightCost:
    cost = NightCost()
    began = time.perf_counter()
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    workers: dict[int, float] = {}
    cpu_before_fits = 0.0
    while process.poll() is None:
        with suppress(psutil.Error):
            children = process.children()
            cost.gigabytes = max(cost.gigabytes, sum(each.memory_info().rss for each in (process, *children)) / 1e9)
            workers |= {each.pid: _cpu_seconds(each) for each in children if "loky" in " ".join(each.cmdline())}
            if not workers:
                cost.seconds_before_fits = time.perf_counter() - began
                cpu_before_fits = _cpu_seconds(process)
            cost.writer_cpu_seconds = _cpu_seconds(process) - cpu_before_fits
        time.sleep(0.25)
    if process.returncode:
        raise SystemExit(f"{command} ended with {process.returncode}")
    cost.seconds = time.perf_counter() - began
    cost.workers_cpu_seconds = sum(workers.values())
    return cost


def _cpu_seconds(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def median_seconds(*command: object) -> float:
    def once() -> float:
        began = time.perf_counter()
        subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began

    return statistics.median(once() for _ in range(_REPEATS))


def write_history(route: Route, folder: Path, days: int) -> None:
    began = time.perf_counter()
    config = load_config(route.write_config(folder))
    for day in range(days):
        route.write_day(folder, day)
    written = time.perf_counter()
    load_inputs(config, Warehouse.of(config))
    print(f"Wrote {days} days in {written - began:.0f} s, and loaded them in {time.perf_counter() - written:.0f} s")
    stand_in_for_history(route, config)


def last_fits(config: Config, steps: list[str]) -> list[FitTask]:
    tasks = []
    with Warehouse.of(config).read() as con:
        for step, plan in plan_steps(con, config, steps).items():
            day = max(plan.units_by_day)
            (window,) = read_windows(con, config, lay_out(con, config, step, day), [day])
            tasks.append(FitTask.of_step(config, step, window))
    return tasks


def bare_seconds(route: Route, config: Config, every: int) -> float:
    """Of the last day. One step in `every` of each kind is fitted, and stands for the others."""
    process_steps = [step for step in config.steps if step not in route.metrology]
    workers = loky.cpu_count()
    seconds = 0.0
    with loky.ProcessPoolExecutor(workers) as pool:
        for steps in (process_steps, list(route.metrology)):
            tasks = last_fits(config, steps[::every] if len(steps) >= 2 * every * workers else steps)
            wait([pool.submit(bare_fit, tasks[0]) for _ in range(workers)])
            began = time.perf_counter()
            list(pool.map(bare_fit, tasks))
            seconds += (time.perf_counter() - began) * len(steps) / len(tasks)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--steps", type=int, default=200, help="process steps; there is a tenth as many of metrology")
    parser.add_argument("--wafers", type=int, default=4000, help="a day")
    parser.add_argument("--days", type=int, default=29, help="of history, before one real night that is not timed")
    parser.add_argument("--every", type=int, default=5, help="1 to fit every step bare")
    parser.add_argument("--only-history", action="store_true", help="write the history, and time nothing")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    route = Route(options.steps, options.wafers)
    folder = options.folder / f"{options.steps}-steps"
    if not folder.exists():
        write_history(route, folder, options.days)
    if options.only_history:
        return
    config = load_config(folder / "bbgc.toml")
    run = (BBGC, "run", "--config", config.path)
    days = len(list((folder / "incoming" / next(iter(config.steps))).iterdir()))
    if not Warehouse.of(config).snapshot_dir.exists():
        route.write_day(folder, days)
        watched(*run)  # Not timed, as it also writes the snapshot of all the history.
        days += 1
    print(f"{len(config.steps)} steps, {options.wafers:,} wafers a day, {days} days before, {loky.cpu_count()} cores")

    route.write_day(folder, days)
    night = watched(*run)
    print(f"A night: {night.seconds:.0f} s and {night.gigabytes:.1f} GB (targets 600 s and 4 GB)")
    bare = bare_seconds(route, config, options.every)
    print(f"Its bare fits: {bare:.0f} s; ratio {night.seconds / bare:.2f} (target 1.3)")
    print(
        f"Before the first fit: {night.seconds_before_fits:.0f} s. Then {night.workers_cpu_seconds:.0f} s of CPU in "
        f"the workers and {night.writer_cpu_seconds:.0f} s in the writer, "
        f"which so keeps {night.workers_cpu_seconds / night.writer_cpu_seconds:.1f} workers busy"
    )

    imported = median_seconds(sys.executable, "-c", "import dagster")
    for what, command in (
        ("Nothing to do", run),
        ("Definitions", (sys.executable, "-c", _LOAD_DEFINITIONS, config.path)),
    ):
        seconds = median_seconds(*command)
        print(f"{what}: {seconds:.1f} s; import dagster: {imported:.2f} s; ratio {seconds / imported:.1f} (target 5)")

    (folder / "night.json").write_text(json.dumps(night.seconds))
    tenth = options.folder / f"{options.steps // 10}-steps" / "night.json"
    if tenth.exists():
        print(f"Against a tenth of the steps: ratio {night.seconds / json.loads(tenth.read_text()):.1f} (target 11)")


if __name__ == "__main__":
    main()

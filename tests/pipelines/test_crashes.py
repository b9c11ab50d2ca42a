"""Kills, overlapping runs and full disks. Set BBGC_SOAK=1 for 50 kills and 8 runs at once."""

import multiprocessing
import random
import resource
import shutil
import signal
import time

import psutil
import pytest

from assets.runs import UNFINISHED
from fabfit import plant_run
from pipelines.instance import open_instance
from tests.plant import SOAK, Plant, call_bbgc, day, outcome_of, tool_rows, wait_until

pytestmark = pytest.mark.soak

DAYS = range(4)


@pytest.fixture(scope="module")
def forks():
    """Starts processes that have done their imports, so that a kill or an overlap falls on the work itself."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["tests.plant", "pipelines.launch", "fabfit.plant_run", "great_expectations", "numba", "scipy.stats"]
    )
    return context


@pytest.fixture
def plant(dagster_plant):
    return dagster_plant


def run_in_fork(path, arguments=(), largest_file=None):
    plant_run._SECONDS_BETWEEN_WRITES = 0  # A transaction for each partition, so that many kills fall inside one.
    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    return call_bbgc("run", "--config", path, *arguments)


def deliver(plant, version):
    """The two versions differ in every partition."""
    plant.configure(metrology=True).deliver(*DAYS)
    for number in DAYS:
        plant.write(f"tools_{number}", tool_rows(number).assign(flow=tool_rows(number)["flow"] + version))
    return plant


def partitions(plant):
    """{(step, partition): its fingerprint and all its rows}, with whatever any of the tables has of it."""
    found = {}
    if plant.column("SELECT 1 FROM duckdb_tables() WHERE schema_name = 'models'"):
        for step, key, fingerprint in plant.query("SELECT step, partition, fingerprint FROM models.partitions"):
            found.setdefault((step, key), []).append(fingerprint)
        for row in plant.table("quality.verdicts"):
            found.setdefault((row["step"], row["partition"]), []).append(row)
    for schema in ("imputed", "uncertainty"):
        for step in plant.column(f"SELECT table_name FROM duckdb_tables() WHERE schema_name = '{schema}'"):
            for row in plant.table(f"{schema}.{step}"):
                found.setdefault((step, row["_partition"]), []).append(row)
    return found


@pytest.fixture(scope="module")
def rebuilt(tmp_path_factory):
    plants = [deliver(Plant(tmp_path_factory.mktemp("rebuilt")), version) for version in (0, 1)]
    for plant in plants:
        plant.run()
    return plants


def assert_whole(plant, rebuilt):
    versions = [partitions(other) for other in rebuilt]
    for key, rows in partitions(plant).items():
        assert rows in [version[key] for version in versions], f"{key} is torn or duplicated"


def unfinished_runs(plant):
    with open_instance(plant.warehouse) as instance:
        return [run for run in instance.get_runs() if run.status in UNFINISHED]


def test_kills_at_random_moments_tear_nothing_and_need_no_clean_up(plant, rebuilt, forks):
    def run(version, seconds=None):
        process = forks.Process(target=run_in_fork, args=(deliver(plant, version).path,))
        process.start()
        began = time.monotonic()
        process.join(seconds)
        process.kill()
        process.join()
        return process.exitcode, time.monotonic() - began

    _, whole_run = run(0)
    chance, kills, attempts = random.Random(9), 0, 0
    while kills < (50 if SOAK else 5):
        attempts += 1
        if attempts % 10 == 1:  # Creating the warehouse and Dagster's history can be cut short, too.
            shutil.rmtree(plant.folder)
        code, seconds = run(attempts % 2, chance.uniform(0, whole_run))
        assert code in (0, -signal.SIGKILL)
        kills += code != 0
        if code == 0:  # It ended before its kill, so runs are quicker than the first one was.
            whole_run = seconds
        assert_whole(plant, rebuilt)
        if attempts % 5 == 0:
            plant.run()
            assert plant.everything() == rebuilt[attempts % 2].everything()
    plant.run()
    assert plant.everything() == rebuilt[attempts % 2].everything()
    assert unfinished_runs(plant) == []


def test_overlapping_runs_queue_and_all_succeed(plant, rebuilt, forks):
    choices = [[], ["--force"], ["--from", day(2)], ["--partition", day(1), "--force"]] * (2 if SOAK else 1)
    deliver(plant, 0)
    with forks.Pool(len(choices)) as pool:
        outcomes = pool.starmap(run_in_fork, [(plant.path, arguments) for arguments in choices], chunksize=1)
    assert [outcome.code for outcome in outcomes] == [0] * len(choices), [outcome.output for outcome in outcomes]
    assert plant.everything() == rebuilt[0].everything()
    assert plant.table("history.etch") == []


@pytest.mark.parametrize("room", [1_000, 20_000, 120_000])
def test_a_full_disk_loses_nothing(plant, rebuilt, forks, room):
    """A limit on the size of files stands in for the disk, so that the test needs no right to mount one."""
    deliver(plant, 0).run()
    with forks.Pool(1) as pool:
        outcome = pool.apply(run_in_fork, (deliver(plant, 1).path, (), room))
    assert outcome.code == 1
    assert "Cannot write to the disk" in outcome.output and "Traceback" not in outcome.output
    assert len(partitions(plant)) == 2 * len(DAYS)
    assert_whole(plant, rebuilt)
    plant.run()
    assert plant.everything() == rebuilt[1].everything()


def run_in_background_until_terminated(path):
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # As a script's `&` leaves it.
    assert run_in_fork(path).code == 0
    signal.raise_signal(signal.SIGTERM)


def test_a_background_job_still_heeds_kill_once_dagster_has_run(plant, forks):
    process = forks.Process(target=run_in_background_until_terminated, args=(plant.configure().deliver(0).path,))
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGTERM


def fit_workers(process):
    try:
        return [child for child in psutil.Process(process.pid).children() if "popen_loky" in " ".join(child.cmdline())]
    except psutil.NoSuchProcess:
        return []


def test_a_killed_worker_costs_nothing(plant, rebuilt):
    run = deliver(plant, 0).configure(metrology=True, compute="workers = 2").start("run")
    wait_until(lambda: fit_workers(run))[0].kill()
    outcome = outcome_of(run)
    assert outcome.code == 0, outcome.output
    assert plant.everything() == rebuilt[0].everything()


def test_the_workers_of_a_killed_run_end_too(plant):
    with deliver(plant, 0).configure(metrology=True, compute="workers = 2").start("run") as run:
        workers = wait_until(lambda: fit_workers(run))
        run.kill()
        wait_until(lambda: not any(map(is_alive, workers)))
    assert unfinished_runs(plant) == []


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False

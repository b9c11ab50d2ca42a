"""A real scheduler and two worker processes, on loopback."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.plant import Plant, free_port, wait_until

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.soak

DAYS = range(12)


@pytest.fixture
def plant(dagster_plant):
    return dagster_plant


@pytest.fixture
def cluster(tmp_path):
    """A scheduler, and `add_worker()`."""
    with ExitStack() as stack:

        def start(*arguments):
            private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", "dask", *map(str, arguments), *private]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        port = free_port()
        address = f"tcp://127.0.0.1:{port}"
        scheduler = start("scheduler", "--port", port)
        client = stack.enter_context(distributed.Client(address, timeout=120, set_as_default=False))
        yield SimpleNamespace(
            address=address,
            scheduler=scheduler,
            client=client,
            add_worker=lambda name, *more: start(
                "worker", address, "--nthreads", 1, "--no-nanny", "--name", name, *more
            ),
        )


def test_the_results_are_those_of_a_local_run_though_a_worker_is_killed(plant, cluster, tmp_path):
    workers = {name: cluster.add_worker(name) for name in ("first", "second")}
    local = Plant(tmp_path / "local").configure(metrology=True).deliver(*DAYS)
    local.run()
    cluster.client.wait_for_workers(2, timeout=120)

    def kill_a_busy_worker():
        address = wait_until(lambda: [address for address, fits in cluster.client.processing().items() if fits])[0]
        workers[cluster.client.scheduler_info()["workers"][address]["name"]].kill()

    plant.configure(metrology=True, compute=f'dask = "{cluster.address}"').deliver(*DAYS)
    with ThreadPoolExecutor(1) as saboteur, distributed.get_task_stream(cluster.client) as stream:
        killed = saboteur.submit(kill_a_busy_worker)
        plant.run()
        killed.result()
    assert len(cluster.client.nthreads()) == 1
    assert len({task["key"] for task in stream.data}) == 2 * len(DAYS), "every fit ran on the cluster"
    assert plant.everything() == local.everything()


def test_a_cluster_that_cannot_work_is_named_and_fails_no_partition(plant, cluster):
    plant.configure(compute=f'dask = "{cluster.address}"\nlock_timeout = 2').deliver(0)
    assert f"{cluster.address} has had no workers for 2 s" in plant.run(code=1)

    cluster.add_worker("short of memory", "--memory-limit", "20MB")
    wait_until(
        lambda: [each for each in cluster.client.scheduler_info(-1)["workers"].values() if each["status"] == "paused"]
    )
    assert f"{cluster.address} has had only paused workers for 2 s" in plant.run(code=1)

    def kill_the_scheduler_once_it_has_a_fit():
        wait_until(lambda: cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        cluster.client.close()
        cluster.scheduler.kill()

    wait_until(lambda: not cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
    with ThreadPoolExecutor(1) as saboteur:
        killed = saboteur.submit(kill_the_scheduler_once_it_has_a_fit)
        assert f"The Dask cluster at {cluster.address} failed" in plant.run(code=1)
        killed.result()
    assert f"Cannot reach the Dask scheduler at {cluster.address}" in plant.run(code=1)
    assert "missing: not computed yet" in plant.bbgc("status")

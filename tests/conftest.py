import os
import signal
from pathlib import Path

import pytest
from filelock import FileLock

from tests.plant import Plant, outcome_of, start_bbgc


def pytest_configure(config):
    config.addinivalue_line("markers", "soak: slow, so that `make test-all` runs it and `make test` does not")
    # Dagster gives SIGTERM the handler of Ctrl-C. Were that ignored, no process started later could be terminated.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects.
def pytest_collection_modifyitems(items):
    for item in items:
        if {"test_data", "demo"} & set(item.fixturenames):
            item.add_marker(pytest.mark.soak)
    # The UI's test mostly waits for Dagster's daemon, so it goes first, while the other workers have plenty to do.
    items.sort(key=lambda item: item.path.name != "test_ui.py")


@pytest.fixture(autouse=True)
def _no_config_from_the_environment(monkeypatch):
    monkeypatch.delenv("BBGC_CONFIG", raising=False)


@pytest.fixture
def plant(tmp_path):
    """A config for one step, by date, and no files yet."""
    return Plant(tmp_path / "plant").configure()


@pytest.fixture
def dagster_plant(tmp_path):
    """As `plant`, with a real Dagster run for each `run`."""
    return Plant(tmp_path / "plant", dagster=True).configure()


@pytest.fixture(scope="session")
def finished_days(tmp_path_factory):
    """A plant with days 0 to 2 delivered and run. Tests share it, so they must leave it as it is."""
    plant = Plant(tmp_path_factory.mktemp("three days")).configure().deliver(0, 1, 2)
    plant.run()
    return plant


@pytest.fixture
def three_days(finished_days, tmp_path):
    """The test's own copy of `finished_days`."""
    return finished_days.copy_to(tmp_path / "plant")


@pytest.fixture(scope="session")
def _two_steps(tmp_path_factory):
    plant = Plant(tmp_path_factory.mktemp("two steps")).configure(metrology=True).deliver(0, 1, 2)
    plant.run()
    return plant


@pytest.fixture
def two_steps(_two_steps, tmp_path):
    """As `three_days`, with metrology: the step `cd` comes after `etch`."""
    return _two_steps.copy_to(tmp_path / "plant")


@pytest.fixture(scope="session")
def bbgc():
    """Runs the installed command, and returns its `code` and `output`."""
    return lambda *arguments, **options: outcome_of(start_bbgc(*arguments, **options))


@pytest.fixture(scope="session")
def demo(tmp_path_factory, bbgc):
    """A finished `bbgc demo`, with its `output`. Tests share it, so they must leave it as it is.

    It is run from a folder whose own modules have the names of our packages, and which no process may import.
    """
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "user"
    with FileLock(f"{folder}.lock"):
        if not (folder / "output.txt").exists():
            (folder / "pipelines").mkdir(parents=True, exist_ok=True)
            for name in ("assets.py", "pipelines/__init__.py"):
                (folder / name).write_text("raise SystemExit('The user\\'s own module was imported.')\n")
            outcome = bbgc("demo", cwd=folder)
            assert outcome.code == 0, outcome.output
            (folder / "output.txt").write_text(outcome.output)
    finished = Plant(folder / "demo")
    finished.output = (folder / "output.txt").read_text()
    return finished


@pytest.fixture(scope="session")
def test_data():
    """The folder of public process tables."""
    if not os.environ.get("BBGC_TEST_DATA"):
        pytest.skip("$BBGC_TEST_DATA is not set")
    return Path(os.environ["BBGC_TEST_DATA"])

import os
from pathlib import Path

import pytest

from tests.plant import Plant, outcome_of, start_bbgc


@pytest.fixture(autouse=True)
def _no_config_from_the_environment(monkeypatch):
    monkeypatch.delenv("BBGC_CONFIG", raising=False)


@pytest.fixture
def plant(tmp_path):
    """A config for one step, by date, and no files yet."""
    return Plant(tmp_path / "plant").configure()


@pytest.fixture(scope="session")
def bbgc():
    """Runs the installed command, and returns its `code` and `output`."""
    return lambda *arguments, **options: outcome_of(start_bbgc(*arguments, **options))


@pytest.fixture(scope="session")
def demo(tmp_path_factory, bbgc):
    """A finished `bbgc demo`, with its `output`. Tests share it, so they must leave it as it is.

    It is run from a folder whose own modules have the names of our packages, and which no process may import.
    """
    folder = tmp_path_factory.mktemp("user")
    (folder / "pipelines").mkdir()
    for name in ("assets.py", "pipelines/__init__.py"):
        (folder / name).write_text("raise SystemExit('The user\\'s own module was imported.')\n")
    outcome = bbgc("demo", cwd=folder)
    assert outcome.code == 0, outcome.output
    finished = Plant(folder / "demo")
    finished.output = outcome.output
    return finished


@pytest.fixture(scope="session")
def test_data():
    """The folder of public process tables."""
    if not os.environ.get("BBGC_TEST_DATA"):
        pytest.skip("$BBGC_TEST_DATA is not set")
    return Path(os.environ["BBGC_TEST_DATA"])

"""A small plant in a folder, and ways to run `bbgc` on it."""

import contextlib
import datetime as dt
import io
import logging
import os
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from fabdata.config import load_config
from fabdata.sql import quote
from fabdata.warehouse.connections import Warehouse
from fabfit.fit import fit_window
from fabfit.plant_run import BatchWritten, StepWork, compute_steps
from pipelines.cli import main

BBGC = str(Path(sys.executable).with_name("bbgc"))
SOAK = bool(os.environ.get("BBGC_SOAK"))
"""Runs the kill, overlap and property tests at their full length."""

FIRST_DAY = dt.date(2025, 3, 3)
WAFERS = 12

_CONFIG = """\
[partitions]
{partitions}

[model]
{model}

[compute]
{compute}

[sources.tools]
files = "in/tools_*.csv"
unit = ["wafer"]
lot = "lot"
time = "at"
groups = ["tool"]

[steps.etch]
source = "tools"
"""
_METROLOGY = """
[sources.metrology]
files = "in/metrology_*.csv"
layout = "long"
unit = ["wafer"]
variable = "parameter"
value = "result"

[steps.cd]
source = "metrology"
after = ["etch"]
units_from = "etch"
"""


def day(number):
    """The key of the plant's day with this number, counted from 0."""
    return str(FIRST_DAY + dt.timedelta(days=number))


def tool_rows(number):
    """A day's twelve wafers, in two lots. Each sensor has two gaps."""
    rng = np.random.default_rng(number)
    cause = rng.normal(size=WAFERS)
    rows = pd.DataFrame(
        {
            "wafer": [f"W{number}-{wafer:02d}" for wafer in range(WAFERS)],
            "lot": [f"L{2 * number + wafer // 6}" for wafer in range(WAFERS)],
            "at": [f"{day(number)} {8 + wafer:02d}:00:00" for wafer in range(WAFERS)],
            "tool": ["A", "B"] * (WAFERS // 2),
            "power": 900 + 9 * cause + rng.normal(size=WAFERS),
            "flow": 60 - 2 * cause + rng.normal(size=WAFERS),
        }
    )
    rows.loc[[1, 7], "power"] = np.nan
    rows.loc[[4, 10], "flow"] = np.nan
    return rows


def metrology_rows(number):
    """One reading for every other wafer."""
    wafers = tool_rows(number).iloc[::2]
    return pd.DataFrame({"wafer": wafers["wafer"], "parameter": "width", "result": (wafers["power"] / 20).round(4)})


@dataclass(frozen=True)
class Outcome:
    code: int
    output: str


def call_bbgc(*arguments):
    """Runs the command in this process, which saves its imports."""
    output, log = io.StringIO(), logging.getLogger("bbgc")
    with (
        mock.patch.object(sys, "argv", ["bbgc", *map(str, arguments)]),
        mock.patch.multiple(log, handlers=[], propagate=True),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(output),
    ):
        try:
            main()
        except SystemExit as end:
            return Outcome(end.code or 0, output.getvalue())
    raise AssertionError("The command did not exit.")


def _launch_without_dagster(config, selection, survey, due):
    """What the run's assets would do to the warehouse, less the second that Dagster takes to record it."""
    work = [StepWork(survey.states[step].plan, keys) for step, keys in due.items()]
    batches = [event for event in compute_steps(config, Warehouse.of(config), work) if isinstance(event, BatchWritten)]
    for error in (error for batch in batches for error in batch.errors.values()):
        raise error
    return True


def start_bbgc(*arguments, **options):
    """Starts the installed command, in a process group of its own."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
    return subprocess.Popen([BBGC, *map(str, arguments)], start_new_session=True, **options)


def outcome_of(process):
    try:
        output, _ = process.communicate(timeout=900)
    finally:
        process.kill()
    return Outcome(process.returncode, output)


@contextlib.contextmanager
def short_of_memory(*days):
    """The fits of these days fail, in this process."""

    def failing(task, threads):
        if str(task.window.day) in days:
            raise MemoryError("no room")
        return fit_window(task, threads)

    with mock.patch("fabfit.day_fit.fit_window", failing):
        yield


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (met := condition()):
        assert time.monotonic() < deadline, f"Still not so after {seconds} s."
        time.sleep(0.1)
    return met


class Plant:
    """`run` is the real command, with real fits and files. Two slow parts of it are left out unless asked for.

    Args:
        dagster: Leaves nothing out.
        snapshot: Writes the snapshot, though it starts no Dagster run.
    """

    def __init__(self, folder, dagster=False, snapshot=False):
        self.dagster = dagster
        self.snapshot = snapshot
        self.folder = Path(folder)
        self.path = self.folder / "bbgc.toml"

    @property
    def config(self):
        return load_config(self.path)

    @property
    def warehouse(self):
        return Warehouse.of(self.config)

    def configure(
        self, by="date", calendar=None, model="window = 12", compute="workers = 1", metrology=False, extra=""
    ):
        """With the default window, a fit sees its own day and the one before."""
        if calendar is None:
            calendar = f"start = {day(0)}\nend = {day(59)}" if by == "date" else ""
        text = _CONFIG.format(partitions=f'by = "{by}"\n{calendar}', model=model, compute=compute)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.path.write_text(text + (_METROLOGY if metrology else "") + extra, encoding="utf-8")
        return self

    def write(self, name, rows):
        (self.folder / "in").mkdir(parents=True, exist_ok=True)
        rows.to_csv(self.folder / "in" / f"{name}.csv", index=False)
        return self

    def deliver(self, *numbers):
        for number in numbers:
            self.write(f"tools_{number}", tool_rows(number)).write(f"metrology_{number}", metrology_rows(number))
        return self

    def bbgc(self, *arguments, code=0):
        outcome = call_bbgc(*arguments, "--config", self.path)
        assert outcome.code == code, outcome.output
        assert "Traceback" not in outcome.output and "Stack Trace" not in outcome.output, outcome.output
        return outcome.output

    def run(self, *arguments, code=0):
        with contextlib.ExitStack() as left_out:
            if not self.dagster:
                left_out.enter_context(mock.patch("pipelines.launch.launch", _launch_without_dagster))
            if not (self.dagster or self.snapshot):
                left_out.enter_context(mock.patch("fabdata.warehouse.snapshot._write_snapshot"))
            return self.bbgc("run", *arguments, code=code)

    def copy_to(self, folder):
        """A plant that a test may change, without the cost of running it again."""
        return Plant(shutil.copytree(self.folder, folder))

    def start(self, *arguments, **options):
        return start_bbgc(*arguments, "--config", self.path, **options)

    def query(self, sql):
        with self.warehouse.read() as con:
            return con.execute(sql).fetchall()

    def column(self, sql):
        return [row[0] for row in self.query(sql)]

    def table(self, name, without=()):
        """The rows as dicts, in a fixed order. Floats compare bit for bit."""
        with self.warehouse.read() as con:
            found = con.sql(f"FROM {name}").to_arrow_table()
        rows = [{key: value for key, value in row.items() if key not in without} for row in found.to_pylist()]
        return sorted(rows, key=lambda row: repr(sorted(row.items())))

    def results(self, without=()):
        tables = (f"{schema}.{quote(step)}" for schema in ("imputed", "uncertainty") for step in self.config.steps)
        return {name: self.table(name, without) for name in tables}

    def everything(self):
        """All that must be a function of the config and the inputs: results, fits, fingerprints and checks."""
        names = self.column(
            """SELECT schema_name || '.' || table_name FROM duckdb_tables()
            WHERE schema_name IN ('quality', 'models') AND table_name NOT IN ('rejects', 'track_record')"""
        )
        names.append("quality.suspect_readings")
        return self.results() | {name: self.table(name, without=("seconds", "written_at")) for name in names}

    def written_at(self, step="etch"):
        return dict(self.query(f"SELECT partition, epoch_us(written_at) FROM models.partitions WHERE step = '{step}'"))

    def rerun(self, *arguments, step="etch"):
        """Runs, and returns the partitions that were written."""
        before = self.written_at(step)
        self.run(*arguments)
        return sorted(key for key, moment in self.written_at(step).items() if before.get(key) != moment)

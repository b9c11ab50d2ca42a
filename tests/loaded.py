"""Files in a folder, and what loading makes of them. No fit is run."""

import json

import pandas as pd

from fabdata.config import parse_config
from fabdata.loading import load_sources
from fabdata.loading.interpretation import interpret
from fabdata.measured import build_measured
from fabdata.readers.files import read_table
from fabdata.readings import State
from fabdata.sql import quote
from fabdata.warehouse.connections import Warehouse


def source_toml(name="s", **settings):
    settings = {"files": "in/*", "unit": "lot"} | settings
    settings = {key: value for key, value in settings.items() if value is not None}
    return f"[sources.{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())


def interpreted(folder, text, rest="", **settings):
    """What the source `s` with these settings makes of one file, as `readings_in` gives it."""
    (folder / "a.csv").write_text(text, encoding="utf-8")
    return readings_in(folder / "a.csv", parse_config(source_toml(**settings) + rest, folder / "bbgc.toml"))


def readings_in(path, config):
    """Units by variables, as the config's one source reads a file, with no warehouse. Its steps stand side by side."""
    [(name, source)] = config.sources.items()
    table = read_table(path, source, [column for _, column in config.named_columns(name)])
    found = interpret(table, path.name, config, name)
    frames = [
        pd.DataFrame(each.cells.only(State.READ), each.units.to_pylist(), list(each.variables)).loc[
            :, [tally.numeric for tally in found.tallies[step]]
        ]
        for step, each in found.readings.items()
    ]
    return pd.concat(frames, axis=1)


class Site:
    def __init__(self, folder):
        self.folder = folder
        self.configure()

    def configure(self, rest="", **settings):
        """A source `s` with these settings. Unless `rest` has steps, it is a step too."""
        return self.parse(source_toml(**settings) + rest)

    def parse(self, text):
        self.config = parse_config(text, self.folder / "bbgc.toml")
        self.warehouse = Warehouse.of(self.config)
        return self

    def write(self, name, content, folder="in"):
        (self.folder / folder).mkdir(parents=True, exist_ok=True)
        (self.folder / folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return self

    def remove(self, name):
        (self.folder / "in" / name).unlink()
        return self

    def move(self, folder, to):
        (self.folder / folder).rename(self.folder / to)
        return self

    def load(self):
        self.report = load_sources(self.config, self.warehouse)
        steps = build_measured(self.config, self.warehouse)
        self.output = "\n".join(line for report in (self.report, *steps) for line in report.lines())
        return self

    def query(self, sql):
        with self.warehouse.read() as con:
            return con.execute(sql).fetchall()

    def rows(self, step="s"):
        """`measured`, without `_time`."""
        return self.query(f"SELECT * EXCLUDE (_time) FROM measured.{quote(step)} ORDER BY ALL")

    def records(self, step="s"):
        """`measured`, with `_time` as text in UTC."""
        with self.warehouse.read() as con:
            found = con.sql(f"SELECT * REPLACE (_time::TIMESTAMP::VARCHAR AS _time) FROM measured.{quote(step)}")
            return found.order("ALL").to_arrow_table().to_pylist()

    def flags(self):
        return self.query("SELECT unit, variable, reason, as_read, lower, upper FROM internal.flags ORDER BY ALL")

    def rejects(self):
        return self.query("SELECT file, line, reason FROM quality.rejects ORDER BY ALL")

    @property
    def refusal(self):
        [refusal] = self.report.refused
        return refusal.message

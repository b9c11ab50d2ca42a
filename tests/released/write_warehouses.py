"""Writes two small plants into the working folder. `remake` runs it under a release, so it uses only the command."""

import json
import subprocess
import sys
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

CALENDARS = {"date": 'by = "date"\nstart = 2025-03-03\nend = 2025-04-30', "lot": 'by = "lot"'}
CONFIG = """\
[partitions]
{calendar}

[model]
window = 12

[compute]
workers = 1

[sources.tools]
files = "incoming/tools_*.csv"
unit = "wafer"
lot = "lot"
time = "at"
groups = "tool"

[sources.metrology]
files = "incoming/latest.csv"
rolling = true
layout = "long"
unit = "wafer"
variable = "parameter"
value = "result"

[steps.etch]
source = "tools"

[steps.cd]
source = "metrology"
after = "etch"
units_from = "etch"
variables.width.spec = [42, 48]
"""


def tool_rows(day):
    """Twelve wafers in two lots, with gaps of several kinds, and a row without a key."""
    rng = np.random.default_rng(day)
    cause = rng.normal(size=12)
    rows = pd.DataFrame(
        {
            "wafer": [f"W{day}-{wafer:02d}" for wafer in range(12)],
            "lot": [f"L{2 * day + wafer // 6}" for wafer in range(12)],
            "at": [f"2025-03-{3 + day:02d} {8 + wafer:02d}:00:00" for wafer in range(12)],
            "tool": ["A", "B"] * 6,
            "power": (900 + 9 * cause + rng.normal(size=12)).round(2).astype(object),
            "flow": (60 - 2 * cause + rng.normal(size=12)).round(2).astype(object),
        }
    )
    rows.loc[[1, 7], "power"] = [None, ">905"]
    rows.loc[[3, 9], "flow"] = [None, "I/O Timeout"]
    return pd.concat([rows, rows[:1].assign(wafer=None)], ignore_index=True)


def metrology_rows(*days):
    """A reading for every other wafer of these days, and one for a wafer that no tool has seen."""
    wafers = pd.concat([tool_rows(day)[:12:2] for day in days])
    rows = pd.DataFrame({"wafer": wafers["wafer"], "parameter": "width", "result": wafers["power"] / 20})
    return pd.concat([rows, rows[:1].assign(wafer="stray")])


def documented_tables(con):
    """Each table and view that users may query, with its columns and their types."""
    columns = con.execute(
        "SELECT table_schema || '.' || table_name, column_name, data_type FROM information_schema.columns "
        "WHERE table_catalog = current_database() AND table_schema <> 'internal' ORDER BY 1, ordinal_position"
    )
    tables = {}
    for table, column, kind in columns.fetchall():
        tables.setdefault(table, {})[column] = kind
    return tables


def contents(con, tables):
    """The rows of these tables and columns, as text."""
    con.execute("SET TimeZone = 'UTC'")
    found = {}
    for table, columns in tables.items():
        as_text = ", ".join(f'"{name}"::VARCHAR' for name in columns)
        found[table] = [list(row) for row in con.sql(f"SELECT {as_text} FROM {table} ORDER BY ALL").fetchall()]
    return found


def write_plant(folder, calendar):
    def bbgc(*arguments):
        subprocess.run([sys.executable, "-m", "pipelines", *arguments], cwd=folder, check=True)

    incoming = folder / "incoming"
    incoming.mkdir(parents=True)
    (folder / "bbgc.toml").write_text(CONFIG.format(calendar=calendar))
    for day in range(3):
        tool_rows(day).to_csv(incoming / f"tools_{day}.csv", index=False)
    metrology_rows(0, 1).to_csv(incoming / "latest.csv", index=False)
    bbgc("run")

    # The first day leaves both sources, and the last day's metrology sends its estimates to history.
    (incoming / "tools_0.csv").unlink()
    metrology_rows(1, 2).to_csv(incoming / "latest.csv", index=False)
    bbgc("run")
    bbgc("export", "cd", "--output", "exported.csv")

    with duckdb.connect(folder / "fab.duckdb", read_only=True) as con:
        tables = documented_tables(con)
        (folder / "tables.json").write_text(json.dumps({"columns": tables, "rows": contents(con, tables)}))


if __name__ == "__main__":
    for name, calendar in CALENDARS.items():
        write_plant(Path(name), calendar)

"""Deliveries one at a time, in any order, end as one load of the last versions does, and as plain Python says."""

import random

import pytest

from fabdata.measured import build
from tests.loaded import Site, source_toml

CELLS = ["", "", "1", "2.5", "-3", "Bad Input", ">7"]
STEPS = '[steps.s]\nsource = "s"\n[steps.cd]\nsource = "m"\nunits_from = "s"\n'


def new_site(folder):
    return Site(folder).configure(source_toml("m", files="m/*") + STEPS, time="at", groups="tool")


def random_file(rng):
    variables = rng.sample("xyz", rng.randint(1, 3))
    rows = [
        {"lot": lot, "at": f"2026-01-0{rng.randint(1, 9)}", "tool": rng.choice(["", "T1", "T2"])}
        | {name: rng.choice(CELLS) for name in variables}
        for lot in rng.sample("ABCDEFGH", rng.randint(1, 5))
    ]
    return rows, "\n".join(",".join(row) for row in [rows[0], *(row.values() for row in rows)]) + "\n"


def state(site):
    tables = ["internal.units", "internal.flags", "(SELECT * EXCLUDE (unit) FROM internal.first_readings)"]
    stored = [site.query(f"SELECT COLUMNS(*)::VARCHAR FROM {table} ORDER BY ALL") for table in tables]
    return site.records("s"), site.records("cd"), site.rejects(), stored


def readings_of(row):
    return {name: row[name] for name in "xyz" if row.get(name, "") not in ("", "Bad Input")}


def is_reworked(row, rows):
    """Whether a row of a later time has half of its variables, and other readings for half of those read twice."""
    had = readings_of(row)
    for later in {other["at"]: other for other in rows if other["lot"] == row["lot"]}.values():
        differs = [had[name] != reading for name, reading in readings_of(later).items() if name in had]
        is_whole = 2 * len(had.keys() & later.keys()) >= len(had)
        if later["at"] > row["at"] and is_whole and any(differs) and 2 * sum(differs) >= len(differs):
            return True
    return False


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(3))
def test_any_order_equals_a_rebuild(tmp_path, seed, monkeypatch):
    rng, nightly, files = random.Random(seed), new_site(tmp_path / "nightly"), {}
    for number in range(12):
        folder, name = rng.choice(["in", "in", "m"]) if number else "in", f"{rng.randint(1, 4)}.csv"
        files[folder, name] = random_file(rng)
        nightly.write(name, files[folder, name][1], folder).load()
    monkeypatch.setattr(build, "_FEWEST_UNITS", 3)
    monkeypatch.setattr(build, "_BATCH_CELLS", 0)
    rebuilt = new_site(tmp_path / "rebuilt")
    for (folder, name), (_, text) in files.items():
        rebuilt.write(name, text, folder)
    assert state(nightly) == state(rebuilt.load())

    expected = {}
    rows = [row for key in sorted(files) if key[0] == "in" for row in files[key][0]]
    for row in rows:
        for name, reading in () if is_reworked(row, rows) else readings_of(row).items():
            expected[row["lot"], name] = None if reading == ">7" else float(reading)
    found = {(row["lot"], name): row[name] for row in nightly.records() for name in "xyz" if row.get(name) is not None}
    assert found == {cell: value for cell, value in expected.items() if value is not None}

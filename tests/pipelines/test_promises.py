"""What every result can be relied on for. Rebuilds are in tests/fabfit, and kills in test_crashes.py."""

import subprocess
import sys

import numpy as np
import pytest

from tests.plant import WAFERS, Plant, day, tool_rows

WATCHED_RUN = """
import sys
reached = []
watched = ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto")
def refuse(event, arguments):
    if event in watched:
        reached.append(f"{event} {arguments}")
        raise OSError("This test allows no network.")
sys.addaudithook(refuse)
from pipelines.cli import main
try:
    main()
finally:
    print("reached:", reached)
"""


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Two days with readings that need every digit, gaps of each kind, and a variable that is hardly ever read."""
    rows = tool_rows(1).astype({"power": object})
    rows.loc[[0, 2, 3, 5], "power"] = ["I/O Timeout", ">950", 5000, 900.0000000000001]
    rows["rare"] = [0.1 + 0.2, 1e-300, *[np.nan] * (WAFERS - 2)]
    plant = Plant(tmp_path_factory.mktemp("awkward"))
    plant.configure(extra="[steps.etch.variables.power]\nvalid = [0, 2000]\nspec = [880, 920]")
    plant.deliver(0).write("tools_1", rows).run()
    return plant


def test_measured_values_come_back_bit_for_bit(awkward):
    stored = {row["wafer"]: row for row in awkward.table("imputed.etch")}
    assert len(stored) == 2 * WAFERS
    for row in tool_rows(0).to_dict("records"):
        for name in ("power", "flow"):
            assert np.isnan(row[name]) or stored[row["wafer"]][name] == row[name]
    assert stored["W1-05"]["power"] == 900.0000000000001
    assert (stored["W1-00"]["rare"], stored["W1-01"]["rare"]) == (0.1 + 0.2, 1e-300)


def test_every_estimate_is_marked_and_has_one_row_of_uncertainty(awkward):
    measured = {row["wafer"]: row for row in awkward.table("measured.etch")}
    marked = {(row["wafer"], name): row[name] for row in awkward.table("imputed.etch") for name in row["_imputed"]}
    assert set(marked) == {
        (wafer, name) for wafer in measured for name in ("power", "flow") if not measured[wafer][name]
    }
    stated = awkward.query("SELECT wafer, variable, value FROM uncertainty.etch WHERE status = 'imputed'")
    assert sorted(stated) == sorted((*cell, value) for cell, value in marked.items())


def test_a_possible_excursion_never_looks_like_an_ordinary_wafer(awkward):
    cells = {row["wafer"]: row for row in awkward.table("uncertainty.etch") if row["variable"] == "power"}
    described = {
        wafer: (cells[wafer]["reason"], cells[wafer]["as_read"], cells[wafer]["p_out_of_spec"] is None)
        for wafer in ("W1-00", "W1-01", "W1-02", "W1-03")
    }
    assert described == {
        "W1-00": ("status_word", "I/O Timeout", False),
        "W1-01": ("absent", None, False),
        "W1-02": ("censored", ">950", True),
        "W1-03": ("invalid", "5000", True),
    }
    assert min(cells["W1-02"]["value"], cells["W1-02"]["lower"]) >= 950


@pytest.mark.parametrize(
    ("valid", "lowest", "highest"), [("", 0, 0.5), ("valid = [0, 200]", 0, 0.5), ("valid = [40, 200]", 40, 200)]
)
def test_a_censored_reading_far_from_the_rest_is_estimated_in_range_and_blocks_nothing(plant, valid, lowest, highest):
    rows = tool_rows(0).astype({"flow": object})
    rows.loc[0, "flow"] = "<0.5"
    plant.configure(extra=f"[steps.etch.variables.flow]\n{valid}").write("tools_0", rows).run()
    (cell,) = plant.query("SELECT lower, value, upper FROM uncertainty.etch WHERE reason = 'censored'")
    assert all(lowest <= figure <= highest for figure in cell)
    assert plant.column("SELECT count(flow) FROM imputed.etch") == [WAFERS]


def test_too_little_data_stays_null_and_says_so(awkward):
    found = awkward.query(
        """SELECT _partition, status, count(*), count(COLUMNS('value|sd|lower|upper')) FROM uncertainty.etch
        WHERE variable = 'rare' GROUP BY ALL"""
    )
    assert found == [(day(1), "too_little_data", WAFERS - 2, 0, 0, 0, 0)], "and no gap before its first reading"
    assert awkward.column("SELECT count(rare) FROM imputed.etch") == [2]


def test_running_twice_changes_nothing(three_days):
    plant = three_days
    first, file = plant.everything(), plant.warehouse.path.read_bytes()
    assert "Nothing to compute: 3 partitions up to date." in plant.run()
    assert plant.warehouse.path.read_bytes() == file
    assert plant.rerun("--force") == [day(0), day(1), day(2)]
    assert plant.everything() == first
    assert plant.table("history.etch") == []


def test_a_day_uses_nothing_from_later_days(plant):
    """Here etch is told of a later step's readings, which the first day's last wafers get only on the next day."""
    polish = (
        '[sources.polish]\nfiles = "in/polish_*.csv"\nunit = "wafer"\ntime = "at"\n[steps.polish]\nsource = "polish"'
    )
    plant.configure(extra=f'after = ["polish"]\n{polish}')
    later = tool_rows(0).assign(depth=lambda rows: rows["flow"].fillna(60) * 3)[["wafer", "at", "depth"]]
    later.loc[6:, "at"] = f"{day(1)} 03:00:00"
    plant.deliver(0).write("polish_0", later[:6]).run()
    alone = plant.table("uncertainty.etch")

    plant.write("polish_1", later[6:]).write("tools_1", tool_rows(1).assign(power=5e6, new=np.arange(WAFERS)))
    assert plant.rerun() == [day(1)]
    assert plant.rerun("--force", "--partition", day(0)) == [day(0)]
    assert [row for row in plant.table("uncertainty.etch") if row["_partition"] == day(0)] == alone


@pytest.mark.soak
def test_nothing_leaves_the_machine(plant):
    plant.deliver(0)
    command = [sys.executable, "-c", WATCHED_RUN, "run", "--config", plant.path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "reached: []"), done.stderr
    assert plant.column("SELECT count(*) FROM imputed.etch") == [WAFERS]
    assert "telemetry:\n  enabled: false" in (plant.warehouse.state_dir / "dagster" / "dagster.yaml").read_text()
    assert plant.query("SELECT current_setting('autoinstall_known_extensions')") == [(False,)]

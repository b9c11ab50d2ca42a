"""What the files say besides their readings: a tester's limits, and that a unit passed twice."""

import struct

import numpy as np
import pandas as pd
import pytest

from fabdata.measured.inputs import load_inputs
from fabdata.warehouse.step_rows import read_rows
from quality_checks.report.alarms import read_alarms
from tests.plant import day, tool_rows

SORT = """
[compute]
workers = 1

[sources.sort]
files = "*.stdf"
unit = ["lot", "part"]
time = "time"

[steps.sort]
source = "sort"
columns = ["10_vdd", "20_leak"]
variables.20_leak.spec = [-50, 50]
"""


def stdf(upper, start=1_767_225_600):
    """Forty parts that read about 2. The first part's results are invalid."""

    def record(kind, layout, *values, words=(), tail=b""):
        body = struct.pack("<" + layout, *values) + b"".join(bytes([len(word)]) + word.encode() for word in words)
        return struct.pack("<HBB", len(body + tail), *kind) + body + tail

    records = [
        record((0, 10), "BB", 2, 4),
        record((1, 10), "IIBcccHc", 0, start, 1, b"P", b" ", b" ", 0, b" ", words=["L1", "", "", "", ""]),
    ]
    limits = struct.pack("<Bbbbff", 0, 0, 0, 0, 1, upper)
    for part, values in enumerate(np.random.default_rng(0).normal(2, 0.1, (40, 2))):
        records.append(record((5, 10), "BB", 1, 1))
        for number, name, value in zip((10, 20), ("vdd", "leak"), values, strict=True):
            flag = 2 if part == 0 else 0
            records.append(record((15, 10), "IBBBBf", number, 1, 1, flag, 0, value, words=[name, ""], tail=limits))
        records.append(record((5, 20), "BBBHHHhhI", 1, 1, 0, 2, 1, 1, part, 0, 0, words=[str(part)]))
    return b"".join([*records, record((1, 20), "I", 0)])


def test_a_testers_limits_are_the_spec_of_a_variable_that_has_none(plant):
    plant.configure().path.write_text(SORT)
    risks = "SELECT p_out_of_spec FROM uncertainty.sort ORDER BY variable"
    (plant.folder / "1.stdf").write_bytes(stdf(upper=3))
    plant.run()
    assert plant.column(risks) == pytest.approx([0, 0], abs=0.02)

    (plant.folder / "1.stdf").write_bytes(stdf(upper=1.5))
    plant.run()
    assert plant.column(risks) == pytest.approx([1, 0], abs=0.02)
    limits = plant.query("SELECT DISTINCT variable, spec_lower, spec_upper FROM quality.ppk ORDER BY 1")
    assert limits == [("10_vdd", 1, 1.5), ("20_leak", -50, 50)]
    with plant.warehouse.read() as con:
        (found,) = read_alarms(con, plant.config, every_record=False)[0].violations
    assert (found.variable, len(found.readings)) == ("10_vdd", 39)


def test_a_part_has_the_limits_of_its_last_test_whatever_the_files_names(plant):
    plant.configure().path.write_text(SORT)
    (plant.folder / "1.stdf").write_bytes(stdf(upper=4, start=1_767_229_200))
    (plant.folder / "2.stdf").write_bytes(stdf(upper=3))
    load_inputs(plant.config, plant.warehouse)
    with plant.warehouse.read() as con:
        assert set(read_rows(con, plant.config, "sort").limits[1]["10_vdd"]) == {4}


def test_rework_is_noted_though_the_earlier_pass_comes_late(plant):
    notes = "SELECT partition, message FROM quality.findings WHERE kind = 'rework'"
    plant.configure(extra="estimate = false").deliver(0).run()
    assert plant.query(notes) == []
    earlier = tool_rows(0)[2:3].assign(at=f"{day(0)} 01:00:00", power=1.0, flow=2.0)
    plant.write("tools_0", pd.concat([earlier, tool_rows(0)])).run()
    assert plant.query(notes) == [(day(0), "Reworked, so only the last pass counts: W0-02.")]

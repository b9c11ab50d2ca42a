"""A tester's STDF file is a row a part."""

import gzip
import struct

import numpy as np
import pytest

from fabdata.readers.files import read_table
from fabdata.warehouse.stated_limits import stated_limits

DIE = {"unit": ["lot", "wafer", "x", "y"], "time": "time"}


def stdf(order):
    """Two sites at once, then the first die again."""

    def record(kind, layout, *values, tail=b""):
        body = struct.pack(order + layout, *values) + tail
        return struct.pack(order + "HBB", len(body), *kind) + body

    def text(*words):
        return b"".join(bytes([len(word)]) + word.encode() for word in words)

    def test(number, site, value, flags=(0, 0), name=None, options=0):
        tail = text(name, "") + struct.pack(order + "Bbbbff", options, 0, 0, 0, 1, 3) if name else b""
        return record((15, 10), "IBBBBf", number, 1, site, *flags, value, tail=tail)

    def opening(site):
        return record((5, 10), "BB", 1, site)

    def closing(site, x, part):
        return record((5, 20), "BBBHHHhhI", 1, site, 0, 1, 1, 65535, x, -1, 0, tail=text(part))

    return [
        record((0, 10), "BB", 1 if order == ">" else 2, 4),
        record((1, 10), "IIBcccHc", 0, 1_767_225_600, 1, b"P", b" ", b" ", 0, b" ", tail=text("L1", "", "", "", "")),
        record((2, 10), "BBI", 1, 255, 1_767_229_200, tail=text("07")),
        *(opening(1), opening(2), test(10, 1, 1.5, name="vdd core"), test(10, 2, 2.5, flags=(0x80, 0))),
        *(test(20, 1, 9, name="leak", options=0x40), test(20, 2, 9, flags=(2, 0)), test(30, 2, 9, flags=(0x10, 0))),
        record((15, 15), "IBBBBHHff", 40, 1, 2, 0, 0, 0, 2, 0.25, 0.5, tail=text("pins")),
        *(closing(2, 2, "2"), closing(1, 1, "1"), opening(1), test(10, 1, 1.75), closing(1, 1, "3")),
        record((1, 20), "I", 0),
    ]


@pytest.mark.parametrize(("order", "packed"), [("<", bytes), (">", gzip.compress)])
def test_flags_limits_pins_and_retests_are_respected(site, order, packed):
    again, other = site.configure(**DIE).write("wafer.dat", packed(b"".join(stdf(order)))).load().records()
    die = {"lot": "L1", "wafer": "07", "y": "-1", "_time": "2026-01-01 01:00:00", "hard_bin": 1, "soft_bin": None}
    die |= {"20_leak": None, "30_test": None}
    assert again == die | {"x": "1", "part": 3, "site": 1, "10_vdd_core": 1.75, "40_pins_1": None, "40_pins_2": None}
    assert other == die | {"x": "2", "part": 2, "site": 2, "10_vdd_core": 2.5, "40_pins_1": 0.25, "40_pins_2": 0.5}
    [(unit, *flag)] = [flag[:3] for flag in site.flags()]
    assert flag == ["20_leak", "status_word"]
    with site.warehouse.read() as con:
        limits = stated_limits(con, site.config, "s", [unit], ["10_vdd_core", "20_leak", "30_test"])
    np.testing.assert_equal(np.concatenate(limits), [[1, -np.inf, np.nan], [3, 3, np.nan]])


def test_a_cut_file_is_refused_or_loads_its_whole_parts_and_says_so(site):
    records = stdf("<")
    assert "cut short" in site.configure(**DIE).write("1.stdf", b"".join(records)[:-12]).load().refusal
    assert "took its 2 whole parts" in site.write("1.stdf", b"".join(records[:-2])).load().output
    assert [row["10_vdd_core"] for row in site.records()] == [1.5, 2.5]


def test_a_real_wafer_reads_as_a_second_reader_has_it(test_data):
    parser = pytest.importorskip("pystdf.IO")
    path = test_data / "stdf_wafer_sort/lot2.stdf.gz"
    dies = {}
    results = {}

    class Sink:
        def after_send(self, _, record):
            fields = dict(zip(record[0].fieldNames, record[1], strict=False))
            if type(record[0]).__name__ == "Ptr":
                results[fields["TEST_NUM"]] = "invalid" if fields["TEST_FLG"] & 0x3F else fields["RESULT"]
            elif type(record[0]).__name__ == "Prr":
                dies[fields["X_COORD"], fields["Y_COORD"]] = dict(results)
                results.clear()

    with gzip.open(path) as file:
        second = parser.Parser(inp=file)
        second.addSink(Sink())
        second.parse()
    ours = {
        (int(row["x"]), int(row["y"])): {
            int(name.partition("_")[0]): text if text == "invalid" else float(text)
            for name, text in row.items()
            if name[0].isdigit() and text
        }
        for row in read_table(path).cells.to_pylist()
    }
    assert len(ours) == 1456
    assert ours == dies

"""A tester's STDF file is a row a part."""

import gzip
import struct

import numpy as np
import pytest

from fabdata.errors import RefusedFileError
from fabdata.readers.files import read_table
from fabdata.warehouse.stated_limits import stated_limits
from tests.loaded import source_toml

DIE = {"unit": ["lot", "wafer", "x", "y"], "time": "time"}


class Records:
    """Writes STDF's records in one byte order."""

    def __init__(self, order="<"):
        self.order = order
        self.first = self.record((0, 10), "BB", 1 if order == ">" else 2, 4)
        self.last = self.record((1, 20), "I", 0)

    def record(self, kind, layout, *values, tail=b""):
        body = struct.pack(self.order + layout, *values) + tail
        return struct.pack(self.order + "HBB", len(body), *kind) + body

    def lot(self, name="L1"):
        fields = 0, 1_767_225_600, 1, b"P", b" ", b" ", 0, b" "
        return self.record((1, 10), "IIBcccHc", *fields, tail=text(name, "", "", "", ""))

    def wafer(self, name, head=1):
        return self.record((2, 10), "BBI", head, 255, 1_767_229_200, tail=text(name))

    def wafer_end(self, name):
        return self.record((2, 20), "BBIIIIII", 1, 255, *[0] * 6, tail=text(name))

    def test(self, number, site, value, flags=(0, 0), name=None, options=0):
        tail = text(name, "") + struct.pack(self.order + "Bbbbff", options, 0, 0, 0, 1, 3) if name else b""
        return self.record((15, 10), "IBBBBf", number, 1, site, *flags, value, tail=tail)

    def opening(self, site):
        return self.record((5, 10), "BB", 1, site)

    def closing(self, site, x, part):
        return self.record((5, 20), "BBBHHHhhI", 1, site, 0, 1, 1, 65535, x, -1, 0, tail=text(part))

    def die(self, x, part="1"):
        return self.opening(1) + self.test(10, 1, x) + self.closing(1, x, part)


def text(*words):
    return b"".join(bytes([len(word)]) + word.encode() for word in words)


def stdf(order):
    """Two sites at once, then the first die again."""
    records = Records(order)
    test, opening, closing = records.test, records.opening, records.closing
    return [
        *(records.first, records.lot(), records.wafer("07")),
        *(opening(1), opening(2), test(10, 1, 1.5, name="vdd core"), test(10, 2, 2.5, flags=(0x80, 0))),
        *(test(20, 1, 9, name="leak", options=0x40), test(20, 2, 9, flags=(2, 0)), test(30, 2, 9, flags=(0x10, 0))),
        records.record((15, 15), "IBBBBHHff", 40, 1, 2, 0, 0, 0, 2, 0.25, 0.5, tail=text("pins")),
        *(closing(2, 2, "2"), closing(1, 1, "1"), opening(1), test(10, 1, 1.75), closing(1, 1, "3")),
        records.last,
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


def test_an_earlier_test_stays_in_raw_and_counts_under_no_new_settings(site):
    before = site.configure(**DIE).write("1.stdf", b"".join(stdf("<"))).load().rows()
    site.remove("1.stdf").parse(source_toml("renamed", **DIE, missing=[-1e9])).load()
    assert site.rows("renamed") == before
    kept = site.query('SELECT x, "10_vdd_core", _retested FROM raw.renamed ORDER BY _line')
    assert kept == [("2", "2.5", None), ("1", "1.5", True), ("1", "1.75", None)]


R = Records()
HABITS = {
    "the wafer is named at its end": ([R.wafer(""), R.die(1), R.wafer_end("07")], [("07", "1")]),
    "the wafer is of all heads": ([R.wafer("07", head=255), R.die(1)], [("07", "1")]),
    "no wafer has a name": ([R.wafer(""), R.die(1), R.die(2)] * 2, [(None, "1"), (None, "2")] * 2),
    "no part is opened": ([R.test(10, 1, 5), R.closing(1, 1, "1")], [(None, "5")]),
    "all parts have one number and place": ([R.die(1)] * 4, [(None, "1")] * 4),
    "a test is run and then skipped": (
        [R.opening(1), R.test(10, 1, 5), R.test(10, 1, 0, flags=(0x10, 0)), R.closing(1, 1, "1")],
        [(None, "5")],
    ),
    "no part is tested": ([R.wafer("07")], []),
}


@pytest.mark.parametrize("habit", HABITS)
def test_a_testers_habits_lose_no_result(tmp_path, habit):
    records, expected = HABITS[habit]
    (tmp_path / "1.stdf").write_bytes(b"".join([R.first, R.lot(), *records, R.last]))
    assert [(row["wafer"], row["10_test"]) for row in read_table(tmp_path / "1.stdf").cells.to_pylist()] == expected


def test_two_lots_in_one_file_are_not_taken_for_the_first(tmp_path):
    (tmp_path / "1.stdf").write_bytes(b"".join(R.first + R.lot(name) + R.die(1) + R.last for name in "AB"))
    with pytest.raises(RefusedFileError, match="2 lots"):
        read_table(tmp_path / "1.stdf")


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

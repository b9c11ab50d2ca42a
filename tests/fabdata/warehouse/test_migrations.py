"""A warehouse of an older format is read as it is, and upgraded by the first write, whole or not at all."""

import subprocess
import sys

import duckdb
import pytest

from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.format import FORMAT_VERSION

# A later bbgc, with two more migrations. They are found in the folder that is given.
LATER_VERSION = """
import sys
from fabdata.warehouse import migrations
migrations.__path__.append(sys.argv[2])
from fabdata.warehouse.connections import Warehouse
warehouse = Warehouse(sys.argv[1])
"""
ADD_ONE = "def migrate(con): con.execute('UPDATE raw.counter SET n = n + 1')"
TIMES_TEN = """
def migrate(con):
    con.execute('CREATE TABLE raw.added AS FROM range(500000); UPDATE raw.counter SET n = n * 10')
    print('halfway', flush=True)
    input()
"""


@pytest.fixture
def warehouse(tmp_path):
    made = Warehouse(tmp_path / "fab.duckdb")
    with made.write() as con:
        con.execute("CREATE TABLE raw.counter AS SELECT 1 AS n")
    (tmp_path / "later").mkdir()
    (tmp_path / f"later/format_{FORMAT_VERSION + 1}_add_one.py").write_text(ADD_ONE)
    (tmp_path / f"later/format_{FORMAT_VERSION + 2}_times_ten.py").write_text(TIMES_TEN)
    return made


def later_version(warehouse, code):
    command = [sys.executable, "-c", LATER_VERSION + code, warehouse.path, warehouse.path.with_name("later")]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def on_disk(warehouse):
    """How many formats it has gained, the counter, and how many tables `raw` has."""
    with duckdb.connect(warehouse.path, read_only=True) as con:
        tables = "SELECT count(*) FROM duckdb_tables() WHERE schema_name = 'raw'"
        return con.sql(
            f"SELECT version - {FORMAT_VERSION}, n, ({tables}) FROM internal.format, raw.counter"
        ).fetchall()[0]


def test_a_kill_leaves_a_whole_format_and_the_next_run_goes_on_from_it(warehouse):
    with later_version(warehouse, "with warehouse.write(): pass") as process:
        assert process.stdout.readline() == "halfway\n"
        process.kill()
    assert on_disk(warehouse) == (1, 2, 1)
    later_version(warehouse, "with warehouse.turn(): pass").communicate("\n")
    assert on_disk(warehouse) == (2, 20, 2)


def test_reading_sees_the_new_format_and_changes_nothing(warehouse, tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    before = warehouse.path.read_bytes()
    twice = "for _ in range(2):\n with warehouse.read() as con: print(con.sql('FROM raw.counter').fetchall()[0][0])"
    output, _ = later_version(warehouse, twice).communicate("\n")
    assert output.split() == ["halfway", "20", "20"]
    assert warehouse.path.read_bytes() == before
    assert not list((tmp_path / "temporary").iterdir())


def test_two_migrations_cannot_share_a_number(warehouse, tmp_path):
    (tmp_path / f"later/format_{FORMAT_VERSION + 1}_twin.py").write_text(ADD_ONE)
    assert "each number once" in later_version(warehouse, "").communicate()[1]

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import duckdb
import pytest

from fabdata.errors import WarehouseError
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.format import FORMAT_VERSION

PREAMBLE = "import sys; from fabdata.warehouse.connections import Warehouse; warehouse = Warehouse(sys.argv[1])\n"
BUSY_WRITER = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with warehouse.write() as con:
        con.execute("DELETE FROM raw.counter")
        print()
        while True:
            con.execute("SELECT sum(hash(range)) FROM range(100_000_000)")
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.fixture
def warehouse(tmp_path):
    made = Warehouse(tmp_path / "it's a fab.duckdb", lock_timeout=0.5)
    with made.write() as con:
        con.execute("CREATE TABLE raw.counter AS SELECT 0 AS n")
    return made


def counter(warehouse):
    with warehouse.read() as con:
        return con.execute("FROM raw.counter").fetchall()


@contextmanager
def another_process(code, path):
    """Runs `code` up to its first print, and kills it afterwards."""
    command = [sys.executable, "-u", "-c", code, str(path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            yield process
        finally:
            process.kill()


def test_reading_creates_nothing(tmp_path):
    with Warehouse(tmp_path / "fab.duckdb").read() as con:
        assert con.execute("SELECT count(*) FROM duckdb_tables() WHERE schema_name = 'raw'").fetchall() == [(0,)]
    assert not list(tmp_path.iterdir())


def test_an_error_rolls_the_whole_write_back(warehouse):
    with pytest.raises(ZeroDivisionError), warehouse.write() as con:
        con.execute("DELETE FROM raw.counter")
        raise ZeroDivisionError
    assert counter(warehouse) == [(0,)]


def test_ctrl_c_during_a_query_is_ctrl_c(warehouse):
    with another_process(PREAMBLE + BUSY_WRITER, warehouse.path) as writer:
        time.sleep(0.5)
        writer.send_signal(signal.SIGINT)
        assert writer.wait(60) == 130
    assert counter(warehouse) == [(0,)]


def test_a_failed_first_write_leaves_no_file(tmp_path):
    with pytest.raises(ZeroDivisionError), Warehouse(tmp_path / "fab.duckdb").write():
        raise ZeroDivisionError
    assert not list(tmp_path.glob("fab*"))


def test_a_killed_writer_leaves_neither_its_changes_nor_its_locks(warehouse):
    code = "with warehouse.turn(), warehouse.write() as con: con.execute('DELETE FROM raw.counter'); print(); input()"
    with another_process(PREAMBLE + code, warehouse.path):
        pass
    with warehouse.turn():
        assert counter(warehouse) == [(0,)]


def test_the_file_is_free_and_whole_once_the_block_ends(warehouse):
    with warehouse.write() as con:
        con.execute("CREATE TEMP TABLE scratch AS SELECT 1; INSERT INTO raw.counter FROM range(1, 100000)")
        half_read = con.execute("FROM raw.counter")
        assert half_read.fetchone() == (0,)
    assert not list(warehouse.path.parent.glob("*.wal"))
    with another_process("import duckdb, sys; duckdb.connect(sys.argv[1]).close(); print()", warehouse.path):
        pass
    with warehouse.read() as con:
        assert con.execute("SELECT count(*) FROM duckdb_tables() WHERE temporary").fetchall() == [(0,)]


def test_writers_queue_and_none_fails(warehouse):
    code = "for _ in range(5):\n with warehouse.write() as con: con.execute('UPDATE raw.counter SET n = n + 1')"
    writers = [subprocess.Popen([sys.executable, "-c", PREAMBLE + code, warehouse.path]) for _ in range(3)]
    assert [writer.wait(120) for writer in writers] == [0, 0, 0]
    assert counter(warehouse) == [(15,)]


def test_a_notebook_that_holds_the_file_is_named_after_a_bounded_wait(warehouse):
    code = "import duckdb, sys; con = duckdb.connect(sys.argv[1], read_only=True); print(); input()"
    with another_process(code, warehouse.path) as notebook:
        with pytest.raises(WarehouseError, match=rf"process {notebook.pid} \(.* after 0.5 s"), warehouse.write():
            pass
        assert counter(warehouse) == [(0,)]


def test_a_notebook_that_lets_go_in_time_is_waited_for(warehouse, caplog):
    code = "import duckdb, sys, time; con = duckdb.connect(sys.argv[1], read_only=True); print(); time.sleep(1.5)"
    with another_process(code, warehouse.path), Warehouse(warehouse.path, lock_timeout=60).write() as con:
        con.execute("UPDATE raw.counter SET n = 1")
    assert counter(warehouse) == [(1,)]


def test_a_newer_format_is_refused_untouched(warehouse):
    with warehouse.write() as con:
        con.execute("UPDATE internal.format SET version = version + 1")
    before = warehouse.path.read_bytes()
    with pytest.raises(WarehouseError, match=f"has format {FORMAT_VERSION + 1}"), warehouse.write():
        pass
    assert warehouse.path.read_bytes() == before


def test_someone_elses_database_is_not_overwritten(tmp_path):
    with duckdb.connect(tmp_path / "mes.duckdb") as con:
        con.execute("CREATE SCHEMA raw; CREATE TABLE raw.tools (n INTEGER)")
    with pytest.raises(WarehouseError, match=r"raw\.tools"), Warehouse(tmp_path / "mes.duckdb").write():
        pass


def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "fab.duckdb").write_bytes(os.urandom(20_000))
    with pytest.raises(WarehouseError, match="Cannot open the warehouse"), Warehouse(tmp_path / "fab.duckdb").write():
        pass

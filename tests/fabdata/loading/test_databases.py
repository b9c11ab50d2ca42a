"""A query is a source like any other: on SQLite, and on a PostgreSQL server that the tests start."""

import os
import shutil
import socket
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa

from fabdata.errors import ConfigError
from fabdata.loading import has_new_files
from fabdata.loading.fetching import fetch_pages
from fabdata.warehouse.catalog import stored_files
from tests.loaded import Site

PASSWORD = "s3cret-horse"
SOURCE = '[sources.s]\nurl_env = "MES_URL"\nunit = "lot"\n'
RUNS = SOURCE + 'query = "SELECT * FROM runs; "\n'


@pytest.fixture(scope="module")
def postgres():
    pytest.importorskip("psycopg")
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not initdb:
        pytest.skip("PostgreSQL is not installed")
    user = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.
    with tempfile.TemporaryDirectory() as folder, socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
        free.close()
        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)

        def run(program, *words):
            command = [Path(initdb).resolve().with_name(program), "-D", "data", *words]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "-U", "mes", "-A", "scram-sha-256", "--pwfile", "password", "--no-sync")
        run("pg_ctl", "-w", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k '' -F -c timezone=Asia/Seoul", "start")
        try:
            yield f"postgresql+psycopg://mes:{PASSWORD}@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-m", "immediate", "stop")


def executing(url, monkeypatch):
    monkeypatch.setenv("MES_URL", url)

    def execute(*statements):
        with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
            for statement in statements:
                connection.exec_driver_sql(statement)

    execute("DROP TABLE IF EXISTS runs")
    return execute


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.soak)])
def execute(request, tmp_path, monkeypatch):
    url = f"sqlite:///{tmp_path}/mes.db" if request.param == "sqlite" else request.getfixturevalue("postgres")
    return executing(url, monkeypatch)


def add_days(execute, kind="TIMESTAMP", stamp="'2026-01-0{} 08:00:00'"):
    rows = ", ".join(f"('L{day}', {day}, {stamp.format(day)})" for day in range(2, 8))
    execute(f"CREATE TABLE runs (lot TEXT, x FLOAT, stamp {kind})", f"INSERT INTO runs VALUES {rows}")


@pytest.mark.parametrize(
    ("kind", "stamp"),
    [("TIMESTAMP", "'2026-01-0{} 08:00:00'"), ("TIMESTAMPTZ", "'2026-01-0{} 08:00'"), ("INT", "{}0000")],
)
def test_changed_follows_updates_deletions_and_late_commits(site, execute, tmp_path_factory, kind, stamp):
    add_days(execute, kind, stamp)
    text = RUNS + 'changed = "stamp"\n'
    assert len(site.parse(text).load().rows()) == 6
    assert not has_new_files(site.config, site.warehouse)
    execute(
        f"UPDATE runs SET x = NULL, stamp = {stamp.format(9)} WHERE lot = 'L3'",
        "DELETE FROM runs WHERE lot = 'L4'",
        f"INSERT INTO runs VALUES ('late', 1, {stamp.format(1)}), ('none', 0, NULL)",
        "UPDATE runs SET x = 50 WHERE lot = 'L5'",  # Its stamp stays, so it must not be fetched.
    )
    assert has_new_files(site.config, site.warehouse)
    assert site.load().rows() == [("L2", 2), ("L3", None), ("L5", 5), ("L6", 6), ("L7", 7), ("late", 1), ("none", 0)]
    execute("UPDATE runs SET x = 5 WHERE lot = 'L5'")
    assert Site(tmp_path_factory.mktemp("rebuilt")).parse(text).load().records() == site.records()


@pytest.mark.parametrize(
    ("kind", "stamp"), [("TIMESTAMPTZ", "'2026-01-0{} 08:{}:07.9+05:30'"), ("INT", "{}00{}")], ids=["time", "number"]
)
def test_a_late_commit_is_caught_though_its_page_loses_a_row_too(site, execute, kind, stamp):
    add_days(execute, kind, stamp.format("{}", 10))
    site.parse(RUNS + 'changed = "stamp"\n').load()
    assert len(fetch_pages(site.config, "s", stored_pages(site))) == 3  # The unstamped, and the newest two.
    execute("DELETE FROM runs WHERE lot = 'L3'", f"INSERT INTO runs VALUES ('late', 0, {stamp.format(3, 11)})")
    assert [lot for lot, *_ in site.load().rows()] == ["L2", "L4", "L5", "L6", "L7", "late"]


def stored_pages(site):
    with site.warehouse.read() as con:
        return stored_files(con, "s")


def test_a_stamp_from_a_wrong_clock_hides_no_update_of_the_newest_rows(site, execute):
    add_days(execute)
    execute("INSERT INTO runs VALUES ('wrong', 0, '2199-01-01 00:00:00')")
    site.parse(RUNS + 'changed = "stamp"\n').load()
    execute("UPDATE runs SET x = 70, stamp = '2026-01-07 09:00:00' WHERE lot = 'L7'")
    assert site.load().rows()[-2:] == [("L7", 70), ("wrong", 0)]


def test_a_units_rows_count_together_whenever_they_changed(site, execute):
    add_days(execute)
    execute("INSERT INTO runs VALUES ('L2', 4, '2026-01-07 09:00:00')")
    assert site.parse(RUNS + 'changed = "stamp"\naggregate = "mean"\n').load().rows()[0] == ("L2", 3)
    assert site.parse(RUNS + 'changed = "stamp"\n').load().rows()[0] == ("L2", 4)
    assert "1 conflict" in site.output


def test_purged_rows_are_withdrawn_unless_the_source_is_rolling(site, execute):
    add_days(execute)
    rolling = Site(site.folder / "rolling").parse(RUNS + "rolling = true\n").load()
    site.parse(RUNS).load()
    execute("DELETE FROM runs WHERE x < 7")
    assert (len(site.load().rows()), len(rolling.load().rows())) == (1, 6)
    execute("DELETE FROM runs")
    assert "no rows at all" in site.load().refusal
    assert site.rows() == [("L7", 7)]


def test_a_query_cannot_write(site, execute):
    add_days(execute)
    assert "cannot be read" in site.parse(SOURCE + 'query = "DELETE FROM runs RETURNING *"').load().refusal
    assert len(site.parse(SOURCE + "query = \"SELECT * FROM runs WHERE lot NOT LIKE ' :x%'\"").load().rows()) == 6


def test_a_database_that_is_gone_fails_alone_and_loses_nothing(site, monkeypatch):
    with closing(sqlite3.connect(site.folder / "mes.db")) as con:
        con.executescript("CREATE TABLE runs (lot, x); INSERT INTO runs VALUES (7, 1.5), ('007', 'Bad')")
    monkeypatch.setenv("MES_URL", "sqlite:///mes.db")
    site.parse(RUNS + '[sources.f]\nfiles = "in/*"\nunit = "lot"\n').write("1.csv", "lot,y\nA,1\n").load()
    site.move("mes.db", "away.db").write("2.csv", "lot,y\nB,1\n").load()
    assert "no SQLite file" in site.refusal
    assert (site.rows(), len(site.rows("f"))) == ([("007", None), ("7", 1.5)], 2)
    assert not site.move("away.db", "mes.db").load().report.refused


@pytest.mark.parametrize(
    "url", [PASSWORD, f"nosuch://mes:{PASSWORD}@127.0.0.1/x", f"nosuch://mes:a@{PASSWORD}@127.0.0.1/x"]
)
def test_a_wrong_url_is_not_repeated(site, monkeypatch, url):
    monkeypatch.setenv("MES_URL", url)
    assert PASSWORD not in site.parse(RUNS).load().refusal
    with pytest.raises(ConfigError, match="name of the environment variable") as raised:
        site.parse(RUNS.replace("MES_URL", url))
    assert PASSWORD not in str(raised.value)


@pytest.mark.soak
def test_postgresqls_types_arrive_right(site, postgres, monkeypatch):
    executing(postgres, monkeypatch)(
        """CREATE TABLE runs AS SELECT 7.00::NUMERIC AS lot, 1.500::NUMERIC AS x, 'NaN'::NUMERIC AS y,
        'NaN'::FLOAT AS z, true AS ok, TIMESTAMPTZ '2026-01-05 08:00+01' AS zoned,
        TIMESTAMP '2026-01-05 08:00' AS naive"""
    )
    plant = '[partitions]\ntimezone = "America/New_York"\n' + RUNS
    expected = {"lot": "7", "_time": "2026-01-05 07:00:00", "x": 1.5, "y": None, "z": None, "ok": 1}
    assert site.parse(plant + 'time = "zoned"').load().records() == [expected]
    assert site.parse(plant + 'time = "naive"').load().records()[0]["_time"] == "2026-01-05 13:00:00"


@pytest.mark.soak
def test_a_server_that_drops_or_refuses_loses_nothing_and_shows_no_password(site, postgres, monkeypatch):
    add_days(executing(postgres, monkeypatch))
    before = site.parse(RUNS).load().rows()
    dying = "SELECT n AS lot, CASE WHEN n = 25000 THEN pg_terminate_backend(pg_backend_pid()) END AS x"
    site.parse(SOURCE + f'query = "{dying} FROM generate_series(1, 50000) AS n"').load()
    assert "cannot be read" in site.refusal
    monkeypatch.setenv("MES_URL", postgres.replace(PASSWORD, PASSWORD + "2"))
    assert "authentication failed" in site.parse(RUNS).load().refusal
    assert site.rows() == before
    assert PASSWORD not in site.output
    assert not any(PASSWORD.encode() in path.read_bytes() for path in site.folder.rglob("*") if path.is_file())


@pytest.mark.soak
def test_the_sensor_asks_for_a_run_for_each_new_row(site, monkeypatch):
    import dagster as dg

    from assets.keys import PlantNames
    from pipelines.automation import new_files_sensor

    execute = executing(f"sqlite:///{site.folder}/mes.db", monkeypatch)
    add_days(execute)
    text = RUNS + 'changed = "stamp"\n'
    site.write("bbgc.toml", text, folder=".").parse(text).load()

    def run_keys():
        with dg.DagsterInstance.ephemeral() as instance:
            result = new_files_sensor(site.config, PlantNames())(dg.build_sensor_context(instance=instance))
        return [request.run_key for request in result.run_requests]

    assert run_keys() == []
    keys = set()
    for lot in "AB":
        execute(f"INSERT INTO runs VALUES ('{lot}', 1, '2026-01-07 09:00:00')")
        keys.update(run_keys())
    assert len(keys) == 2

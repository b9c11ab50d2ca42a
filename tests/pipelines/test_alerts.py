"""Alerts, as a webhook server on 127.0.0.1 receives them."""

import json
import logging
import os
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest import mock

import dagster as dg
import pytest

from assets.keys import PlantNames
from assets.runs import PROCESS_TAG, plant_tag, process_tag
from pipelines.alerts.alert import Alert
from pipelines.alerts.sensor import alerts_sensor
from pipelines.alerts.telling import Channel, checkup
from pipelines.definitions import REFRESH, build_definitions
from tests.plant import day, tool_rows, wait_until

pytest.importorskip("apprise")

SECRET = "s3cret-token"
ALERTS = '[alerts]\nurls_env = "BBGC_ALERTS"\n'
GARBAGE = b"\x00\x01\x02\xff" * 50


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        is_down = self.path in self.server.down or message.get("message") in self.server.down
        if not is_down:
            self.server.received.append(message | {"path": self.path})
        self.send_response(500 if is_down else 200)
        self.end_headers()

    def log_message(self, *_):
        pass


class Inbox(HTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Webhook)
        self.received = []
        self.down = set()

    def url(self, path, scheme="json"):
        return f"{scheme}://user:{SECRET}@127.0.0.1:{self.server_port}{path}"

    def take(self):
        taken, self.received = self.received, []
        return [message["message"] for message in taken]


@pytest.fixture
def inbox(monkeypatch):
    with Inbox() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("BBGC_ALERTS", server.url(f"/{SECRET}"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
        server.shutdown()


def watched(plant, last=2, extra=""):
    return plant.configure(calendar=f"start = {day(0)}\nend = {day(last)}", extra=ALERTS + extra)


@pytest.fixture
def plant(three_days):
    return watched(three_days)


def tell(plant, *texts):
    with checkup(Channel.of(plant.config)) as now:
        now.news += now.ledger.news("test", [Alert("Trouble", (text,), text) for text in texts])


def test_a_refused_file_is_told_once_and_again_only_if_it_comes_back(plant, inbox):
    plant.run()
    assert inbox.take() == []
    bad = plant.folder / "in" / "tools_<b>9.csv"
    for _ in range(2):
        bad.write_bytes(GARBAGE)
        plant.run(code=1)
        plant.bbgc("alerts")
        (message,) = inbox.take()
        assert "Files were refused" in message and "tools_<b>9.csv" in message and "A run failed" not in message
        bad.unlink()
        plant.run()
    assert inbox.take() == []


def test_a_failed_send_is_tried_again_for_that_url_alone_and_no_url_is_logged(plant, inbox, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("BBGC_ALERTS", f"{inbox.url('/up')}, {inbox.url(f'/{SECRET}')}")
    inbox.down = {f"/{SECRET}"}
    tell(plant, "first")
    said = plant.run()
    assert "URL 2 of $BBGC_ALERTS (json): it could not be reached" in said
    inbox.down = set()
    tell(plant, "first")
    tell(plant, "first")
    assert [message["path"] for message in inbox.received] == ["/up", f"/{SECRET}"]
    stored = "".join(file.read_text() for file in Channel.of(plant.config).folder.iterdir())
    assert SECRET not in said + caplog.text + stored


def test_a_message_that_a_server_refuses_holds_up_no_other_and_a_long_one_is_cut(plant, inbox, monkeypatch):
    inbox.down = {"Trouble:\n- first"}
    tell(plant, "first")
    tell(plant, "second")
    assert inbox.take() == ["Trouble:\n- second"]
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.body_maxlen", 12)
    tell(plant)
    assert inbox.take() == ["Trouble:\n- f"]


def test_an_alert_waits_for_its_variable_to_be_set(plant, inbox, monkeypatch, caplog):
    with monkeypatch.context() as unset:
        unset.delenv("BBGC_ALERTS")
        tell(plant, "first")
    assert "BBGC_ALERTS is not set" in caplog.text
    tell(plant)
    assert inbox.take() == ["Trouble:\n- first"]


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("/?format=text", "- <b>*x*</b> - y @everyone"),
        ("/?format=html", "&lt;b&gt;*x*&lt;/b&gt;"),
        ("/?format=markdown", r"\*x\*"),
    ],
)
def test_users_text_stays_text(plant, inbox, monkeypatch, url, expected):
    monkeypatch.setenv("BBGC_ALERTS", inbox.url(url))
    tell(plant, "<b>*x*</b>\n- y @everyone")
    assert expected in inbox.take()[0]


def test_a_name_calls_nobody_in_a_chat(plant, inbox, monkeypatch):
    monkeypatch.setenv("BBGC_ALERTS", f"mmost://127.0.0.1:{inbox.server_port}/token")
    tell(plant, "@channel <!here>")
    text = inbox.received[0]["text"]
    assert "channel" in text and "@channel" not in text and "<!here" not in text


def test_a_failure_is_told_once_until_a_run_succeeds(plant, inbox):
    for why in ("process 11 in bbgc-k3_xq9zw, run 9f3a-4bd1", "process 22 in bbgc-a0plm2e7, run c07e-ee52"):
        with (
            mock.patch("pipelines.refresh.refresh", side_effect=MemoryError(why)),
            pytest.raises(MemoryError),
        ):
            plant.run()
    (message,) = inbox.take()
    assert message.startswith("A run failed:\n- MemoryError: process 11")
    plant.run()
    plant.path.write_text(plant.path.read_text() + "oops = [")
    plant.run(code=2)
    plant.run(code=2)
    (message,) = inbox.take()
    assert "is not valid TOML" in message


def test_an_empty_mount_point_is_told_at_once_and_an_archiving_site_only_once(plant, inbox):
    files = list((plant.folder / "in").iterdir())
    for _ in range(2):
        contents = {file: file.read_bytes() for file in files}
        for file in files:
            file.unlink()
        plant.bbgc("alerts")
        for file, content in contents.items():
            file.write_bytes(content)
        plant.bbgc("alerts")
    (message,) = inbox.take()
    assert 'A source has gone quiet:\n- tools: no file matches "in/tools_*.csv" any more' in message


def test_a_source_is_quiet_by_its_files_times_or_by_its_units(plant, inbox):
    for file in (plant.folder / "in").iterdir():
        os.utime(file, (time.time() - 4.5 * 86400,) * 2)
    for extra in ('quiet_after = "5d"', 'quiet_after_by_source = { tools = "never" }', "", ""):
        watched(plant, extra=extra).bbgc("alerts")
    (message,) = inbox.take()
    assert "tools: nothing new has arrived for 4 days." in message
    (plant.folder / "in" / "tools_2.csv").touch()
    plant.bbgc("alerts")
    watched(plant, last=5).bbgc("alerts")
    (message,) = inbox.take()
    assert f"its newest units are from {day(2)}" in message
    assert "out of date" not in message  # Each midnight brings an empty day that no run has seen.


def test_only_the_new_units_under_act_are_told(plant, inbox):
    watched(plant, last=3, extra="[steps.etch.variables.flow]\nspec = [50, 66.5]\n")

    def with_flow(number, row):
        rows = tool_rows(number)
        rows.loc[row, "flow"] = 67
        return rows

    plant.write("tools_2", with_flow(2, row=0)).run()
    (message,) = inbox.take()
    assert "Measured out of spec:\n- etch: flow of W2-00 read 67 (spec 50 to 66.5)." in message
    plant.write("tools_3", with_flow(3, row=2)).run()
    (message,) = inbox.take()
    assert "W3-02 read 67" in message and "W2-00" not in message


@pytest.mark.soak
def test_a_blocked_day_is_told_as_withheld(plant, inbox):
    watched(plant, extra='[checks]\nmax_missing = 0.01\nseverity = { missing_rate = "block" }\n').run(code=1)
    (message,) = inbox.take()
    assert message.startswith("Results were withheld") and "A run failed" not in message


def test_a_test_message_says_which_url_failed(plant, inbox, monkeypatch):
    monkeypatch.setenv("BBGC_ALERTS", f"{inbox.url('/up')} nosuch://{SECRET}")
    said = plant.bbgc("alerts", "--test", code=1)
    assert "(json): sent." in said and "(nosuch): not sent, as Apprise does not understand it." in said
    assert len(inbox.take()) == 1
    plant.path.write_text(plant.path.read_text().replace("BBGC_ALERTS", inbox.url("/")))
    assert SECRET not in said + plant.bbgc("alerts", code=2)


@pytest.mark.soak
def test_a_killed_run_is_told_by_the_next_check(plant, inbox):
    ledger = Channel.of(plant.config).folder / "ledger.json"
    with plant.warehouse.turn():  # Which keeps the run waiting.
        process = plant.start("run")
        wait_until(ledger.exists)
        plant.bbgc("alerts")
        assert inbox.take() == []
        process.kill()
        process.communicate()
    plant.run()
    (message,) = inbox.take()
    assert "`bbgc run` was killed" in message


@pytest.mark.soak
def test_the_sensor_tells_of_the_plants_own_failed_and_killed_runs(plant, inbox):
    sensor = alerts_sensor(plant.config, PlantNames())
    job = build_definitions(plant.config).resolve_job_def(REFRESH)

    @dg.op
    def theirs():
        raise ValueError("not ours")

    with dg.instance_for_test() as instance:
        context = dg.build_sensor_context(instance)

        def tick():
            sensor(context)
            return inbox.take()

        assert tick() == []
        dg.GraphDefinition("theirs", node_defs=[theirs]).execute_in_process(instance=instance, raise_on_error=False)
        assert tick() == []

        config = plant.path.read_text()
        plant.path.write_text(config.replace('unit = ["wafer"]', 'unit = ["waver"]'))
        broken = build_definitions(plant.config).resolve_job_def(REFRESH)
        assert not broken.execute_in_process(instance=instance, raise_on_error=False).success
        (message,) = tick()
        assert message.startswith("A run failed") and "waver" in message and "Failure" not in message
        assert tick() == []

        plant.path.write_text(config)
        host = process_tag("")[PROCESS_TAG].split(" ")[0]
        tags = plant_tag(plant.config) | {PROCESS_TAG: f"{host} {os.getpid()} 1"}
        instance.create_run_for_job(job, status=dg.DagsterRunStatus.STARTED, tags=tags)
        (message,) = tick()
        assert "Its process was killed" in message

        for status in (dg.DagsterRunStatus.FAILURE, dg.DagsterRunStatus.SUCCESS):
            instance.create_run_for_job(job, status=status, tags=plant_tag(plant.config))
        with mock.patch("pipelines.alerts.telling.result_alerts", side_effect=RuntimeError):
            assert [len(tick()), len(tick())] == [1, 0]

        with mock.patch("time.time", return_value=time.time() + 4 * 86400):
            (message,) = tick()
        assert "tools: nothing new has arrived for 4 days" in message

"""`bbgc ui` in headless Chromium. Set BBGC_SCREENSHOTS to a folder to keep what it saw."""

import os
import re
import shutil
import urllib.request
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.plant import WAFERS, Plant, day, free_port, tool_rows, wait_until

playwright = pytest.importorskip("playwright.sync_api")
pytestmark = [pytest.mark.soak, pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")]

QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]


def answers(url):
    with suppress(OSError), urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=5):
        return True
    return False


@pytest.fixture
def served(tmp_path):
    """One day is done by `bbgc run`. Two more are loaded, and the first of them will be blocked.

    The plant is served from a folder that has its own modules.
    """
    plant = Plant(tmp_path / "plant", dagster=True)
    extra = '[schedule]\nwatch_seconds = 2\n[checks.steps.etch.severity]\nmissing_rate = "block"'
    plant.configure(calendar=f"start = {day(0)}\nend = {day(2)}", metrology=True, extra=extra)
    plant.deliver(0, 1, 2).write("tools_1", tool_rows(1).assign(flow=None)).run("--partition", day(0))
    (plant.folder / "pipelines").mkdir()
    for name in ("assets.py", "pipelines/__init__.py"):
        (plant.folder / name).write_text("raise SystemExit('The wrong module was imported.')\n")
    port = free_port()
    plant.url = f"http://127.0.0.1:{port}"
    with plant.start("ui", "--port", port, cwd=plant.folder, stdout=None) as server:
        try:
            wait_until(lambda: server.poll() is not None or answers(f"{plant.url}/server_info"))
            assert server.poll() is None
            yield plant
        finally:
            family = psutil.Process(server.pid).children(recursive=True) if server.poll() is None else []
            server.terminate()
            for straggler in psutil.wait_procs([psutil.Process(server.pid), *family], timeout=60)[1]:
                straggler.kill()


@pytest.fixture
def page(served):
    elsewhere = []

    def refuse(route):
        elsewhere.append(route.request.url)
        route.abort()

    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET_BROWSER)
        opened = browser.new_page(viewport={"width": 1600, "height": 900}, base_url=served.url)
        opened.set_default_timeout(240_000)
        opened.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), refuse)
        yield opened
        keep(opened, "last")
        browser.close()
    assert elsewhere == []


def keep(page, name):
    if folder := os.environ.get("BBGC_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"))


def shows_partitions(page, step, failed, materialized):
    page.goto(f"/assets/imputed/{step}?view=partitions")
    for label in (f"Failed ({failed})", f"Materialized ({materialized})"):
        page.get_by_text(label).wait_for()


def test_a_backfill_from_the_lineage_graph_turns_a_blocked_day_red_and_its_correction_green(served, page):
    page.goto("/runs")
    page.get_by_text("Success").first.wait_for()
    keep(page, "runs")

    page.goto("/asset-groups?expanded=global@global:etch")
    for title in ("cd", "etch", "raw", "measured", "missingness", "model", "imputed", "uncertainty"):
        page.locator("foreignObject").get_by_text(title, exact=True).first.wait_for()
    keep(page, "lineage")
    page.get_by_role("button", name="Materialize all").click()
    page.get_by_role("button", name="All", exact=True).click()
    keep(page, "launch")
    page.get_by_role("button", name="Launch backfill").click()
    page.get_by_role("dialog").wait_for(state="hidden")

    page.goto("/runs?view=BACKFILLS")
    page.get_by_text("Failure", exact=True).first.wait_for()
    keep(page, "backfill")
    assert served.column("SELECT DISTINCT _partition FROM imputed.etch ORDER BY ALL") == [day(0), day(2)]
    shows_partitions(page, "cd", failed=0, materialized=3)
    shows_partitions(page, "etch", failed=1, materialized=2)
    keep(page, "blocked")
    page.get_by_text("Materialized (2)").click()  # The list then has the red day alone.
    wait_until(lambda: page.get_by_text(day(1)).count() > page.get_by_text(day(0)).count())

    page.goto("/assets/model/cd")
    page.get_by_text("Plots", exact=True).click()
    page.locator("canvas").first.wait_for()
    keep(page, "plots")

    served.deliver(1)
    wait_until(lambda: served.column("SELECT count(*) FROM imputed.etch") == [3 * WAFERS])
    shows_partitions(page, "etch", failed=0, materialized=3)

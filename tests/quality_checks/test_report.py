"""`bbgc report` on a plant with planted trouble, read as text and in headless Chromium."""

import base64
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from quality_checks.plots import key_plots
from quality_checks.report import page as report_page
from quality_checks.report import write_report
from tests.plant import Plant, day, tool_rows

MARKUP = "<img src=x>"
LOT = "L<script>alert(1)</script>"
SETTINGS = f"""
[steps.etch.variables."{MARKUP}"]
valid = [0, 100]
spec = {{ tool = {{ A = [42, 48], B = [41, 49] }} }}

[[checks.steps.etch.expect]]
name = "power_plausible"
type = "expect_column_values_to_be_between"
arguments = {{ column = "power", max_value = 2000 }}
severity = "block"
"""


def rows_of(number):
    """Sixty wafers. The marked-up column follows `power` closely; nothing predicts `noise` or the spares."""
    rng = np.random.default_rng(number)
    cause = rng.normal(size=60).clip(-2, 2)
    if number == 3:
        cause[[10, 11]] = 4
    rows = pd.DataFrame(
        {
            "wafer": [f"W{number}-{wafer:02d}" for wafer in range(60)],
            "lot": f"{LOT}{number}",
            "at": pd.date_range(f"{day(number)} 08:00", periods=60, freq="10min"),
            "tool": ["A", "B"] * 30,
            "power": 900 + 9 * cause,
            MARKUP: (45 + 1.4 * cause + rng.normal(0, 0.1, 60)).round(3).astype(object),
            "flow": 60 + rng.normal(size=60),
            "noise": rng.normal(size=60),
            **{f"spare_{n}": rng.normal(size=60) for n in range(10)},
        }
    )
    rows.loc[rng.choice(np.arange(12, 60), 6, replace=False), MARKUP] = None
    rows.loc[rng.choice(60, 6, replace=False), "noise"] = None
    if number == 0:
        rows.loc[[5, 6], ["power", MARKUP]] = [[930, 49.7], [939, 51.1]]
    if number == 1:
        rows.loc[0, "power"] = 9000
    if number == 3:
        rows.loc[[10, 2, 3], MARKUP] = [None, ">99", 150]
        rows.loc[30:, "flow"] = None
    return rows


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    plant = Plant(tmp_path_factory.mktemp("troubled")).configure(calendar=f"start = {day(0)}\nend = {day(3)}", model="")
    plant.path.write_text(plant.path.read_text() + SETTINGS)
    for number in range(4):
        plant.write(f"tools_{number}", rows_of(number))
    plant.run(code=1)
    assert plant.bbgc("report").strip() == str(plant.folder / "report.html")
    return plant


@pytest.fixture
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not shutil.which("chromium"):
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def page(browser, troubled):
    """Fails the test if the page asks for anything, logs anything, or opens a dialog."""
    url, requests, noise = (troubled.folder / "report.html").as_uri(), [], []
    opened = browser.new_page(offline=True)
    opened.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        opened.on(event, lambda what: noise.append(str(what)))
    opened.goto(url)
    yield opened
    opened.close()
    assert [asked for asked in requests if not asked.startswith("data:")] == [url]
    assert noise == []


def topics(plant):
    plant.bbgc("report")
    return re.findall(r'id="topic-(\w+)"', (plant.folder / "report.html").read_text(encoding="utf-8"))


def test_users_names_stay_text(page):
    assert page.locator("img").count() == 0
    assert page.locator("script").count() == 1
    assert page.locator(".variable .name").first.inner_text() == MARKUP
    assert MARKUP in page.locator(".variable svg text").all_text_contents()


def test_it_opens_with_what_needs_attention(page):
    assert page.locator("h1").first.inner_text() == f"What needs attention on Thursday {day(3)}"
    urgent = [card.get_attribute("id") for card in page.locator(".card.act").all()]
    assert urgent == ["topic-withheld", "topic-out_of_spec", "topic-measure", "topic-dead_sensor"]
    assert f"{day(1)}: power_plausible" in page.inner_text("#topic-withheld")
    assert re.search(r"spec 41 to 49 for tool B\) on 1 of .*: W3-11 read 50\.", page.inner_text("#topic-out_of_spec"))
    assert f"flow has given no reading since {day(3)} 13:00: the last 30 units" in page.inner_text("#topic-dead_sensor")
    assert "nan" not in page.inner_text("main").lower().split()
    assert "noise" in page.inner_text("#topic-weak")
    assert MARKUP not in page.inner_text("#topic-weak")


def test_the_first_screen_says_what_to_hold_and_measure_and_whether_to_trust_it(page):
    assert [verdict.inner_text() for verdict in page.locator(".verdict").all()][::2] == ["1 lot", "Not in full"]
    assert page.locator("#hold li").inner_text().startswith(f"{LOT}3\n1 read out of spec, 1 likely out of spec")
    assert page.locator("#measure li b").all_inner_texts()[:3] == ["W3-02", "W3-03", "W3-10"]
    answers = page.locator(".answers").bounding_box()
    assert answers["y"] + answers["height"] < page.viewport_size["height"]


def test_invalid_and_censored_readings_head_the_units_to_measure(page):
    rows = page.locator("#topic-measure tbody tr").all_inner_texts()
    assert [row.split()[0] for row in rows[:3]] == ["W3-02", "W3-03", "W3-10"]
    assert "Read “>99”" in rows[0]
    assert "%" not in rows[0] + rows[1]
    assert "42 to 48" in rows[2]


def test_a_step_has_every_kind_of_chart(page):
    titles = {chart.get_attribute("aria-label") for chart in page.locator("svg").all()}
    assert {
        "Gaps in etch",
        f"Run chart of {MARKUP}, tool A",
        f"Run chart of {MARKUP}, tool B",
        f"Distribution of {MARKUP}",
        f"Estimated against actual {MARKUP}",
        "Ppk by day, tool A",
        "Correlations",
        "Error against the simple rule",
    } <= titles


def test_links_and_the_search_box_lead_to_a_variable(page):
    links = {link.get_attribute("href") for link in page.locator("a").all()}
    assert all(page.locator(link).count() == 1 for link in links)
    page.fill("input", "SPARE_9")
    assert page.locator(".variable:visible .name").all_inner_texts() == ["spare_9"]
    page.click("#topic-dead_sensor a")
    assert page.get_by_label("Run chart of flow").is_visible()


def test_the_uis_plots_are_well_formed_images(troubled):
    plots = key_plots(troubled.config, troubled.warehouse, "etch")
    assert set(plots) == {"missingness", "model", "imputed"}
    texts = []
    for images in plots.values():
        (image,) = images.values()
        encoded = re.fullmatch(r"!\[\]\(data:image/svg\+xml;base64,([\w+/=]+)\)", image)[1]
        texts += ElementTree.fromstring(base64.b64decode(encoded)).itertext()
    assert MARKUP in texts


def test_a_blocked_day_alone_is_withheld_and_keeps_no_estimates(troubled):
    others = [day(0), day(2), day(3)]
    for table, key in (("imputed.etch", "_partition"), ("internal.capability", "partition")):
        assert troubled.column(f"SELECT DISTINCT {key} FROM {table} ORDER BY 1") == others
    assert troubled.query(f"FROM quality.units_to_measure WHERE partition = '{day(1)}'") == []
    assert troubled.query(f"SELECT sum(gaps) FROM quality.missingness WHERE partition = '{day(1)}'") == [(12,)]


def test_an_estimate_that_is_no_better_than_the_mean_says_so(troubled):
    query = f"SELECT DISTINCT variable, beats_mean FROM uncertainty.etch WHERE _partition = '{day(3)}'"
    assert sorted(troubled.query(query)) == [(MARKUP, True), ("flow", False), ("noise", False)]


@pytest.mark.soak
def test_it_says_when_it_cannot_be_relied_on(plant):
    assert "`bbgc run` makes them" in plant.bbgc("report", code=1)
    assert not plant.warehouse.path.exists()
    plant.deliver(0).run()
    assert "no_data" in topics(plant)
    assert "out_of_date" not in topics(plant)
    assert "out_of_date" in topics(plant.deliver(2))
    plant.run("--partition", day(0))
    assert "out_of_date" in topics(plant)
    (plant.folder / "in" / "tools_3.csv").write_bytes(b"\x00\x01\x02\xff" * 50)
    plant.run(code=1)
    assert "refused" in topics(plant)


def test_a_day_whose_metrology_is_late_says_so(plant):
    plant.configure(by="lot", metrology=True).deliver(0).run()
    assert "unmeasured" not in topics(plant)
    plant.write("tools_1", tool_rows(1)).run()
    assert "unmeasured" in topics(plant)


def test_the_cap_on_charts_keeps_a_wide_step_under_ten_megabytes(troubled, tmp_path, monkeypatch):
    most, pages = report_page._MOST_CHARTED, {}
    for cap in (4, 14):
        monkeypatch.setattr(report_page, "_MOST_CHARTED", cap)
        pages[cap] = write_report(troubled.config, tmp_path / "capped.html").read_bytes()
        assert (pages[cap].count(b'class="variable"'), pages[cap].count(b'aria-label="Run chart')) == (14, cap + 1)
    assert (len(pages[14]) - len(pages[4])) / 10 * most < 9_000_000


def test_a_step_with_no_time_and_too_little_data_is_reported(plant):
    plant.path.write_text('[compute]\nworkers = 1\n[sources.lab]\nfiles = "in/lab.csv"\nunit = ["id"]\n')
    plant.write("lab", pd.DataFrame({"id": ["a", "b", "c"], "x": [1.5, None, 2.5], "y": [1, 1, 1]})).run()
    assert topics(plant) == ["empty"]


def test_a_bad_output_is_refused_and_nothing_is_overwritten(troubled, tmp_path):
    before = troubled.path.read_bytes()
    assert "End the name in .html" in troubled.bbgc("report", "--output", troubled.path, code=2)
    assert troubled.path.read_bytes() == before
    (tmp_path / "folder.html").mkdir()
    assert "Cannot write the report" in troubled.bbgc("report", "--output", tmp_path / "folder.html", code=2)
    assert [path.name for path in tmp_path.iterdir()] == ["folder.html"]


def test_a_group_that_no_run_has_loaded_is_named(three_days):
    three_days.path.write_text(three_days.path.read_text().replace('["tool"]', '["tool", "recipe"]'))
    assert 'no run has loaded yet: "recipe". `bbgc run` applies' in three_days.bbgc("report", code=1)


def test_a_long_route_charts_a_few_steps_and_finds_the_others(two_steps, browser, monkeypatch):
    monkeypatch.setattr(report_page, "_MOST_STEPS", 1)
    monkeypatch.setattr(report_page, "_MOST_UNFOLDED", 0)
    page = browser.new_page(offline=True)
    page.goto(write_report(two_steps.config, steps=["etch"]).as_uri())
    assert page.locator("section.step h1").all_inner_texts() == ["etch"]
    assert not page.get_by_label("Gaps in etch").is_visible()
    page.click("a.name")
    assert page.get_by_label("Gaps in etch").is_visible()
    page.get_by_label("Find a step").fill("CD")
    assert page.locator(".steps tr:visible .name").all_inner_texts() == ["cd"]
    assert write_report(two_steps.config).read_text(encoding="utf-8").count('<section class="step') == 1
    assert 'Did you mean "etch"?' in two_steps.bbgc("report", "--step", "etc", code=2)

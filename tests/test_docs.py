"""The docs' commands, configs, queries, examples and links work."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import typer

from fabdata.config import load_config
from fabdata.warehouse.connections import Warehouse
from pipelines.cli import app
from tests.plant import call_bbgc, tool_rows

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language, pages=PAGES):
    return [
        block for page in pages for block in re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)
    ]


def commands(pages=PAGES):
    lines = (shlex.split(line, comments=True) for block in blocks("sh", pages) for line in block.splitlines())
    return [words[1:] for words in lines if words[:1] == ["bbgc"]]


@pytest.mark.parametrize("words", commands(), ids=" ".join)
def test_a_command_has_the_flags_that_are_shown(words):
    command = typer.main.get_command(app).commands[words[0]]
    flags = {flag for parameter in command.params for flag in parameter.opts}
    assert {word for word in words if word.startswith("--")} <= flags


@pytest.mark.soak
@pytest.mark.parametrize("page", ["README.md", "docs/your-data.md"])
def test_a_new_users_commands_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("incoming").mkdir()
    days = [tool_rows(number) for number in range(3)]
    for number, rows in enumerate(days):
        rows.to_csv(f"incoming/etch_{number}.csv", index=False)
    pd.concat(days).to_excel("runs.xlsx", index=False)
    for words in commands([ROOT / page]):
        if words != ["ui"]:  # It does not return, and has a test of its own.
            outcome = call_bbgc(*(str(path) for word in words for path in (sorted(Path().glob(word)) or [word])))
            assert outcome.code == 0, outcome.output
    assert pd.read_excel("filled.xlsx", engine="calamine").notna().all(axis=None)
    assert Path("report.html").exists()


@pytest.mark.parametrize("text", blocks("toml"), ids=lambda text: text.splitlines()[0])
def test_a_config_is_valid(text, tmp_path):
    if "sources" not in tomllib.loads(text):
        text += '\n[sources.tools]\nfiles = "*.csv"\nunit = "wafer"\n'
    (tmp_path / "bbgc.toml").write_text(text)
    assert load_config(tmp_path / "bbgc.toml").steps


def test_the_queries_run_on_the_demo(demo, tmp_path):
    # The first hour has a plant and a test of its own.
    queries = blocks("sql", [page for page in PAGES if page.name != "first-hour.md"])
    with Warehouse(shutil.copy(demo.folder / "fab.duckdb", tmp_path)).read() as con:
        answers = [con.execute(query).fetchall() for query in queries]
    # The demo rejects no line and replaces no estimate.
    assert [
        q for q, rows in zip(queries, answers, strict=True) if not rows and not re.search("rejects|history", q)
    ] == []


def test_the_library_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("python", [ROOT / "docs/library.md"])), names)
    assert names["post"].validation.loc["depth", "beats_mean"]
    assert names["filled"].notna().all(axis=None)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]

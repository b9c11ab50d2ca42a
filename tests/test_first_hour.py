"""Follows docs/first-hour.md block by block, and holds it to its story. The figures that it shows may move."""

import re
import shlex
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pytest

from tests.plant import call_bbgc

PAGE = Path(__file__).parents[1] / "docs/first-hour.md"
UPPER_SPEC = 47.5


@dataclass
class PageSection:
    """What a reader sees while following one numbered section."""

    printed: str = ""
    answers: list[pd.DataFrame] = field(default_factory=list)


def run_line(line):
    program, *words = shlex.split(line, comments=True)
    if program != "bbgc":
        return subprocess.run(["sh", "-c", line], check=True, capture_output=True, text=True).stdout
    outcome = call_bbgc(*(path for word in words for path in (sorted(Path().glob(word)) or [word])))
    assert outcome.code == 0, outcome.output
    return outcome.output


def follow(text, python_names):
    section = PageSection()
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(block, python_names)
        elif language == "toml":
            Path("bbgc.toml").write_text(block)
        elif language == "sh":
            section.printed += "".join(run_line(line) for line in block.splitlines())
        elif language == "sql":
            section.answers.append(python_names["results"].sql(block).df())
        else:
            assert language == "text", f"This test cannot run a block of {language}."
    return section


@pytest.fixture
def sections(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    python_names = {}
    yield [follow(text, python_names) for text in re.split(r"^## \d\. ", PAGE.read_text("utf-8"), flags=re.M)[1:]]
    python_names["results"].close()


def test_the_first_hour_goes_as_it_is_told(sections):
    _files, config, run, tables, _report, late = sections
    assert "missing = [-9999]" in config.printed
    assert re.search(r"etch +3 +0 +0 +0 +0\nmetrology +3 +0 +0 +0 +0", run.printed)

    filled, gap, validation = (answer.iloc[0] for answer in tables.answers)
    assert list(filled["_imputed"]) == ["width"]
    assert filled["width"] == gap["value"] > UPPER_SPEC
    assert gap["lower"] < gap["value"] < gap["upper"]
    assert gap["reason"] == "absent"
    assert gap["p_out_of_spec"] > 0.5
    assert gap["beats_simple"]
    assert validation["error_vs_simple"] < 0.6
    assert validation["coverage"] > 0.7

    report = Path("report.html").read_text("utf-8")
    assert re.search(r"Units to measure.*W330.*How good are the estimates\?", report, re.S)

    assert "metrology: wrote 1 partition, estimated" in late.printed
    assert "etch: wrote" not in late.printed
    measured, replaced = (answer.iloc[0] for answer in late.answers)
    assert measured["width"] == 48.1
    assert list(measured["_imputed"]) == []
    assert replaced["value"] == gap["value"]
    assert replaced["_valid_from"] < replaced["_valid_to"]

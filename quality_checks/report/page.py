"""Renders the report and writes its file."""

import base64
import hashlib
import math
import zoneinfo
from importlib.resources import files
from pathlib import Path

import jinja2
from markupsafe import Markup

from fabdata.config import Config
from fabdata.drafts import replacing
from fabdata.errors import ConfigError
from fabdata.names import counted
from quality_checks import wording
from quality_checks.charts.canvas import STYLE
from quality_checks.measuring import AT_RISK
from quality_checks.recent import RECENT_DAYS
from quality_checks.report.answers import HOLD_RISK, answer
from quality_checks.report.attention import attention
from quality_checks.report.evidence import MEASURING_DAYS, Evidence, read_evidence
from quality_checks.report.sections import section_of
from quality_checks.track_check import RECORD_DAYS

# A variable's charts take about 9 kB, so this keeps a wide step's file under 10 MB.
_MOST_CHARTED = 750


def write_report(config: Config, output: Path | None = None) -> Path:
    """Writes the report, by default as report.html beside the config, and returns its absolute path.

    Raises UserError if there are no results yet, and ConfigError if `output` is no HTML file or cannot be written.
    """
    path = (output or config.folder / "report.html").absolute()
    if path.suffix.lower() not in (".html", ".htm"):  # Also keeps a slip from overwriting data.
        raise ConfigError(f"The report is an HTML page, and {path} is not named like one. End the name in .html.")
    page = _render(read_evidence(config))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_text(page, encoding="utf-8")
    except OSError as error:
        raise ConfigError(f"Cannot write the report to {path}: {error.strerror}. Name another with --output.") from None
    return path


def _render(evidence: Evidence) -> str:
    items = attention(evidence)
    widths = [len(step.recent.positions) for step in evidence.steps]
    most_charted = _fair_share(widths, _MOST_CHARTED)
    sections = []
    for step in evidence.steps:
        named = {line.variable for item in items for line in item.lines if line.step == step.step and line.variable}
        named.update(name for item in items if len(item.units) for name in item.units["variable"])
        sections.append(section_of(step, named, most_charted))
    script = _own_file("page.js")
    return (
        _environment()
        .get_template("page.jinja")
        .render(
            evidence=evidence,
            plant=evidence.config.folder.resolve().name,
            written_at=evidence.written_at.astimezone(zoneinfo.ZoneInfo(evidence.config.partitions.timezone)),
            answers=answer(evidence, items),
            items=items,
            sections=sections,
            by_step={step.step: step for step in evidence.steps},
            style=Markup(_own_file("page.css") + STYLE),
            script=Markup(script),
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
    )


def _fair_share(widths: list[int], total: int) -> int:
    """The most that each step may take, so that together they take no more than `total`."""
    return max((most for most in range(1, total + 1) if sum(min(width, most) for width in widths) <= total), default=1)


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_own_file),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": wording.percent,
        "as_precise_as": wording.as_precise_as,
        "counted": counted,
        "number": wording.number,
        "ratio": lambda value: "–" if math.isnan(value) else f"{value:.2f}",
    }
    environment.globals |= {
        "anchor": _anchor,
        "spec_range": wording.spec_range,
        "at_risk": AT_RISK,
        "hold_risk": HOLD_RISK,
        "record_days": RECORD_DAYS,
        "measuring_days": MEASURING_DAYS,
        "recent_days": RECENT_DAYS,
    }
    return environment


def _anchor(*names: str) -> str:
    """An id for a step or one of its variables, made of nothing that the user wrote."""
    return "at-" + hashlib.blake2b(repr(names).encode(), digest_size=6).hexdigest()


def _own_file(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")

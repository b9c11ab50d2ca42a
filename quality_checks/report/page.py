"""Renders the report and writes its file."""

import base64
import hashlib
import math
import zoneinfo
from collections.abc import Collection, Sequence
from importlib.resources import files
from pathlib import Path

import jinja2
from markupsafe import Markup

from fabdata.config import Config
from fabdata.drafts import replacing
from fabdata.errors import ConfigError
from fabdata.estimates import AT_RISK, HOLD_RISK
from fabdata.names import counted, suggest
from fabdata.warehouse.connections import Warehouse
from quality_checks import wording
from quality_checks.charts.canvas import STYLE
from quality_checks.recent import RECENT_DAYS
from quality_checks.report.alarms import MEASURING_DAYS
from quality_checks.report.answers import answer
from quality_checks.report.attention import TopicCard, attention
from quality_checks.report.evidence import StepEvidence, read_evidence
from quality_checks.report.sections import section_of
from quality_checks.report.summary import PlantSummary, StepSummary, read_summary
from quality_checks.track_check import RECORD_DAYS

# A variable's charts take about 9 kB, so this keeps a wide step's file under 10 MB.
_MOST_CHARTED = 750
_MOST_STEPS = 12
_MOST_UNFOLDED = 6


def write_report(config: Config, output: Path | None = None, steps: Sequence[str] = ()) -> Path:
    """Writes the report, by default as report.html beside the config, and returns its absolute path.

    Its first pages cover every step. `steps` are those that also get a part of their own, with charts. By default all
    do, or on a long route those that most need attention.

    Raises:
        UserError: There are no results yet.
        ConfigError: `output` is no HTML file or cannot be written, or one of `steps` is not in the config.
    """
    for step in steps:
        if step not in config.steps:
            raise ConfigError(f'--step: {config.path} has no step "{step}". {suggest(step, config.steps)}')
    path = (output or config.folder / "report.html").absolute()
    if path.suffix.lower() not in (".html", ".htm"):  # Also keeps a slip from overwriting data.
        raise ConfigError(f"The report is an HTML page, and {path} is not named like one. End the name in .html.")
    warehouse = Warehouse.of(config)
    with warehouse.read() as con:  # Closed before anything is drawn, so that no run waits for that.
        plant = read_summary(con, config, warehouse)
        cards = attention(plant)
        chosen = set(steps) or _most_in_need(plant, cards)
        shown = [read_evidence(con, config, step) for step in plant.steps if step.step in chosen]
    page = _render(plant, cards, [step for step in shown if step])
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_text(page, encoding="utf-8")
    except OSError as error:
        raise ConfigError(
            f"Cannot write the report to {path}: {error.strerror}. If it is open, close it. --output names another."
        ) from None
    return path


def _most_in_need(plant: PlantSummary, cards: Sequence[TopicCard]) -> set[str]:
    """First the steps that head the lists under Act and Check, then those with poor estimates, then with many."""
    places: dict[str, tuple[bool, int]] = {}
    for card in cards:
        if card.topic.urgency != "know":
            named = [*(line.step for line in card.lines), *card.units.get("step", ())]
            for position, step in enumerate(dict.fromkeys(named)):
                place = (card.topic.urgency != "act", position)
                places[step] = min(place, places.get(step, place))

    def need(step: StepSummary) -> tuple[object, ...]:
        trust = step.overall_trust
        return step.step not in places, places.get(step.step), trust.tone != "poor", -step.estimates["filled"].sum()

    return {step.step for step in sorted(plant.steps, key=need)[:_MOST_STEPS]}


def _render(plant: PlantSummary, items: list[TopicCard], shown: Sequence[StepEvidence]) -> str:
    widths = [len(step.recent.positions) for step in shown]
    most_charted = _fair_share(widths, _MOST_CHARTED)
    sections = []
    for step in shown:
        named = {line.variable for item in items for line in item.lines if line.step == step.step and line.variable}
        named.update(step.to_measure["variable"])
        sections.append(section_of(step, named, most_charted))
    charted = {(step.step, variable) for step in shown for variable in step.recent.positions}
    script = _own_file("page.js")
    return (
        _environment(charted)
        .get_template("page.jinja")
        .render(
            plant=plant,
            name=plant.config.folder.resolve().name,
            written_at=plant.written_at.astimezone(zoneinfo.ZoneInfo(plant.config.partitions.timezone)),
            answers=answer(plant, items),
            items=items,
            sections=sections,
            folded=len(sections) > _MOST_UNFOLDED,
            shown={step.step for step in shown},
            style=Markup(_own_file("page.css") + STYLE),
            script=Markup(script),
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
    )


def _fair_share(widths: list[int], total: int) -> int:
    """The most that each step may take, so that together they take no more than `total`."""
    return max((most for most in range(1, total + 1) if sum(min(width, most) for width in widths) <= total), default=1)


def _environment(charted: Collection[tuple[str, str]]) -> jinja2.Environment:
    """`charted` has the step and the name of each variable to which a link may lead."""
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
        "charted": charted,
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

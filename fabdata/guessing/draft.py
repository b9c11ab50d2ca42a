"""Writes the guesses down as a config, with the reason for each beside it."""

import datetime as dt
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import tomlkit

from fabdata.config import Step
from fabdata.config.sources import FILE_COLUMN, LINE_COLUMN, FileSettings
from fabdata.guessing.clock import time_columns
from fabdata.guessing.hints import mentions
from fabdata.guessing.links import informs, is_alone, parent_of
from fabdata.guessing.measures import holds_measures
from fabdata.guessing.origins import sources_in_database, sources_in_files
from fabdata.guessing.sentinels import as_written
from fabdata.guessing.shapes import REASONS
from fabdata.guessing.shared_keys import with_shared_keys
from fabdata.guessing.sources import GuessedSource, names_of
from fabdata.guessing.specs import limits_in_columns, variables_read
from fabdata.guessing.steps import GuessedStep, variable_names
from fabdata.guessing.suggestions import Suggestion, for_source, strata_of
from fabdata.guessing.toml import as_toml
from fabdata.names import counted, fold, listed, sentence
from fabdata.warehouse.step_rows import UNIT_SEPARATOR

_MOST_DAYS = 4000
_MOST_PREDICTORS = 200
_SPECS_SHOWN = 3
_SETTLED_WHY = REASONS | {
    "decimal": "the decimal mark, which one day's file may not show",
    "date_order": "the order of day, month and year, which one day's file may not show",
}
_DOUBT_WHY = "if it says whether a reading is good, and is neither a verdict on the product nor a state"


@dataclass
class GuessedConfig:
    lines: list[str] = field(default_factory=list)
    """Of the config."""
    guesses: list[str] = field(default_factory=list)
    """The same, for the screen."""

    @property
    def text(self) -> str:
        return "\n".join(self.lines) + "\n"

    def section(self, title: str, about: str = "") -> None:
        heading = f"[{title}]" + (f"  # {_one_line(about)}" if about else "")
        self.lines += ["", heading]
        self.guesses.append(heading)

    def key(self, name: str, value: object, why: str = "") -> None:
        line = f"{name} = {as_toml(value)}" + (f"  # {_one_line(why)}" if why else "")
        self.lines.append(line)
        if why:
            self.guesses.append(f"  {line}")

    def remark(self, text: str, aloud: bool = False) -> None:
        self.lines.append(f"# {_one_line(text)}")
        if aloud:
            self.guesses.append(f"  # {_one_line(text)}")

    def suggest(self, suggestion: Suggestion) -> None:
        if suggestion.is_set:
            self.key(suggestion.key, suggestion.value, suggestion.why)
        else:
            self.remark(f"{suggestion.key} = {as_toml(suggestion.value)}  # {suggestion.why}", aloud=True)


def draft_config(paths: Sequence[Path], reading: FileSettings, folder: Path) -> GuessedConfig:
    """A config for these files and folders, to be saved in `folder`. `reading` holds for all, and is written into it.

    Raises:
        ConfigError: A path is no file or folder.
        RefusedFileError: A file cannot be read without guessing, or has no readings. The message names it.
    """
    sources, passed_over = sources_in_files(paths, reading, folder)
    draft = _draft(sources, reading)
    for why in passed_over:
        draft.remark(f"Passed over {why}", aloud=True)
    return draft


def draft_for_database(url_env: str, tables: Sequence[str], reading: FileSettings, folder: Path) -> GuessedConfig:
    """As `draft_config`, for these tables of the database whose URL is in the variable `url_env`."""
    return _draft(sources_in_database(url_env, tables, reading, folder), reading)


def _draft(guessed: Sequence[GuessedSource], reading: FileSettings) -> GuessedConfig:
    sources = with_shared_keys(guessed)
    parents = [parent_of(source, sources) for source in sources]
    source_names = _table_names([source.name for source in sources])
    every_step = iter(_table_names([step.name for source in sources for step in source.steps]))
    step_names = [[next(every_step) for _ in source.steps] for source in sources]

    draft = GuessedConfig()
    draft.remark("Written by `bbgc init`. Each comment beside a key is a guess: correct what is wrong.")
    draft.remark("Paths are relative to this file.")
    draft.key("warehouse", "fab.duckdb")
    _partitions(draft, [source for source, parent in zip(sources, parents, strict=True) if parent is None])
    if strata := strata_of(sources):
        draft.section("model")
        draft.suggest(strata)
    by_name = dict(zip(source_names, sources, strict=True))
    for name, source in by_name.items():
        _source(draft, name, source, reading)
        for suggestion in for_source(source, by_name):
            if not (source.slots and suggestion.key == "every"):
                draft.suggest(suggestion)
    for at, (source, parent) in enumerate(zip(sources, parents, strict=True)):
        linked = [other for other in range(len(sources)) if informs(other, at, sources, parents)]
        earlier = [name for other in linked for name in step_names[other]]
        width = sum(len(variable_names(sources[other].columns, sources[other].roles)) for other in (*linked, at))
        units_from = None if parent is None else step_names[parent][-1]
        for name, step in zip(step_names[at], source.steps, strict=True):
            _step(draft, name, step, source_names[at], earlier if width <= _MOST_PREDICTORS else [], units_from)
            earlier.append(name)
            if source.roles.phase and at in parents:
                draft.key("estimate", False, "it informs later steps, and a phase that a unit did not pass is no gap")
            _specs(draft, step, source)
        if source.roles.unit and not source.roles.is_of_instants and is_alone(at, sources, parents):
            key = source.units[0].as_py().replace(UNIT_SEPARATOR, "/")
            draft.remark(f'Linked with no other source, as they share too few keys. One here is "{key}".', aloud=True)
    draft.lines.append("")
    draft.remark("What is known of a variable:")
    draft.remark(f"[steps.{step_names[0][0]}.variables.NAME]")
    draft.remark("valid = [0, 200]  # a reading outside is a gap")
    draft.remark("spec = [42, 48]  # gives each estimate its probability of being out of spec")
    return draft


def _step(
    draft: GuessedConfig, name: str, step: GuessedStep, source: str, after: Sequence[str], units_from: str | None
) -> None:
    draft.section(f"steps.{name}", step.why)
    draft.key("source", source)
    if step.columns:
        draft.key("columns", list(step.columns))
    if step.where:
        draft.key("where", step.where)
    if step.exclude:
        draft.key("exclude", list(step.exclude), "not readings of this step")
    if after:
        draft.key("after", list(after), "the same units went through these, whose readings inform this step")
    if units_from:
        draft.key("units_from", units_from, "a unit of that step with no row here was skipped")


def _specs(draft: GuessedConfig, step: GuessedStep, source: GuessedSource) -> None:
    """The limits that the files state in rows or columns. Those of an STDF file are the default, and need no key."""
    stated = source.columns.table.row_limits or limits_in_columns(source.columns, source.roles)
    if not stated or source.roles.is_trace:
        return
    settings = Step(source="", columns=tuple(step.columns) or None, exclude=tuple(step.exclude))
    own = filter(settings.selects, variables_read(source.columns, source.roles, step.where))
    for at, name in enumerate(name for name in own if name in stated):
        why = "as the files state it now" if at < _SPECS_SHOWN else ""
        draft.key(f"variables.{tomlkit.key(name).as_string()}.spec", list(stated[name]), why)


def _origin(draft: GuessedConfig, name: str, source: GuessedSource) -> None:
    rows = counted(source.columns.rows, "row")
    if source.url_env:
        draft.section(f"sources.{name}", rows)
        draft.key("url_env", source.url_env)
        draft.key("query", source.query)
        if stamps := [each.name for each in time_columns(source.columns) if mentions(each.name, "changed")]:
            draft.key("changed", stamps[0], "if every write sets it, only new rows need be fetched")
        return
    draft.section(f"sources.{name}", f"{counted(len(source.columns.tables), 'file')}, {rows}")
    is_pattern = any("*" in pattern for pattern in source.files)
    draft.key("files", _one_or_many(source.files), "later files of the series are loaded too" if is_pattern else "")


def _source(draft: GuessedConfig, name: str, source: GuessedSource, reading: FileSettings) -> None:
    roles = source.roles
    columns = source.columns
    _origin(draft, name, source)
    for key, value in reading.model_dump(exclude_unset=True).items():
        draft.key(key, list(value) if isinstance(value, tuple) else value)
    if roles.is_trace:
        draft.key("layout", "trace", "many samples a unit, of which each sensor's statistics are kept")
    elif roles.value:
        draft.key("layout", "long", "one row per reading")
    if roles.elapsed:
        draft.key("elapsed", roles.elapsed.name, "taken to be the seconds since the run began")
    if roles.phase:
        draft.key("phase", roles.phase.name, "a unit passes several, and each is summarised apart")
    if roles.value:
        draft.key("variable", _one_or_many(names_of(roles.variable)), "names the reading")
        draft.key("value", roles.value.name, "holds it")
    _unit(draft, source)
    if roles.lot:
        draft.key("lot", roles.lot.name, counted(roles.lot.levels, "lot"))
    if len(source.instants):
        draft.key("time", _one_or_many(names_of(roles.time)), "from {} to {}".format(*_days([source])))
    if roles.groups:
        draft.key("groups", names_of(roles.groups), "labels that may shift the values")
    if source.sentinels:
        is_typed = columns.table.style == "typed"  # Only there does `missing` allow for single precision.
        values = list(dict.fromkeys(as_written(value, rounded=is_typed) for value in source.sentinels))
        draft.key(
            "missing", values, f"in {counted(sum(source.sentinels.values()), 'cell')}, far from all other readings"
        )
    for key, value in source.settled.items():
        draft.key(key, value, _SETTLED_WHY[key])
    for key, value in source.doubts.items():
        draft.suggest(Suggestion(key, value, _DOUBT_WHY if key == "quality" else _SETTLED_WHY[key]))
    for column in () if roles.value else filter(holds_measures, columns):
        if column.levels > 1:
            draft.remark(f'"{column.name}" has several units of measure: part them with a step\'s `where`.', aloud=True)
    for note in (*columns.table.notes, *columns.reader.notes):
        draft.remark(sentence(note), aloud=True)
    used = (
        *roles.unit,
        roles.lot,
        *roles.time,
        *roles.groups,
        roles.step,
        roles.phase,
        roles.elapsed,
        *roles.variable,
        roles.value,
        *roles.readings,
    )
    if unused := [column.name for column in columns if column not in used]:
        draft.remark(f"Not used: {listed(unused)}.", aloud=True)
    if columns.table.guesses.get("header") is False and not reading.names:
        draft.remark('There is no header. To name the columns, list them all: names = ["...", "..."]', aloud=True)
    detected = {key: value for key, value in columns.table.guesses.items() if key not in source.settled}
    if dialect := ", ".join(f"{key} = {as_toml(value)}" for key, value in detected.items()):
        draft.remark(f"Detected anew in each file, unless set here: {dialect}")


def _unit(draft: GuessedConfig, source: GuessedSource) -> None:
    roles = source.roles
    if not roles.unit:
        draft.key("unit", [FILE_COLUMN, LINE_COLUMN], "no column tells the rows apart, so each line is a unit")
    elif keys := [key for key in roles.unit if not (source.slots and key in roles.time)]:
        draft.key("unit", names_of(keys), "what a row is about")
    if source.slots:
        draft.key("every", source.slots.every, "tags are stamped a moment apart, and each slot of time is one row")
        if source.slots.early:
            draft.key("early", source.slots.early, "a stamp this much before a slot counts to it")
    if roles.reworked:
        draft.remark(f"Rework in {counted(roles.reworked, 'row')}: a unit's last pass counts, whole.", aloud=True)
    if roles.repeats:
        how = "mean" if roles.repeats > source.columns.rows / 4 else "last"
        why = f"{counted(roles.repeats, 'row')} repeat an earlier one's keys: mean, median or last?"
        draft.key("aggregate", how, why)


def _partitions(draft: GuessedConfig, sources: Sequence[GuessedSource]) -> None:
    if all(len(source.instants) for source in sources):
        first, last = _days(sources)
        if (last - first).days <= _MOST_DAYS and last <= dt.date.today():
            draft.section("partitions")
            draft.key("by", "date", "each day's units are estimated from that day and the days before")
            draft.key("start", first, "the earliest day in the files")
            draft.key("timezone", "UTC", 'set the plant\'s, such as "Asia/Seoul"; times without an offset are in it')
            draft.remark('day_starts = "06:00"')
            return
    if all(each.roles.unit and each.roles.lot and 1 < each.roles.lot.levels < len(each.units) / 2 for each in sources):
        draft.section("partitions")
        draft.key("by", "lot", "results are written lot by lot")


def _days(sources: Sequence[GuessedSource]) -> tuple[dt.date, dt.date]:
    ends = min(each.instants.min() for each in sources), max(each.instants.max() for each in sources)
    first, last = (dt.date(1970, 1, 1) + dt.timedelta(days=int(end) // 86_400_000_000) for end in ends)
    return first, last


def _table_names(names: Sequence[str]) -> list[str]:
    """Distinct, and usable without quotes in TOML and SQL."""
    found: list[str] = []
    for name in names:
        plain = re.sub(r"[^a-z0-9]+", "_", fold(name)).strip("_") or "readings"
        plain = f"_{plain}" if plain[0].isdigit() else plain
        numbered = (f"{plain}_{number}" for number in itertools.count(2))
        found.append(next(each for each in itertools.chain([plain], numbered) if each not in found))
    return found


def _one_or_many(names: Sequence[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else list(names)


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)

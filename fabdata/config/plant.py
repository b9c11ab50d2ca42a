"""The whole config, and the rules that span its sections."""

import graphlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from fabdata.config.checks import Checks
from fabdata.config.fields import ConfigSection
from fabdata.config.operations import Alerts, Compute, History, Partitions, Schedule
from fabdata.config.own_names import group_name, key_name
from fabdata.config.sources import FILE_COLUMN, LINE_COLUMN, SLOT_COLUMN, During, Source
from fabdata.config.steps import Model, Step
from fabdata.names import fold, suggest


@dataclass(frozen=True)
class StepColumns:
    """The columns of `measured.<step>` that come before `_time` and the variables."""

    unit: tuple[str, ...]
    lot: str | None
    groups: tuple[str, ...]
    timed: bool

    @property
    def keys(self) -> tuple[str, ...]:
        """The unit's columns, and then the lot's unless it is one of them."""
        return self.unit if self.lot is None or self.lot in self.unit else (*self.unit, self.lot)

    @property
    def labels(self) -> tuple[str, ...]:
        """Every text column, once: a group may be one of the keys."""
        return tuple(dict.fromkeys((*self.keys, *self.groups)))


class Config(ConfigSection):
    """One plant. Every name that a section mentions is known to exist, and `warehouse` is an absolute path."""

    warehouse: Path = Path("fab.duckdb")
    partitions: Partitions = Partitions()
    model: Model = Model()
    compute: Compute = Compute()
    schedule: Schedule = Schedule()
    history: History = History()
    alerts: Alerts | None = None
    checks: Checks = Checks()
    sources: dict[str, Source] = Field(min_length=1)
    steps: dict[str, Step]

    _path: Path = PrivateAttr(default=Path("bbgc.toml"))

    @property
    def path(self) -> Path:
        """The config's own file."""
        return self._path

    @property
    def folder(self) -> Path:
        """What the config's paths are relative to."""
        return self._path.parent

    @property
    def step_order(self) -> tuple[str, ...]:
        """The steps, each one after those it names in `after` and `units_from`."""
        needs = {name: [*step.after, *filter(None, [step.units_from])] for name, step in self.steps.items()}
        graphlib.TopologicalSorter(needs).prepare()

        order: dict[str, None] = {}

        def place(names: Iterable[str]) -> None:
            for name in names:
                if name not in order:
                    place(needs[name])
                    order[name] = None

        place(self.steps)
        return tuple(order)

    def steps_of(self, source: str) -> dict[str, Step]:
        """The steps that read this source, by name. There may be none."""
        return {name: step for name, step in self.steps.items() if step.source == source}

    def source_of(self, step: str) -> Source:
        """The settings of the source that the step reads."""
        return self.sources[self.steps[step].source]

    def unit_of(self, source: str) -> tuple[str, ...]:
        """A source's unit as the tables call it: its own columns and the slot of `every`, or those of `during`."""
        settings = self.sources[source]
        if settings.during:
            return self.unit_of(settings.during.source)
        own = tuple(key_name(name, settings) for name in settings.unit)
        return (*own, SLOT_COLUMN) if settings.every else own

    def lot_of(self, source: str) -> str | None:
        """The column of a source's lot: its own, or the one that `during` supplies."""
        settings = self.sources[source]
        return self.sources[settings.during.source].lot if settings.during else settings.lot

    def steps_during(self, source: str) -> dict[str, During]:
        """The steps whose samples belong to this source's units, each with its source's `during`."""
        rules = {name: self.source_of(name).during for name in self.steps}
        return {name: during for name, during in rules.items() if during and during.source == source}

    def join_of(self, step: str, other: str) -> Literal["unit", "lot", "units of lot"]:
        """How a unit of `step` finds its rows in `other`, which is one of its `after` steps.

        "unit": the row with the same keys, by position.
        "lot": `other` has a row for each lot, and the unit's lot is that row's only key.
        "units of lot": `step` has a row for each lot, whose only key is the lot of any number of rows of `other`.
        """
        mine = self.columns_of(step)
        theirs = self.columns_of(other)
        if _is_lot_of(theirs, mine):
            return "lot"
        return "units of lot" if _is_lot_of(mine, theirs) else "unit"

    def model_for(self, step: str) -> Model:
        """[model], with whatever [steps.<step>.model] sets in its place."""
        return self.model.model_copy(update=self.steps[step].model.model_dump(exclude_unset=True))

    def columns_of(self, step: str) -> StepColumns:
        """The step's keys and groups, with those that it inherits through `units_from`."""
        source = self.source_of(step)
        parent = self.steps[step].units_from
        unit = self.unit_of(self.steps[step].source)
        if parent is None:
            lot = self.lot_of(self.steps[step].source)
            lot = _as_in(key_name(lot, source), unit) if lot else None
            keys = (*unit, lot) if lot else unit
            groups = tuple(_as_in(group_name(name, source), keys) for name in source.labels)
            return StepColumns(unit, lot, groups, timed=bool(source.time))
        above = self.columns_of(parent)
        renamed = dict(zip(above.unit, unit, strict=True))
        lot = above.lot and renamed.get(above.lot, above.lot)
        inherited = (renamed.get(name, name) for name in above.groups)
        return StepColumns(unit, lot, (*inherited, *self.own_groups(step).values()), above.timed)

    def own_groups(self, step: str) -> dict[str, str]:
        """{column in the step's source: column in `measured`} for the groups that are not inherited."""
        settings = self.steps[step]
        source = self.source_of(step)
        if settings.units_from is None:
            return dict(zip(source.labels, self.columns_of(step).groups, strict=True))
        parent = self.steps[settings.units_from]
        if (parent.source, parent.where) == (settings.source, settings.where) and source.layout != "long":
            return {}
        # The inherited label keeps its name, because it alone is known for the units that skipped this step.
        taken = {fold(name) for name in self.columns_of(settings.units_from).labels}
        unit = set(map(fold, self.unit_of(settings.source)))
        called = {name: group_name(name, source) for name in source.labels}
        own = {name: ours for name, ours in called.items() if fold(ours) not in unit}
        return {name: f"{step}_{name}" if fold(ours) in taken else ours for name, ours in own.items()}

    def own_labels(self, step: str) -> dict[str, str]:
        """As `own_groups`, with the lot and without the columns of the unit."""
        own_lot = self.lot_of(self.steps[step].source)
        columns = self.columns_of(step)
        has_own_lot = not self.steps[step].units_from
        lot = {own_lot: columns.lot} if own_lot and columns.lot and has_own_lot else {}
        labels = lot | self.own_groups(step)
        # The lot may be a group as well, under another spelling. It is kept once.
        in_source = {name: spelled for spelled, name in labels.items() if name not in columns.unit}
        return {spelled: name for name, spelled in in_source.items()}

    def named_columns(self, source: str) -> tuple[tuple[str, str], ...]:
        """(config key, column) for each column that the source's files must be searched for by name."""
        roles = [(f"sources.{source}.{key}", column) for key, column in self.sources[source].roles]
        roles += [
            (f"steps.{name}.where", column) for name, step in self.steps_of(source).items() for column in step.where
        ]
        for step, during in self.steps_during(source).items():
            section = f"sources.{self.steps[step].source}.during"
            roles += [(f"{section}.{key}", name) for key in ("start", "end", "same") for name in getattr(during, key)]
        return tuple(role for role in roles if role[1] not in (FILE_COLUMN, LINE_COLUMN))

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, document: Any, info: ValidationInfo) -> Any:
        if not isinstance(document, dict):
            return document
        document = dict(document)
        if not document.get("steps") and isinstance(document.get("sources"), dict):
            document["steps"] = {name: {"source": name} for name in document["sources"]}
        if info.context and isinstance(warehouse := document.get("warehouse", "fab.duckdb"), str):
            document["warehouse"] = info.context["path"].parent / Path(warehouse).expanduser()
        return document

    @model_validator(mode="after")
    def _sections_agree(self, info: ValidationInfo) -> Self:
        if info.context:
            self._path = info.context["path"]
        _check_table_names("sources", list(self.sources))
        _check_table_names("steps", list(self.steps))
        for name, step in self.steps.items():
            if step.source not in self.sources:
                raise ValueError(
                    f'steps.{name}.source: no source "{step.source}". {suggest(step.source, self.sources)}'
                )
        for name, source in self.sources.items():
            if source.during:
                self._check_during(name, source.during.source)
        for name, step in self.steps.items():
            for other in step.after:
                self._check_link(name, "after", other)
            if step.units_from is not None:
                self._check_link(name, "units_from", step.units_from)
        for name in self.checks.steps:
            if name not in self.steps:
                raise ValueError(f'checks.steps.{name}: no step "{name}". {suggest(name, self.steps)}')
        for name in self.alerts.quiet_after_by_source if self.alerts else ():
            if name not in self.sources:
                raise ValueError(f'alerts.quiet_after_by_source: no source "{name}". {suggest(name, self.sources)}')
        try:
            order = self.step_order
        except graphlib.CycleError as error:
            raise ValueError(f"steps: `after` and `units_from` form a circle: {' > '.join(error.args[1])}") from None
        for name in order:
            if parent := self.steps[name].units_from:
                self._check_units_join(name, "units_from", parent)
            self._check_columns(name)
            for other in self.steps[name].after:
                if self.join_of(name, other) == "unit":
                    self._check_units_join(name, "after", other)
        return self

    def _check_link(self, name: str, key: str, other: str) -> None:
        if other not in self.steps:
            raise ValueError(f'steps.{name}.{key}: no step "{other}". {suggest(other, self.steps)}')

    def _check_during(self, name: str, other: str) -> None:
        if other not in self.sources:
            raise ValueError(f'sources.{name}.during.source: no source "{other}". {suggest(other, self.sources)}')
        if self.sources[other].during:
            raise ValueError(f'sources.{name}.during.source: "{other}" has no units of its own. Name one that has.')

    def _check_units_join(self, name: str, key: str, other: str) -> None:
        mine = self.unit_of(self.steps[name].source)
        theirs = self.unit_of(self.steps[other].source)
        if len(mine) != len(theirs):
            by_lot = " If one has a row for each lot, set `lot` in the other." if key == "after" else ""
            raise ValueError(
                f"steps.{name}.{key}: units are joined by position, but this step's `unit` is {list(mine)} "
                f'and that of "{other}" is {list(theirs)}. Give both sources the same number of `unit` columns.'
                + by_lot
            )

    def _check_columns(self, name: str) -> None:
        columns = self.columns_of(name)
        owner = self.steps[name]
        while owner.units_from is not None:
            owner = self.steps[owner.units_from]
        by = self.partitions.by
        if (by == "date" and not columns.timed) or (by == "lot" and not columns.lot):
            key = "time" if by == "date" else "lot"
            raise ValueError(
                f'partitions.by = "{by}", but step "{name}" has no {key}. '
                f"Set `{key}` in [sources.{owner.source}], or give the step `units_from`."
            )
        if len({fold(label) for label in columns.labels}) < len(columns.labels):
            raise ValueError(f"steps.{name}: two of its keys and groups have one name: {list(columns.labels)}")
        for variable, known in self.steps[name].variables.items():
            for label in known.spec if isinstance(known.spec, dict) else ():
                if fold(label) not in map(fold, columns.labels):
                    raise ValueError(
                        f'steps.{name}.variables.{variable}.spec: "{label}" is not a key or one of the `groups`. '
                        + suggest(label, columns.labels)
                    )


def _is_lot_of(whole: StepColumns, parts: StepColumns) -> bool:
    """Whether the first step's units are lots, and the second's are parts of lots."""
    if len(whole.unit) > 1 or parts.lot is None or parts.unit == (parts.lot,):
        return False
    key = whole.unit[0]
    return len(parts.unit) > 1 or key == whole.lot or fold(key) == fold(parts.lot)


def _as_in(name: str, spellings: tuple[str, ...]) -> str:
    return next((spelling for spelling in spellings if fold(spelling) == fold(name)), name)


def _check_table_names(section: str, names: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if not name.strip() or not name.isprintable():
            raise ValueError(f"{section}: {name!r} cannot name a table. Use letters, digits and underscores.")
        if seen.setdefault(fold(name), name) != name:
            raise ValueError(f'{section}: "{seen[fold(name)]}" and "{name}" would be one table. Rename one.')

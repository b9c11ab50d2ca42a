"""The config's [sources.*] sections: which files, how they are written, and what their columns mean."""

import codecs
import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, FiniteFloat, StrictBool, StrictInt, ValidationError, field_validator, model_validator

from fabdata.config.durations import DAY, Duration, microseconds
from fabdata.config.fields import ConfigSection, Labels, Names, OneOrMany
from fabdata.config.operations import known_zone
from fabdata.names import fold

FILE_COLUMN = "_file"
LINE_COLUMN = "_line"
PATH_COLUMN = "_path"
SLOT_COLUMN = "slot"
TAG_ROLES = {"time": "time", "variable": "tag", "value": "value"}
"""By config key, the columns of the table that `tag_times` makes."""
NUMERIC_TIME_FORMATS = ("excel", "epoch_s", "epoch_ms", "epoch_us", "epoch_ns")

Statistic = Literal["mean", "median", "sd", "min", "max", "first", "last", "sum", "count", "slope", "integral"]


class Dialect(ConfigSection):
    """How a file is cut into named columns of text. Whatever is left out is detected, file by file."""

    encoding: str | None = None
    delimiter: str | None = None
    header: StrictBool | StrictInt | None = None
    names: tuple[str, ...] = ()
    first_line: int | None = Field(default=None, ge=1)
    footer: int | None = Field(default=None, ge=0)
    pad_short_rows: bool = False
    sheet: str | int | None = None
    table: str | None = None
    members: Names = ()
    transpose: StrictBool = False
    fill_down: Names = ()
    skip_rows: Names = ()

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            "".encode(name)
            return codecs.lookup(name).name
        except LookupError:
            raise ValueError(f'"{name}" is not an encoding; use a name such as "utf-8", "cp1252" or "cp949"') from None

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, delimiter: str) -> str:
        delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter, delimiter)
        if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
            raise ValueError('write one character, such as ",", ";", "\\t", or " " for runs of spaces')
        return delimiter

    @field_validator("header")
    @classmethod
    def _line_number(cls, header: bool | int) -> bool | int:
        if not isinstance(header, bool) and header < 1:
            raise ValueError("write the header's line number, counted from 1, or false if there is none")
        return header


class Notation(ConfigSection):
    """How numbers, gaps and times are spelled. Whatever is left out is detected, file by file."""

    missing: Annotated[tuple[float | str, ...], OneOrMany] = ()
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_format: str | None = None
    timezone: str | None = None
    codes: dict[str, FiniteFloat] = Field(default_factory=dict)
    measured_in: dict[str, str] = Field(default_factory=dict)
    """The unit of measure, by variable or pattern."""

    @field_validator("codes")
    @classmethod
    def _distinct_words(cls, codes: dict[str, float]) -> dict[str, float]:
        level_of: dict[str, float] = {}
        for word, level in codes.items():
            if not fold(word):
                raise ValueError("a word is empty. For empty cells, use `blank_means`")
            if level_of.setdefault(fold(word), level) != level:
                raise ValueError(f'"{word}" has two levels: letter case and spacing do not count')
        return codes

    @field_validator("time_format")
    @classmethod
    def _known_format(cls, spelling: str) -> str:
        if spelling not in NUMERIC_TIME_FORMATS and not any(year in spelling for year in ("%Y", "%y", "%G")):
            choices = ", ".join(f'"{name}"' for name in NUMERIC_TIME_FORMATS)
            raise ValueError(f'write a strptime pattern with a year, such as "%d/%m/%Y %H:%M", or one of {choices}')
        return spelling

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        return known_zone(name)


class TagSettings(ConfigSection):
    """What a historian writes beside its readings. An empty list says that the files have no such columns."""

    quality: Names | None = None
    quality_codes: Literal["opc_da", "opc_ua"] | None = None
    good: Labels = ()
    tag_times: Names | None = None

    @model_validator(mode="after")
    def _say_what_is_good_once(self) -> Self:
        if self.good and self.quality_codes:
            raise ValueError("`good` and `quality_codes` both say which readings are good. Keep one")
        if (self.good or self.quality_codes) and not self.quality:
            raise ValueError(f"`{'good' if self.good else 'quality_codes'}` needs `quality`, the columns that say it")
        return self


class FileSettings(Dialect, Notation, TagSettings):
    """All that it takes to read a file, short of what its columns mean."""


class During(ConfigSection):
    """Another source's rows say which unit was in the tool, and from when to when."""

    source: str
    start: Names = Field(min_length=1)
    end: Names = Field(min_length=1)
    same: Names = ()
    """Columns of both sources, such as the tool, that must agree."""


class Source(FileSettings):
    """A family of files with the same meaning, or a query."""

    files: Names = ()
    url_env: str | None = None
    query: str | None = None
    changed: str | None = None
    unit: Names = ()
    lot: str | None = None
    time: Names = ()
    groups: Names = ()
    layout: Literal["wide", "long", "trace"] = "wide"
    variable: Names = ()
    value: str | None = None
    aggregate: Literal["mean", "median", "last", "sum"] | None = None
    blank_means: FiniteFloat | None = None
    rolling: bool = False
    phase: str | None = None
    elapsed: str | None = None
    statistics: Annotated[tuple[Statistic, ...], OneOrMany] = ("mean", "sd", "min", "max")
    during: During | None = None
    every: Duration | None = None
    early: Duration | None = None
    max_gap: Duration | None = None
    rework_after: Duration | None = None

    @field_validator("files", "unit", "statistics")
    @classmethod
    def _not_empty(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        if not entries:
            raise ValueError("it is empty. Give it at least one entry")
        return entries

    @field_validator("url_env")
    @classmethod
    def _names_a_variable(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):  # It is not repeated here: it may be the URL itself.
            raise ValueError('write the name of the environment variable that holds the URL, such as "MES_URL"')
        return name

    @field_validator("every")
    @classmethod
    def _divides_a_day(cls, every: str) -> str:
        if DAY % microseconds(every):
            raise ValueError(f'a day is not a whole number of slots of "{every}". Choose a length such as "10min"')
        return every

    @model_validator(mode="before")
    @classmethod
    def _with_the_roles_of_tags(cls, keys: Any) -> Any:
        """With `tag_times` a file becomes a long table of known columns, so the config need not name them."""
        if not (isinstance(keys, dict) and keys.get("tag_times")):
            return keys
        unit = {} if "every" in keys or "during" in keys else {"unit": TAG_ROLES["time"]}
        return {"layout": "long"} | TAG_ROLES | unit | keys

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if not self.url_env:
            self._refuse_keys(("query", "changed"), "needs `url_env`, the variable that holds the database's URL")
            if not self.files:
                raise _required("files")
            return self
        if not self.query:
            raise _required("query")
        self._refuse_keys(("files", *Dialect.model_fields), "is for files, and this source has `url_env`")
        if self.tag_times:
            raise ValueError("`tag_times` is for files. Let the query return a row for each reading, with UNION ALL")
        if {FILE_COLUMN, LINE_COLUMN} & {column for _, column in self.roles}:
            raise ValueError(f"a query's rows have no {FILE_COLUMN} or {LINE_COLUMN}. Name columns that it returns")
        return self

    @model_validator(mode="after")
    def _has_units(self) -> Self:
        if self.during:
            self._refuse_keys(("unit", "lot", "every"), "cannot be set with `during`, which supplies the units")
        elif not (self.unit or self.every):
            raise _required("unit")
        if not self.time and (self.every or self.during or (self.layout == "trace" and not self.elapsed)):
            raise _required("time")
        if self.early and not (self.every and microseconds(self.early) < microseconds(self.every)):
            raise ValueError("`early` needs `every`, and must be shorter")
        for key, column in self.roles if self.tag_times else ():
            if column != TAG_ROLES.get(key, column):
                raise ValueError(f'with `tag_times`, leave `{key}` out: it is always "{TAG_ROLES[key]}"')
        return self

    @model_validator(mode="after")
    def _roles_fit_the_layout(self) -> Self:
        if self.layout == "long" and not (self.variable and self.value):
            raise ValueError('layout = "long" needs `variable` and `value`, the columns that name and hold a reading')
        if self.layout == "wide" and (self.variable or self.value):
            raise ValueError('`variable` and `value` need layout = "long"')
        if bool(self.variable) != bool(self.value):
            raise ValueError("a trace with a row per reading needs both `variable` and `value`")
        if self.layout == "trace":
            self._refuse_keys(("aggregate", "blank_means"), "does not apply to a trace, which has `statistics`")
            self._refuse_keys(("early",), "does not apply to a trace, whose slots have many samples")
        else:
            of_traces = ("phase", "elapsed", "statistics", "during", "max_gap", "rework_after")
            self._refuse_keys(of_traces, 'needs layout = "trace"')
        for key in ("unit", "time", "groups", "variable", "statistics"):
            if len({fold(name) for name in getattr(self, key)}) < len(getattr(self, key)):
                raise ValueError(f"`{key}` names a {'statistic' if key == 'statistics' else 'column'} twice")
        if self.value and fold(self.value) in map(fold, (*self.unit, *self.time, *self.groups, *self.variable)):
            raise ValueError(f'"{self.value}" holds the readings, so it cannot be a key, time or label as well')
        if self.rolling and LINE_COLUMN in self.unit:
            raise ValueError(f"a rolling file's line numbers shift, so {LINE_COLUMN} cannot be its `unit`")
        return self

    def _refuse_keys(self, keys: Iterable[str], why: str) -> None:
        for key in keys:
            if getattr(self, key) != Source.model_fields[key].default:
                raise ValueError(f"`{key}` {why}")

    @property
    def is_of_instants(self) -> bool:
        """Whether a row is about a moment, as a historian's or a logger's is, and not about a part."""
        is_keyed_by_time = not set(map(fold, self.time)).isdisjoint(map(fold, self.unit))
        return is_keyed_by_time or bool(self.every) or self.layout == "trace"

    @property
    def clock(self) -> tuple[str, ...]:
        """The columns that together say when a row was logged."""
        return (*self.time, self.elapsed) if self.elapsed else self.time

    @property
    def labels(self) -> tuple[str, ...]:
        """The `groups`, and the path of a trace that has phases."""
        return tuple(dict.fromkeys((*self.groups, PATH_COLUMN))) if self.phase else self.groups

    @property
    def roles(self) -> tuple[tuple[str, str], ...]:
        """(config key, column) for every column that is not a variable of a wide file."""
        named = {
            "unit": self.unit,
            "lot": (self.lot,),
            "time": self.time,
            "groups": [name for name in self.groups if not (self.phase and name == PATH_COLUMN)],
            "variable": self.variable,
            "value": (self.value,),
            "phase": (self.phase,),
            "elapsed": (self.elapsed,),
            "changed": (self.changed,),
            "during.same": self.during.same if self.during else (),
        }
        return tuple((key, name) for key, names in named.items() for name in names if name)


def _required(key: str) -> ValidationError:
    """The error of a missing key, for one that is required only in some cases."""
    return ValidationError.from_exception_data("Source", [{"type": "missing", "loc": (key,), "input": None}])

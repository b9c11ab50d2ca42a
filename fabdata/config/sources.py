"""The config's [sources.*] sections: which files, how they are written, and what their columns mean."""

import codecs
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, field_validator, model_validator

from fabdata.config.fields import ConfigSection, Names, OneOrMany
from fabdata.config.operations import known_zone
from fabdata.names import fold

FILE_COLUMN = "_file"
LINE_COLUMN = "_line"
NUMERIC_TIME_FORMATS = ("excel", "epoch_s", "epoch_ms", "epoch_us", "epoch_ns")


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


class FileSettings(Dialect, Notation):
    """All that it takes to read a file, short of what its columns mean."""


class Source(FileSettings):
    """A family of files with the same meaning."""

    files: Names = Field(min_length=1)
    unit: Names = Field(min_length=1)
    lot: str | None = None
    time: Names = ()
    groups: Names = ()
    layout: Literal["wide", "long"] = "wide"
    variable: Names = ()
    value: str | None = None
    aggregate: Literal["mean", "median", "last"] | None = None
    rolling: bool = False

    @model_validator(mode="after")
    def _roles_fit_the_layout(self) -> Self:
        if self.layout == "long" and not (self.variable and self.value):
            raise ValueError('layout = "long" needs `variable` and `value`, the columns that name and hold a reading')
        if self.layout == "wide" and (self.variable or self.value):
            raise ValueError('`variable` and `value` need layout = "long"')
        for key in ("unit", "time", "groups", "variable"):
            if len({fold(name) for name in getattr(self, key)}) < len(getattr(self, key)):
                raise ValueError(f"`{key}` names a column twice")
        if self.value and fold(self.value) in map(fold, (*self.unit, *self.time, *self.groups, *self.variable)):
            raise ValueError(f'"{self.value}" holds the readings, so it cannot be a key, time or label as well')
        if self.rolling and LINE_COLUMN in self.unit:
            raise ValueError(f"a rolling file's line numbers shift, so {LINE_COLUMN} cannot be its `unit`")
        return self

    @property
    def roles(self) -> tuple[tuple[str, str], ...]:
        """(config key, column) for every column that is not a variable of a wide file."""
        named = {
            "unit": self.unit,
            "lot": (self.lot,),
            "time": self.time,
            "groups": self.groups,
            "variable": self.variable,
            "value": (self.value,),
        }
        return tuple((key, name) for key, names in named.items() for name in names if name)

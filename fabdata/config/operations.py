"""The config's [partitions], [compute], [schedule], [history] and [alerts] sections."""

import datetime as dt
import difflib
import re
import zoneinfo
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from fabdata.config.durations import microseconds
from fabdata.config.fields import ConfigSection


def _clock_time(value: object) -> dt.time:
    if isinstance(value, str) and (match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", value.strip())):
        return dt.time(int(match[1]), int(match[2]))
    if isinstance(value, dt.time) and value == dt.time(value.hour, value.minute):
        return value
    raise ValueError(f'{value!r} is not a time of day; write hours and minutes, such as "06:00"')


def _calendar_day(value: object) -> object:
    if isinstance(value, int | float):  # pydantic would take 20260105 for seconds since 1970.
        raise ValueError(f"{value!r} is not a date; write it like 2026-01-05")
    return value


def known_zone(name: str) -> str:
    """The name itself. Raises `ValueError`, with the nearest name, if it is no time zone's."""
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        known = sorted(zoneinfo.available_timezones())
        near = [zone for zone in known if zone.lower().endswith(name.lower())]
        near = near or difflib.get_close_matches(name, known, n=1)
        hint = f'did you mean "{near[0]}"?' if near else 'use a name such as "Asia/Seoul"'
        raise ValueError(f'"{name}" is not a time zone; {hint}') from None
    return name


ClockTime = Annotated[dt.time, BeforeValidator(_clock_time)]
CalendarDay = Annotated[dt.date, BeforeValidator(_calendar_day)]


class Partitions(ConfigSection):
    """Which units are written together, and when the plant's day starts."""

    by: Literal["date", "lot", "all"] = "all"
    start: CalendarDay | None = None
    end: CalendarDay | None = None
    timezone: str = "UTC"
    day_starts: ClockTime = dt.time(0, 0)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        return known_zone(name)

    @model_validator(mode="after")
    def _days_in_order(self) -> Self:
        if self.by == "date" and self.start is None:
            raise ValueError('by = "date" needs the first day, such as start = 2026-01-05')
        if "by" not in self.model_fields_set and (self.start or self.end):
            raise ValueError('start and end need by = "date"')
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"end ({self.end}) is before start ({self.start})")
        return self


class Compute(ConfigSection):
    """Where fits run. None of this changes a result."""

    workers: int | None = Field(default=None, ge=1)
    dask: str | None = None
    lock_timeout: float = Field(default=60.0, ge=0)

    @field_validator("dask")
    @classmethod
    def _scheduler_address(cls, address: str | None) -> str | None:
        if address is not None and not re.fullmatch(r"(tcp|tls)://\S+:\d+", address):
            raise ValueError(f'"{address}" is not a scheduler address; write it like "tcp://scheduler:8786"')
        return address


class Schedule(ConfigSection):
    """What Dagster's daemon starts by itself while `bbgc ui` is running."""

    nightly: bool = True
    at: ClockTime | None = None
    watch: bool = True
    watch_seconds: int = Field(default=60, ge=1)
    keep_runs_days: int = Field(default=90, ge=1)
    """How long bbgc's own Dagster instance keeps its history of runs."""


class History(ConfigSection):
    """How closely `history.<step>` follows each estimate. It changes no result."""

    tolerance: float = Field(default=0.25, ge=0, le=1)
    """In the estimate's own standard deviations."""


def _duration_or_never(text: str) -> str:
    if text != "never":
        microseconds(text)
    return text


Silence = Annotated[str, AfterValidator(_duration_or_never)]


class Alerts(ConfigSection):
    """Where messages go, and how long a source may deliver nothing."""

    urls_env: str
    """The environment variable that holds the Apprise URLs."""
    quiet_after: Silence = "3d"
    quiet_after_by_source: dict[str, Silence] = Field(default_factory=dict)

    @field_validator("urls_env")
    @classmethod
    def _variable_name(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z_]\w*", name):  # The value may be a URL with its secret, so it is not repeated.
            raise ValueError(
                'give the name of an environment variable, such as "BBGC_ALERTS", and put the URLs in that'
            )
        return name

    def longest_silence(self, source: str) -> dt.timedelta | None:
        """None if the source may stay quiet for ever."""
        text = self.quiet_after_by_source.get(source, self.quiet_after)
        return None if text == "never" else dt.timedelta(microseconds=microseconds(text))

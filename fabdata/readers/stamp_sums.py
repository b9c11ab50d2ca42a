"""A checksum of the `changed` of some rows, which the server and we work out alike.

It tells apart two sets of rows that are equally many. Should the two sides differ, rows are only fetched again.
"""

import datetime as dt
from typing import Any

import sqlalchemy as sa

_MODULUS = 10_007
_MINUTES_AT = 14  # In 2026-01-05 08:30:15.
_SECONDS_AT = 17


def term_of(stamp: Any) -> int:
    """What a row adds to the sum: of a time its seconds past the hour, and of a whole number a remainder."""
    if isinstance(stamp, dt.datetime):
        return 60 * stamp.minute + stamp.second
    if isinstance(stamp, str):
        minutes, seconds = (stamp[at : at + 2] for at in (_MINUTES_AT, _SECONDS_AT))
        return 60 * _whole(minutes) + _whole(seconds)
    return stamp % _MODULUS if isinstance(stamp, int) else 0


def term_in_sql(column: sa.ColumnClause, like: Any, dialect: str) -> sa.ColumnElement | None:
    """`term_of` for a column of values like this one. None where the server is not known to have the means."""
    if isinstance(like, int) and dialect in ("postgresql", "sqlite"):
        return column % _MODULUS
    if isinstance(like, dt.datetime) and dialect == "postgresql":
        return 60 * sa.extract("minute", column) + sa.func.floor(sa.extract("second", column))
    if isinstance(like, str) and dialect == "sqlite":
        minutes, seconds = (sa.func.substr(column, at + 1, 2).cast(sa.Integer) for at in (_MINUTES_AT, _SECONDS_AT))
        return 60 * minutes + seconds
    return None


def _whole(digits: str) -> int:
    return int(digits) if digits.isdecimal() else 0

"""With `changed`, a query's rows are cut into pages, each of which is kept as a file would be.

A page is a day of `changed` or, if that is a number, a range of it. Its name says where it begins.
"""

import datetime as dt
import re
from decimal import Decimal
from typing import Any

from fabdata.errors import RefusedFileError

_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_FEWEST_DIGITS = 4
_LEADING_DIGITS = 5  # Of a time counted from 1970 in any unit, these change about once a day.


def page_of(stamp: Any) -> str:
    """Raises `RefusedFileError` for a value that is neither a time nor a number."""
    if isinstance(stamp, dt.datetime):
        return (stamp.astimezone(dt.UTC) if stamp.tzinfo else stamp).date().isoformat()
    if isinstance(stamp, dt.date):
        return stamp.isoformat()
    if isinstance(stamp, str) and _ISO_DAY.match(stamp):
        return stamp[:10]
    if isinstance(stamp, int | float | Decimal) and 0 <= stamp < 2**63:
        return str(int(stamp) - int(stamp) % _width(int(stamp)))
    raise RefusedFileError(
        f"`changed` has the value {stamp!r}. It takes times, text that starts as 2026-01-05 does, or numbers from 0 "
        "up. Convert it in `query`."
    )


def is_page(name: str, like: Any) -> bool:
    """Whether the name is that of a page of values like this one."""
    return name.isdecimal() if page_of(like).isdecimal() else bool(_ISO_DAY.fullmatch(name))


def is_yet_to_come(page: str) -> bool:
    """Whether its day has begun nowhere yet. A wrong clock stamped its rows, so it is not the page that is growing."""
    return not page.isdecimal() and page > (dt.datetime.now(dt.UTC) + dt.timedelta(days=1)).date().isoformat()


def start_of(page: str, like: Any) -> Any:
    """The lowest value of a page, in the type of the value `like`."""
    if page.isdecimal():
        return int(page)
    if isinstance(like, dt.datetime):
        return dt.datetime.fromisoformat(page).replace(tzinfo=like.tzinfo and dt.UTC)
    return dt.date.fromisoformat(page) if isinstance(like, dt.date) else page


def page_after(page: str) -> str:
    if page.isdecimal():
        return str(int(page) + _width(int(page)))
    return (dt.date.fromisoformat(page) + dt.timedelta(days=1)).isoformat()


def _width(number: int) -> int:
    return int(10 ** max(_FEWEST_DIGITS, len(str(number)) - _LEADING_DIGITS))

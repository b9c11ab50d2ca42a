"""Reads lengths of time as seconds, and tells them from times of day, which are spelled alike."""

import re
from collections.abc import Sequence

import numpy as np

from fabdata.names import fold

SHORT_FORMS = {"mm:ss": 1, "hh:mm": 60}
"""What `measured_in` may say of `41:30`, with the seconds that its last figure counts."""

_AMOUNT = r"[0-9]{1,12}(?:[.,][0-9]+)?"
_DAYS = r"d|days?|tage?|jours?|j|días?|日|天|일"
_SECONDS_IN = {
    _DAYS: 86_400,
    r"h|hrs?|hours?|std|stunden?|時間|小时|시간": 3600,
    r"m|mins?|minutes?|minuten|分钟?|분": 60,
    r"s|secs?|seconds?|sek|sekunden?|秒|초": 1,
    r"ms": 0.001,
}
_IN_WORDS = re.compile("".join(rf"(?:({_AMOUNT}) ?(?:{words})[.,:]? ?)?" for words in _SECONDS_IN))
_ISO = re.compile(rf"p(?:({_AMOUNT})d)?t(?:({_AMOUNT})h)?(?:({_AMOUNT})m)?(?:({_AMOUNT})s)?")
_SIXTIETHS = r"[0-5][0-9](?:[.,][0-9]+)?"
_ON_A_CLOCK = re.compile(rf"(?:([0-9]{{1,5}})(?:\.| ?(?:{_DAYS}),? ?))?([0-9]{{1,6}}):([0-5][0-9]):({_SIXTIETHS})")
_SHORT = re.compile(rf"([0-9]{{1,6}}):({_SIXTIETHS})")

_NAMES_A_DURATION = re.compile(
    r"durat|durée|duraci|duraç|dauer|duur|elapsed|cycle|ciclo|zyklus|takt|dwell|soak|hold|wait|queue|delay|lead"
    r"|\b(up|down|run|idle|total) ?time|laufzeit|所要|経過|소요|时长"
)
_NAMES_A_TIME_OF_DAY = re.compile(
    r"start|begin|finish|stamp|clock|uhr|début|inici|inizio|時刻|时刻|시각|開始|开始|終了|结束|시작|종료"
    r"|\b(end|ended|ende|endzeit|endtime|stop|stopped|fin|fine|in|out|at|from|to|von|bis|shift|schicht|utc|local|tod"
    r"|logged|created|updated|date|day)\b(?! (s|sec|seconds|h)\b)|^(time|zeit|heure|hora|ora|tijd|czas|время)$"
)
_NAMES_A_STAY = re.compile(r"time (in|at|to) (?!utc|local|start|end)\w")
_EARLIEST_WORK = 3 * 3600  # Few files hold only what happened before three in the morning.
_FEWEST_TO_SHOW_AN_ORDER = 6


def read_duration(text: str, short_form: str | None = None) -> float | None:
    """The seconds in `00:41:30`, `1 day, 2:00:00`, `1h 30min` or `PT90S`. None for other text, such as `90 min`.

    `41:30` is read only in a `short_form`, one of `SHORT_FORMS`.
    """
    text = fold(text)
    sign = -1 if text.startswith("-") else 1
    text = text.removeprefix("-")
    if short := _SHORT.fullmatch(text):
        has_fraction = not short[2].isdecimal()  # Nobody writes tenths of a minute after a colon.
        size = 1 if has_fraction else SHORT_FORMS.get(short_form or "")
        return None if size is None else sign * _total(short.groups(), (60 * size, size))
    found = _ON_A_CLOCK.fullmatch(text) or _ISO.fullmatch(text)
    if not found and (in_words := _IN_WORDS.fullmatch(text)) and sum(map(bool, in_words.groups())) > 1:
        found = in_words
    if not found or not any(found.groups()) or (found.re is _ON_A_CLOCK and sign < 0 and found[1]):
        return None  # In "-1 day, 23:59:00" the sign may or may not hold for the hours.
    return sign * _total(found.groups(), list(_SECONDS_IN.values()))


def _total(amounts: Sequence[str | None], sizes: Sequence[float]) -> float:
    parts = (float(amount.replace(",", ".")) * size for amount, size in zip(amounts, sizes, strict=False) if amount)
    return round(sum(parts), 9)


def is_short_form(text: str) -> bool:
    """Whether the text is like `41:30`, which may be minutes and seconds, or hours and minutes."""
    return bool(_SHORT.fullmatch(fold(text)))


def names_a_duration(name: str) -> bool:
    """Whether a column's name says for how long, as `cycle_time` does and `cycle_start` does not."""
    if _NAMES_A_STAY.match(_spaced(name)):
        return True
    return bool(_NAMES_A_DURATION.search(_spaced(name))) and not _NAMES_A_TIME_OF_DAY.search(_spaced(name))


def _spaced(name: str) -> str:
    return re.sub(r"[\W_]+", " ", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).strip()


def are_times_of_day(name: str, seconds: np.ndarray, beside_dates: bool) -> bool:
    """Whether a column of `h:mm:ss` says when, and not for how long. `seconds` are in the order of the rows."""
    if seconds.max() > 86_400 or seconds.min() < 0:
        return False
    if names_a_duration(name):
        return False
    if _NAMES_A_TIME_OF_DAY.search(_spaced(name)):
        return True
    if seconds.max() < _EARLIEST_WORK:
        return False
    steps = np.diff(seconds)
    steps = steps[(steps != 0) & (np.abs(steps) < 43_200)]  # A clock falls back at midnight.
    runs_on = len(steps) >= _FEWEST_TO_SHOW_AN_ORDER - 1 and max((steps > 0).mean(), (steps < 0).mean()) > 0.95
    return bool(runs_on or beside_dates)

"""Takes the text of one date and time apart, without yet deciding which number is the day."""

import datetime as dt
import re
from dataclasses import dataclass
from functools import lru_cache

from fabdata.names import fold

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro jän jänner",
    "february februar février febrero febbraio fevereiro",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus avgust",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
# Abbreviations with two meanings (CST, IST, BST) are left out, so such a time is unreadable rather than wrong.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "kst": 9, "jst": 9, "sgt": 8, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cdt": -5, "mdt": -6, "pst": -8, "pdt": -7}
_MORNING = r"a\.? ?m\.?|오전|午前|上午"
_AFTERNOON = r"p\.? ?m\.?|오후|午後|下午"
_ZONE = rf"(?: ?(?P<zone>{'|'.join(_ZONE_HOURS)}))?(?: ?(?P<sign>[-+])(?P<zone_h>\d\d?):?(?P<zone_m>\d\d)?)?"
_CLOCK = re.compile(
    rf"(?P<before>{_MORNING}|{_AFTERNOON})? ?"
    r"(?:(?P<h>\d\d?)(?:[:.h時时시] ?(?P<m>\d\d?)[分분]?(?:[:. ]?(?<!\d)(?P<s>\d\d?)[秒초]?(?:[.,:](?P<f>\d+))?)?)?"
    r"|(?P<packed>\d{4}|\d{6})(?:[.,](?P<packed_f>\d+))?)"
    rf" ?(?P<after>{_MORNING}|{_AFTERNOON}|uhr)?{_ZONE}"
)
_NAME = r"[^\W\d_]{3,10}"
_GLUE = r"[-./, ]*"
_PREFIX = r"(?:[a-z]{1,10}[-.,]? ?)??"  # A weekday, or a tag such as "D-".
_REST = r"(?:\.? ?\(\w+\))?(?:[.,]? (?:at |- )?|[t_:]|-(?=\d\d[:.]\d\d)|\.?$)(?P<rest>.*)"
_DATES = tuple(
    re.compile(_PREFIX + date + _REST)
    for date in (
        r"(?P<y>\d{4}) ?[-./_ 年년] ?(?P<m>\d\d?) ?[-./_ 月월] ?(?P<d>\d\d?)[日일]?",
        r"(?P<a>\d\d?)(?P<mark>[-./]) ?(?P<b>\d\d?)[-./] ?(?P<c>\d{4}|\d\d)",
        rf"(?P<d>\d\d?)(?:st|nd|rd|th)?{_GLUE}(?P<name>{_NAME}){_GLUE}(?P<y>\d{{4}}|\d\d)",
        rf"(?P<name>{_NAME}){_GLUE}(?P<d>\d\d?)(?:st|nd|rd|th)?[-./, ]+(?P<y>\d{{4}}|\d\d(?!:))",
        rf"(?P<y>\d{{4}}){_GLUE}(?P<name>{_NAME}){_GLUE}(?P<d>\d\d?)",
        r"(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)",
    )
)
_PACKED = re.compile(r"((?:19|20)\d{6})(\d{4}|\d{6})(\d{3})?")
_CTIME = re.compile(rf"(?:[a-z]{{3}} )?({_NAME} \d\d?) (\d\d:.*) (\d{{4}})")
ANY_ORDER = "any"


@dataclass(frozen=True)
class ParsedTime:
    days: dict[str, dt.date]
    """The day under each order ("dmy", "mdy", "ymd") that gives one, or under ANY_ORDER if the text shows its own."""
    clock: dt.timedelta
    offset: dt.timedelta | None
    """From UTC, if the text states it."""
    dotted: bool = False


@lru_cache(maxsize=1 << 12)
def parse_time(text: str) -> ParsedTime | None:
    """A date, with or without a time of day. None if the text is no date."""
    text = fold(text)
    if packed := _PACKED.fullmatch(text):
        text = f"{packed[1]} {packed[2]}" + (f".{packed[3]}" if packed[3] else "")
    elif ctime := _CTIME.fullmatch(text):
        text = f"{ctime[1]} {ctime[3]} {ctime[2]}"
    for pattern in _DATES:
        if (found := pattern.fullmatch(text)) and (days := _days(found.groupdict())):
            clock = read_clock(found["rest"]) if found["rest"] else (dt.timedelta(), None)
            if clock:
                return ParsedTime(days, *clock, dotted=found.groupdict().get("mark") == ".")
    return None


@lru_cache(maxsize=1 << 17)
def read_clock(text: str) -> tuple[dt.timedelta, dt.timedelta | None] | None:
    """The time since midnight and the offset from UTC, from folded text. None if it is no time of day."""
    found = _CLOCK.fullmatch(text)
    if not found:
        return None
    half = found["before"] or (found["after"] if found["after"] != "uhr" else None)
    if packed := found["packed"]:
        digits = packed[:2], packed[2:4], packed[4:]
    elif found["m"] or half:
        digits = found["h"], found["m"], found["s"]
    else:
        return None
    hour, minute, second = (int(part or 0) for part in digits)
    if half and hour <= 12:
        hour = hour % 12 + (12 if re.fullmatch(_AFTERNOON, half) else 0)
    elif half and re.fullmatch(_MORNING, half):
        return None
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 60:
        return None
    offset = dt.timedelta(hours=_ZONE_HOURS[found["zone"]]) if found["zone"] else None
    if found["sign"]:
        if int(found["zone_h"]) > 14:
            return None
        offset = int(found["sign"] + "1") * dt.timedelta(hours=int(found["zone_h"]), minutes=int(found["zone_m"] or 0))
    microseconds = int((found["f"] or found["packed_f"] or "").ljust(6, "0")[:6])
    return dt.timedelta(hours=hour, minutes=minute, seconds=second, microseconds=microseconds), offset


def _days(parts: dict[str, str]) -> dict[str, dt.date]:
    if "a" in parts:
        first, second, third = (parts[name] for name in "abc")
        by_order = {"dmy": (third, second, first), "mdy": (third, first, second)}
        if len(first) == len(third) == 2:
            by_order["ymd"] = (first, second, third)
    else:
        by_order = {ANY_ORDER: (parts["y"], parts.get("m") or _month(parts["name"]), parts["d"])}
    days = {}
    for order, (year, month, day) in by_order.items():
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        try:
            days[order] = dt.date(century + int(year), int(month), int(day))
        except ValueError:
            continue
    return days


@lru_cache(maxsize=256)
def _month(name: str) -> str:
    numbers = [at + 1 for at, names in enumerate(_MONTH_NAMES) if any(full.startswith(name) for full in names.split())]
    return str(numbers[0]) if len(numbers) == 1 else "0"

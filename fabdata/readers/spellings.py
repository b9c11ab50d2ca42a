"""What one cell's text means: a number, a gap, a status word or a censored reading."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from fabdata.names import fold, tidy
from fabdata.readings import State


@dataclass(frozen=True)
class Cell:
    state: State
    number: str | None = None
    """The value or the stated bound, in ASCII, with one `.` or `,` at most. `1,500` is still ambiguous here."""
    value: float | None = None
    """In place of `number`, where the spelling leaves no doubt: a duration, or a word's level."""
    conversion: tuple[float, float] | None = None
    """The factor and the offset that take it to its variable's unit of measure."""


SPREADSHEET_ERROR = re.compile(r"#(n/a|nv|n/d|n/b|н/д|div/0!|[¡a-zà-ÿа-я/]+[!?])|err:\d+", re.IGNORECASE)

_GAP = re.compile(
    r"|[-–—−_.?*/]+|[-+]?nan(\(\w+\))?|n[./]?a\.?|<na>|#na|nat|null|\(null\)|\\n|none|nil|missing|empty|\(?blank\)?"
    r"|k\.a\.|-?1\.#(ind|qnan)0*|없음|なし"
)
_STATUS = re.compile(
    r"[-+]?(inf(inity)?|∞|1\.#inf0*)|#+|(bad|err(or)?|fault|invalid)\b.*|.*\b(timeout|timed out|fail(ed|ure)?)"
    r"|no (data|value|result|sample|reading|signal)|not (connected?|measured|available)|off(line)?|scan off|shutdown"
    r"|intf shut|configure|pt created|out of serv(ice)?|calibrat\w+|maintenance|skip(ped)?|out of range|oor"
)
_ABOVE = re.compile(
    r"\+?(over([ _-]?(range|flow|load|limit|scale))?|ovr|ovf|o\.?l\.?|above range|saturated)|>=? ?[a-z]+"
)
_BELOW = re.compile(
    r"-over|-?under([ _-]?(range|flow|limit|scale))?|below (range|detection( limit)?|lo[dq])|n\.?d\.?|not detected"
    r"|bdl|blq|<=? ?[a-z]+"
)
_BOUND = re.compile(r"(>=?|≥|≧|<=?|≤|≦) ?(.+)")
_PLAIN = re.compile(r"([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[-+]?[0-9]+)?")
_SPACED = re.compile(r"[1-9][0-9]{0,2}([ '’][0-9]{3})+([.,][0-9]+)?")
_GROUPED = {
    ".": re.compile(r"[1-9][0-9]{0,2}(,[0-9]{2})*(,[0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}
_FORTRAN_EXPONENT = re.compile(r"(?<=[0-9])d(?=[-+][0-9]+$)")
_DASHES = str.maketrans("−–‐‑", "----")


@lru_cache(maxsize=1 << 16)
def read_cell(text: str) -> Cell:
    """Any text gives a cell, in any state but INVALID, which takes the config to tell."""
    text = tidy(text)
    # Folding would turn 10³ into 103 and 1½ into 11⁄2.
    if not text.isascii() and any(unicodedata.category(character) == "No" for character in text):
        return Cell(State.TEXT)
    text = fold(text)
    if number := _number(text):
        return Cell(State.READ, number)
    if _GAP.fullmatch(text) or SPREADSHEET_ERROR.fullmatch(text):
        return Cell(State.BLANK)
    if (bound := _BOUND.fullmatch(text)) and (number := _number(bound[2])):
        return Cell(State.ABOVE if bound[1][0] in ">≥≧" else State.BELOW, number)
    for state, words in ((State.ABOVE, _ABOVE), (State.BELOW, _BELOW), (State.STATUS, _STATUS)):
        if words.fullmatch(text):
            return Cell(state)
    return Cell(State.TEXT)


def _number(text: str) -> str | None:
    text = _FORTRAN_EXPONENT.sub("e", text.translate(_DASHES)).removeprefix("'").removesuffix("%").rstrip()
    sign, text = _split_sign(text)
    if _PLAIN.fullmatch(text):
        return sign + text
    if _SPACED.fullmatch(text):
        return sign + re.sub("[ '’]", "", text)
    for mark, grouped in _GROUPED.items():
        if grouped.fullmatch(text):
            # The mark is written even after a whole number, because it is evidence for the rest of the column.
            whole, _, fraction = text.partition(mark)
            return f"{sign}{re.sub('[.,]', '', whole)}{mark}{fraction or '0'}"
    return None


def _split_sign(text: str) -> tuple[str, str]:
    """A minus or nothing, and the rest. Accountants write (1.5) for -1.5, and some ERP systems 1.5-."""
    if text.startswith("(") and text.endswith(")"):
        return "-", text[1:-1].strip()
    if text.startswith(("-", "+")):
        return text[0].strip("+"), text[1:].lstrip()
    if text.endswith("-"):
        return "-", text[:-1]
    return "", text

"""How the user's names are compared, ordered and suggested."""

import difflib
import fnmatch
import itertools
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

# Colour codes, zero-width marks and the NULs that fixed-width exports pad with: nobody typed them, nobody sees them.
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")
_GUARDED = re.compile(r'="([^"]*)"')  # How an export keeps a spreadsheet from making 7 of 007.
_DIGITS = re.compile(r"[0-9]+")
_UNSPACED = "[\u3040-\u9fff\uac00-\ud7af]"
_BETWEEN_WORDS = re.compile(
    rf"(?<=[a-z])(?=[A-Z])|(?<=[0-9])(?=[A-Z][a-z])|(?<=[A-Za-z])(?={_UNSPACED})|(?<={_UNSPACED})(?=[A-Za-z])"
    "|(?=番号|번호|编号|編號|コード|코드|代码)|(?<=[a-z]{3})(?=nummer|status|qualität)|(?<=ualitäts)"
)


def tidy(text: str) -> str:
    """The text as a person reads it: no padding or invisible characters, and accents in their composed form."""
    if text.startswith('="') and (guarded := _GUARDED.fullmatch(text)):
        text = guarded[1]
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\xa0", " ").strip()


@lru_cache(maxsize=1 << 16)
def fold(name: str) -> str:
    """Equal for two names that differ only in letter case, spacing or character width."""
    return " ".join(unicodedata.normalize("NFKC", tidy(name)).casefold().split())


@lru_cache(maxsize=1 << 17)
def matches(name: str, pattern: str) -> bool:
    """Whether a name is the pattern or fits it. Only `*` and `?` are special: brackets are common in names."""
    return fnmatch.fnmatchcase(fold(name), fold(pattern).replace("[", "[[]"))


@lru_cache(maxsize=1 << 16)
def words_of(name: str) -> tuple[str, ...]:
    """LotID, lot_id and "Lot ID" have the same words."""
    spaced = _BETWEEN_WORDS.sub(" ", name).replace("#", " no")
    return tuple(re.findall(r"[^\W_]+", fold(spaced)))


def shared_start(texts: Iterable[str]) -> str:
    """The characters that all of the texts begin with."""
    same = itertools.takewhile(lambda characters: len(set(characters)) == 1, zip(*texts, strict=False))
    return "".join(characters[0] for characters in same)


def percent_encoded(text: str, unsafe: str) -> str:
    """With whatever the pattern `unsafe` matches spelled as in a URL."""
    return re.sub(unsafe, lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), text)


def natural_key(text: str) -> str:
    """A text that sorts as people expect: W2 before W10."""
    return _DIGITS.sub(_with_its_length, text.casefold())


def _with_its_length(number: re.Match[str]) -> str:
    digits = number[0].lstrip("0")
    return f"{len(digits):03d}{digits}"


def in_natural_order(texts: Iterable[str]) -> list[str]:
    """Sorted by `natural_key`. Texts that differ only in case or leading zeros still have a fixed order."""
    return sorted(texts, key=lambda text: (natural_key(text), text))


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists some."""
    spelled = {fold(other): other for other in known}
    if near := difflib.get_close_matches(fold(name), spelled, n=1):
        return f'Did you mean "{spelled[near[0]]}"?'
    return f"The choices are {listed(spelled.values())}." if spelled else "There is none to choose from."


def listed(names: Iterable[str], most: int = 8) -> str:
    """The names in quotes, for a message: `"a", "b" and 3 more`. Empty if there are none."""
    quoted = [f'"{name}"' for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "")


def counted(count: int, noun: str) -> str:
    """`1 row` or `2,000 rows`. The plural is always made with an s."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sentence(note: str) -> str:
    """A note, which must not be empty, with a capital and a full stop."""
    return f"{note[0].upper()}{note[1:]}."

"""Tells a text file's encoding: from its mark, else from the names expected in it, else from its letters."""

import codecs
import re
from collections.abc import Collection

from fabdata.names import fold

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARATION = re.compile(rb"""<(?:meta\s[^<>]*charset|\?xml\s[^<>]*encoding) ?= ?["']?([\w-]+)""", re.IGNORECASE)
# A page that declares one of these is written in the wider page, as browsers know.
_WIDER_PAGES = {"iso8859-1": "cp1252", "euc_kr": "cp949", "shift_jis": "cp932", "gb2312": "gb18030", "big5": "cp950"}
_COMMON_PAGES = ("cp1252", "cp949", "cp932")
_OTHER_PAGES = ("gb18030", "cp950", "cp1250", "cp1251", "cp1254", "mac-roman", "cp850")
_WESTERN_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœšž"
_WESTERN = re.compile(f"[{_WESTERN_LETTERS}{_WESTERN_LETTERS.upper()}µ°º±²³×·€£§®™©‰–—‘’“”„…«»´¼½¾•\xa0]{{1,3}}")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
# Where everyday text lies in each double-byte page: symbols, Greek, units, and Hangul or kana and common kanji.
_EVERYDAY_LEADS = {"cp949": (*range(0xA1, 0xA8), *range(0xB0, 0xC9)), "cp932": (*range(0x81, 0x84), *range(0x87, 0x99))}
# Chinese takes up the same bytes as Korean, so only its words tell. None of these may spell Korean, as 电流 does.
_CHINESE = re.compile(
    "时间|日期|批号|批次|编号|序号|序列|位号|名称|单位|数值|测量|测试|参数|项目|结果|状态|质量|设备|产品|上限|下限"
    "|温度|湿度|压力|流量|厚度|长度|宽度|深度|直径|重量|速度|电压|电阻|功率|晶圆|零件"
)


def marked_encoding(start: bytes) -> str | None:
    """The Unicode encoding that a file's first bytes show, if they show one."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    # UTF-16 without a mark: digits and separators leave a zero in every other byte.
    even = start[0:400:2].count(0)
    odd = start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def declared_encoding(start: bytes) -> str | None:
    """The code page that HTML or XML names for itself. Unicode is told by its bytes, whatever is declared."""
    declared = _DECLARATION.search(start)
    try:
        name = codecs.lookup(declared[1].decode()).name if declared else "ascii"
        "".encode(name)
    except LookupError:
        return None
    return None if name.startswith(("utf", "ascii")) else _WIDER_PAGES.get(name, name)


def legacy_encoding(lines: list[bytes], expected: Collection[str]) -> str | None:
    """The code page of lines that are not all UTF-8, or None if they do not show one.

    General detectors need far more text than the few words in a table of numbers, and answer regardless.
    """
    sample = b"\n".join(lines)
    decoded = {page: text for page in (*_COMMON_PAGES, *_OTHER_PAGES) if (text := _decode(sample, page))}
    telling = [fold(name) for name in expected if not name.isascii()]
    for page, text in decoded.items():
        folded = fold.__wrapped__(text)
        if telling and all(name in folded for name in telling):
            return page
    eastern = [page for page in _EVERYDAY_LEADS if page in decoded and _is_everyday(decoded[page], page)]
    if _partly_utf8(lines):
        return None
    if _CHINESE.search(decoded.get("gb18030", "")):
        return "gb18030"
    if "cp1252" in decoded and all(_WESTERN.fullmatch(run) for run in _NOT_ASCII.findall(decoded["cp1252"])):
        # One accent and the letter after it can pass for one ideograph, but hardly for a word of them.
        eastern = [page for page in eastern if any(len(run) > 1 for run in _NOT_ASCII.findall(decoded[page]))]
        eastern = eastern or ["cp1252"]
    return eastern[0] if len(eastern) == 1 else None


def _decode(sample: bytes, page: str) -> str | None:
    try:
        return sample.decode(page)
    except UnicodeDecodeError:
        return None


def _partly_utf8(lines: list[bytes]) -> bool:
    """Whether UTF-8 and something else are mixed. A short word in a double-byte page is valid UTF-8 now and then."""
    fields = {field for line in lines for field in re.split(rb"[,;\t]", line) if not field.isascii()}
    texts = [text for field in fields if (text := _decode(field, "utf-8"))]
    return len(texts) >= len(fields) / 2


def _is_everyday(text: str, page: str) -> bool:
    characters = set("".join(_NOT_ASCII.findall(text)))
    pairs = [character.encode(page, "replace") for character in characters]
    lowest_trail = 0xA1 if page == "cp949" else 0x40
    everyday = sum(len(pair) == 2 and pair[0] in _EVERYDAY_LEADS[page] and pair[1] >= lowest_trail for pair in pairs)
    # Older Japanese tools write half-width kana, but any other page also decodes to it, so it is no evidence.
    half_width = sum(len(pair) == 1 for pair in pairs) if everyday >= 2 else 0
    return everyday > 0 and everyday >= 0.9 * (len(pairs) - half_width)

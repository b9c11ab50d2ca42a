"""What a historian's word or code says of a reading. Only a good one is used: an uncertain one is a gap too."""

import re
from collections.abc import Collection, Iterable
from typing import Literal

from fabdata.names import fold
from fabdata.readers.spellings import read_cell
from fabdata.readings import State

Codes = Literal["opc_da", "opc_ua"]
"""0 is bad in the one, and good in the other."""

_OPC_WORD = re.compile(r"(opc[ _]?(quality[ _]?)?)?(good(?!s\b)|bad|uncertain).*")
_OF_A_SIGNAL = re.compile("uncertain|opc|comm|sensor|device|config|service|non.?specific|last.?(known|usable)")
_WORDS = {
    True: """ok okay valid normal g gut gültig bon bonne valide bueno buena válido válida buono buona bom boa goed god
        dobry dobra хорошее 양호 정상 좋음 正常 良好 良 好 有效""",
    False: """questionable suspect doubtful stale substituted unknown b u schlecht unsicher ungültig gestört störung
        fehler mauvais mauvaise incertain incertaine invalide douteux défaut malo mala incierto incierta dudoso
        inválido inválida cattivo cattiva incerto incerta ruim mau má slecht onzeker dålig zły zła плохое
        불량 나쁨 불확실 異常 不良 不確定 异常 坏 差 不确定 无效""",
}
_IS_GOOD = {fold(word): is_good for is_good, words in _WORDS.items() for word in words.split()}
_CODE = re.compile(r"(?P<hex>0x[0-9a-f]{1,8})|(?P<decimal>-?[0-9]{1,10})([.,]0*)?")

# OPC DA keeps the quality in the low byte. OPC UA keeps the severity in the top two of 32 bits.
_DA_GOOD = range(192, 220)
_DA_DEFINED = (*range(36), *range(64, 72), *range(80, 92), *range(192, 196), *range(216, 220))
_DA_SIGNS = (192, 216)  # Any other is as likely a reading, or a server's 200.
_UA_UNCERTAIN = 1 << 30


def is_good(text: str, codes: Codes | None) -> bool | None:
    """None for a word that is not known, and for a number if `codes` is None. A blank objects to nothing."""
    text = fold(text)
    if (code := _code(text)) is not None:
        if codes is None:
            return None
        return code < _UA_UNCERTAIN and (codes == "opc_ua" or code % 256 in _DA_GOOD)
    if opc := _OPC_WORD.fullmatch(text):
        return opc[3] == "good"
    if text in _IS_GOOD:
        return _IS_GOOD[text]
    return {State.BLANK: True, State.STATUS: False}.get(read_cell(text).state)


def codes_shown(texts: Iterable[str]) -> Codes | None:
    """The standard that these texts are the codes of, if one of them shows it."""
    codes = [code for text in texts if (code := _code(fold(text))) is not None]
    if any(code % 256 in _DA_SIGNS and code < _UA_UNCERTAIN for code in codes):
        return "opc_da"
    return "opc_ua" if any(code >= _UA_UNCERTAIN for code in codes) else None


def are_opc_words(texts: Collection[str]) -> bool:
    """Whether there are some, and each is Good, Bad or Uncertain, with or without a cause."""
    return bool(texts) and all(map(is_opc_word, texts))


def is_opc_word(text: str) -> bool:
    return bool(_OPC_WORD.fullmatch(fold(text)))


def are_no_verdicts(texts: Collection[str]) -> bool:
    """Whether one is a word of OPC's that nobody says of a part: Uncertain, or Bad with a cause of a signal's."""
    return any(_OF_A_SIGNAL.search(fold(text)) for text in texts if is_opc_word(text))


def are_opc_codes(texts: Collection[str], codes: Codes | None) -> bool:
    """Whether there are some, and each is a code that the standard has."""
    found = [_code(fold(text)) for text in texts]
    return bool(found and codes) and all(code is not None and _exists(code, codes) for code in found)


def _exists(code: int, codes: Codes | None) -> bool:
    if codes == "opc_ua":
        return code & 0x3000F800 == 0 and (code == 0 or code >= 0x400)  # Reserved bits, and limits without their type.
    return code % 256 in _DA_DEFINED


def _code(text: str) -> int | None:
    found = _CODE.fullmatch(text)
    if not found:
        return None
    return int(found["hex"], 16) if found["hex"] else int(found["decimal"]) % 2**32  # Some write it with a sign.

"""What the name of a column suggests."""

import re
from functools import cache

from fabdata.names import fold

_WORDS = {
    "lot": """lot lots lotid lotno batch batchid cassette charge los losnummer chargennummer lote foup
        로트 ロット 批次 批号""",
    "unit": """wafer waferid slot serial sn barcode unit part piece sample specimen coil panel board run runid
        experiment probe teil seriennummer substrate 웨이퍼 ウェハ ウェーハ 晶圆""",
    "id": "id ids no nr num number nummer code key index idx seq sequence row name 번호 番号",
    "site": "site point position pos location loc die zone replicate rep messpunkt",
    "step": "step operation oper op process stage route schritt 공정 工程",
    "phase": "phase chamber state segment phasen",
    "stratum": "product recipe device grade sku article produkt rezept",
    "start": "start started begin began in from beginn anfang",
    "end": "end ended finish finished stop stopped out to until ende",
    "changed": "updated modified changed update edited",
    "group": """tool chamber recipe product line machine equipment eqp eqpid station operator shift supplier vendor
        mold cavity anlage maschine rezept schicht 설비 装置""",
    "variable": """parameter param variable var item tag tagname sensor signal measurement measure metric test
        characteristic property analyte channel feature merkmal 항목 項目""",
    "value": "value val result reading measurement measured wert messwert ergebnis valeur valor 값 측정값 値 測定値",
    "time": """time timestamp date datetime day ts epoch when at zeit datum zeitstempel uhrzeit fecha
        시각 시간 일시 날짜 日時 日付""",
}


@cache
def words_of(name: str) -> tuple[str, ...]:
    """LotID, lot_id and "Lot ID" have the same words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("#", " no")
    return tuple(re.findall(r"[^\W_]+", fold(spaced)))


def mentions(name: str, role: str) -> bool:
    return not set(_WORDS[role].split()).isdisjoint(words_of(name))


def is_named(name: str, role: str) -> bool:
    """Whether the name is that of a `role`, and not of something about one: "src_lot_id", but not "lot_size"."""
    words = list(words_of(name))
    while role != "id" and len(words) > 1 and words[-1] in _WORDS["id"].split():
        words.pop()
    return bool(words) and words[-1] in _WORDS[role].split()


def is_plainly_named(name: str, role: str) -> bool:
    """As `is_named`, with no other word in front. "particles_per_wafer" and "api_batch" are not the unit's keys."""
    return is_named(name, role) and words_of(name)[0] in _WORDS[role].split()

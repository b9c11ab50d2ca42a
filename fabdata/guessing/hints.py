"""What the name of a column suggests. To teach `init` a word, add it here, or to `companions.WORDS`."""

import re
from functools import cache

from fabdata.names import fold, words_of
from fabdata.readers.companions import WORDS

_WORDS = WORDS | {
    "lot": """lot lots lotid lotno batch batchid cassette charge chargen los losnr chargennr lote lotto
        partij partia šarže партия foup 배치 バッチ 로트 ロット 批次 批次号 批号""",
    "unit": """wafer waferid waferno slot serial serialno serialnumber sn barcode unit part partid partno piece sample
        specimen coil panel board run runid dut ingot workpiece experiment probe teil teile bauteil werkstück scheibe
        serien substrate pièce plaquette échantillon pieza oblea muestra pezzo campione peça amostra onderdeel
        część деталь 웨이퍼 부품 시료 ウェハ ウェーハ ウエハ 部品 晶圆 晶圓 零件 序列号 基板 板号 片号 工件 기판""",
    "good": "good isgood ok",
    "bad": "bad isbad questionable suspect invalid",
    "switch": "ok good bad flag",
    "occasion": "run runid experiment",
    "id": "id ids no nr num number nummer numéro numero número code key index idx seq sequence row name 번호 番号 编号",
    "row number": "record recordno rec recno rownum rowid rownumber index table datensatz lfd",
    "site": """site point position pos location loc die zone replicate rep messpunkt messstelle stelle punkt punto
        ponto sitio emplacement posizione posición 위치 测点 測定点 位置""",
    "pass": "pass attempt retest rework trial repeat durchlauf versuch passe essai intento pasada 회차 回数",
    "axis": """x y row col column xpos ypos xcoord ycoord diex diey zeile spalte ligne colonne fila columna riga
        abscisse ordonnée ordonnee 行 列 横 縦 纵 행 열 가로 세로""",
    "place": """die chip site shot field reticle map wafer coord coordinate coordinates pos position loc location index
        idx no koordinate coordonnée coordenada puce 좌표 座標 坐标""",
    "measure": "unit units uom eu einheit unité unite unidad unità unidade eenheid enhet jednostka 단위 単位 单位",
    "step": "step operation oper op process stage route schritt 공정 工程",
    "phase": "phase chamber state segment phasen",
    "stratum": "product recipe device grade sku article produkt rezept",
    "start": "start started begin began in from beginn anfang",
    "end": "end ended finish finished stop stopped out to until ende",
    "remark": """remark remarks comment comments note notes event message alarm bemerkung kommentar remarque
        비고 備考 备注""",
    "changed": "updated modified changed update edited",
    "group": """tool chamber recipe product line machine equipment eqp eqpid station operator shift supplier vendor
        mold cavity anlage maschine rezept schicht 설비 装置""",
    "variable": """parameter param variable var item tag tagname tagid tagindex sensor sensorid paramid signal
        measurement measure metric test characteristic property analyte channel feature field dimension merkmal
        prüfmerkmal 测量项目 測定項目 検査項目 측정항목 검사항목
        messgröße kanal paramètre caractéristique cote capteur parámetro característica parametro caratteristica
        sensore kenmerk параметр 항목 태그 項目 タグ 项目 参数 位号""",
    "series": "measurement channel sensor tag signal field",
    "nominal": """nominal nom target soll sollwert nennmaß nennwert nominale consigne cible objetivo
        기준값 基準値 标称值""",
    "tolerance": "tol tolerance toleranz tolérance tolerancia tolleranza uppertol lowertol 공차 公差",
    "limit": "limit lim spec lsl usl lcl ucl ugw ogw utg otg grenze limite límite",
    "upper": "upper up high hi max plus usl uppertol ogw otg obere oben sup superior 상한 上限",
    "lower": "lower low lo min minus lsl lowertol ugw utg untere unten inf inferior 하한 下限",
}

_NUMBER_IN_FRONT = re.compile(r"(?i)^(n\s?[°º]|num[ée]ro|número)\s*(d[eu]\s|d['’])?\s*(?=\w)")
_ENDS_IN_NUMBER = re.compile("(?<!信)[号號]$")  # 信号 is a signal.


@cache
def _words(role: str) -> frozenset[str]:
    return frozenset(map(fold, _WORDS[role].split()))


def mentions(name: str, role: str) -> bool:
    return not _words(role).isdisjoint(words_of(name))


def is_named(name: str, role: str) -> bool:
    """Whether the name is that of a `role`, and not of something about one: "src_lot_id", but not "lot_size"."""
    if role == "id" and _ENDS_IN_NUMBER.search(name):
        return True
    words = list(_in_english_order(name))
    while role != "id" and len(words) > 1 and words[-1] in _words("id"):
        words.pop()
    return bool(words) and words[-1] in _words(role)


def is_plainly_named(name: str, role: str) -> bool:
    """As `is_named`, with no other word in front. "particles_per_wafer" and "api_batch" are not the unit's keys."""
    return is_named(name, role) and _in_english_order(name)[0] in _words(role)


def _in_english_order(name: str) -> tuple[str, ...]:
    """`N° de pièce` has the words of `pièce no`."""
    bare = _NUMBER_IN_FRONT.sub("", name)
    return words_of(name) if bare == name else (*words_of(bare), "no")


def other_words(name: str, *roles: str) -> list[str]:
    """The words of a name that belong to none of these roles."""
    return [word for word in words_of(name) if not any(word in _words(role) for role in roles)]

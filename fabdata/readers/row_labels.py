"""The labels of rows that hold limits, tolerances or statistics, and so are no units.

A label is taken apart into words, in any order and with or without spaces: `Upper Tol.`, `TOL+` and `obere Toleranz`
are all an upper tolerance. To teach it another word, add that to `_WORDS`.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from fabdata.names import fold

_WORDS = {
    "upper": "upper high hi plus + ober obere oberer oberes sup superieur superieure superior superiore haut haute "
    "boven ovre gorna horni ust 上 상 верхний верхняя верхнее",
    "lower": "lower low lo minus - unter untere unterer unteres inf inferieur inferieure inferior inferiore bas basse "
    "onder nedre undre dolna dolni alt 下 하 нижний нижняя нижнее",
    "upper extreme": "max maxi maximum maximal maximale maximo maxima massimo maks hochst grosst "
    "最大 최대 макс максимум",
    "lower extreme": "min mini minimum minimal minimale minimo minima mindest kleinst 最小 최소 мин минимум",
    "limit": "limit limits lim limite limites spec specs specification especificacion spezifikation spezifikations "
    "grenze grenzen grenz grens grans granica mez bound 限 한 한계 規格 规格 규격 предел граница",
    "upper limit": "usl utl hsl hlim ulim limitu limith osg otg ogw lss lse lts",
    "lower limit": "lsl ltl llim limitl usg utg ugw lsi lie lti",
    "tolerance": "tol tols tolerance tolerances toleranz toleranzen tolerancia tolleranza tolerantie tolerans "
    "tolerancja dev deviation abmass ecart ± utol 公差 許容差 偏差 공차 допуск",
    "upper tolerance": "otol htol",
    "lower tolerance": "ltol",
    "nominal": "nominal nominals nominale nominaal nominell nominalna nom target soll nenn ziel cible consigne "
    "objetivo obiettivo alvo setpoint standard drawing zeichnungs theorique theoretical 理论 理論 図面 도면 "
    "基準 基准 標準 标准 目標 目标 公称 名义 名義 标称 設計 呼び 기준 목표 공칭 номинал",
    "control": "control ctrl ucl lcl oeg ueg warn warning alarm eingriffs 管理 관리",
    "statistic": "total totals totale totaal subtotal sum summe somme suma gesamt ergebnis average avg ave mean median "
    "mediane mediana mittel durchschnitt moyenne moy media promedio gemiddelde medel srednia count anzahl range "
    "spannweite etendue rango std stdev stddev stdv stdabw stabw standarddeviation standarddev standardabweichung "
    "standardabw ecarttype desviacion desviacionestandar desvest desvio desviopadrao deviazionestandard devstd devst "
    "sigma 3sigma 6sigma σ 3σ 6σ skew skewness kurtosis iqr "
    "variance varianz cp pp cpk ppk cpu cpl cmk rsd xbar yield 합계 총계 소계 평균 표준편차 범위 "
    "xquer samples outoftol outofspec oos oot nbmesures nbdemesures soustotal zwischensumme 集計 汇总 요약 "
    "合計 総計 小計 合计 总计 小计 平均 標準偏差 标准差 标准偏差 標準差 範囲 极差 среднее итого ско",
    "units": "unit units uom einheit einheiten unite unites unidad unidades unita eenheid enhet 단위 単位 单位 單位",
    "detail": "testnumber testnum testno test# testid bias bias1 bias2 bias3 bias4",
    "": "value values wert mass valeur valor valore waarde varde cote de di of p s grand overall size "
    "值 値 寸法 尺寸 값 치 치수 значение",
}
# A unit may well be called so. Alone, such a word counts only next to another label, and among keys that are numbered.
_DOUBTFUL = "cpu cpl media yield lim bound mez dev nom ave suma mini maxi lie lse lss lsi lti lts"
# These are as doubtful, and count only as a whole label.
_SHORT_LABELS = {
    "upper limit": "ul hl og",
    "lower limit": "ll ug",
    "statistic": "n s r sd cv cm mw",
    "detail": "ot ut lt",
}
_MEANING_OF_SHORT = {word: meaning for meaning, words in _SHORT_LABELS.items() for word in words.split()}
_LONGEST_LABEL = 48
_REMARK = re.compile(r" ?[(\[][^+±)\]-][^)\]]*[)\]]")
_BETWEEN_WORDS = re.compile(r"[ ._:,/%'()\[\]]|(?<=\w)-(?=\w)|^#|[-=]*>+|[-=*]{2,}|[*→]")
_ACCENTS = dict.fromkeys(range(0x300, 0x370))


def _unaccented(text: str) -> str:
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", fold(text)).translate(_ACCENTS))


_MEANING_OF = {_unaccented(word): meaning for meaning, words in _WORDS.items() for word in words.split()}

Kind = Literal["units", "control", "detail", "statistic", "tolerance", "limit", "nominal", "extreme"]
_KINDS: tuple[Kind, ...] = ("units", "control", "detail", "statistic", "tolerance", "limit", "nominal", "extreme")


@dataclass(frozen=True)
class RowLabel:
    kind: Kind
    """An "extreme" is a `Min` or `Max`, which may be a limit or a statistic."""
    side: Literal["lower", "upper"] | None
    is_sure: bool
    """False if a unit might well be called so."""

    @property
    def is_plainly_limit(self) -> bool:
        """Whether it says both that it is a limit or a tolerance, and on which side."""
        return self.is_sure and self.side is not None and self.kind in ("limit", "tolerance")


@lru_cache(maxsize=1 << 12)
def row_label(text: str) -> RowLabel | None:
    """What a row with this label holds. None if the label is not known."""
    if len(text) > _LONGEST_LABEL:
        return None
    plain = _unaccented(text)
    plain = _BETWEEN_WORDS.sub("", _REMARK.sub("", plain.replace("−", "-").replace("+/-", "±").replace("+-", "±")))
    short = _MEANING_OF_SHORT.get(plain)
    meanings = set((short or _meanings(plain) or "").split())
    sides = meanings & {"lower", "upper"}
    side: Literal["lower", "upper"] | None = None if len(sides) != 1 else "lower" if "lower" in sides else "upper"
    kind = next((kind for kind in _KINDS if kind in meanings), None)
    if kind is None:
        return RowLabel("limit", side, is_sure=False) if side and plain.isalpha() else None
    is_doubtful = short or plain in _DOUBTFUL.split() or kind in ("units", "control", "detail")
    return RowLabel(kind, side, is_sure=not is_doubtful or plain in ("ucl", "lcl"))


def _meanings(plain: str) -> str | None:
    """Those of the words that the text is made of, longest first. None if it is not all known words."""
    from_here: dict[int, str] = {len(plain): ""}
    for start in reversed(range(len(plain))):
        end = next((end for end in from_here if plain[start:end] in _MEANING_OF), None)
        if end is not None:
            from_here[start] = f"{_MEANING_OF[plain[start:end]]} {from_here[end]}"
    return from_here.get(0)

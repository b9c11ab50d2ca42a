"""Which tags a column goes with: `Temp Status` and `Temp Time` are companions of `Temp`, or of `Temp Value`."""

import re
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cache, lru_cache

from fabdata.names import fold, words_of

Stem = tuple[str, ...]

WORDS = {
    "quality": """quality qual qlty q qc opcquality dataquality dataintegrity statuscode validity valid isvalid
        qualität qualitäts qualitaet güte qualité qualite calidad qualità qualita qualidade kwaliteit kvalitet jakość
        kvalita качество gültig gültigkeit validité validez 품질 品質 质量 质量码 质量戳""",
    "status": """status qstatus stat sts state flag zustand état etat statut estado stato статус
        상태 状態 状态 状态码 ステータス""",
    "value": """value val result reading measurement measured meas actual pv wert messwert istwert istmaß ist ergebnis
        valeur mesure mesuré mesurée valor medido valore misurato waarde värde wartość hodnota значение
        값 측정값 値 測定値 実測値 值 数值 测量值 实测值""",
    "time": """time timestamp stamp tstamp date datetime day ts epoch when at zeit datum zeitstempel uhrzeit zeitpunkt
        fecha hora tiempo heure temps horodatage ora tempo orario tijd tid czas время
        시각 시간 일시 날짜 日時 日付 時刻 時間 时间""",
    "end of a stay": """start started begin began in from beginn anfang début debut inicio inizio
        end ended finish finished stop stopped out to until ende fin fine""",
}
_AXES = ("x", "y")  # A trend's export says `Temp ValueY`.
_UNSPACED = re.compile("[\u3040-\u9fff\uac00-\ud7af]")


@lru_cache(maxsize=1 << 16)
def stem_of(name: str, *roles: str) -> Stem:
    """The words of a name, less those of these roles."""
    known, ending = _vocabulary(roles)
    return tuple(ending.sub("", word) for word in words_of(name) if word not in known)


@cache
def _vocabulary(roles: tuple[str, ...]) -> tuple[frozenset[str], re.Pattern[str]]:
    """The words, and a pattern for those that end a longer one: Chinese, Japanese and Korean put no space between."""
    known = frozenset(fold(word) for role in roles for word in WORDS[role].split())
    return known, re.compile(f"({'|'.join(sorted(filter(_UNSPACED.match, known)))})$")


def says(name: str, *roles: str) -> bool:
    """Whether the name has a word of one of these roles."""
    return stem_of(name, *roles) != words_of(name)


def tags_by_name(companions: Sequence[str], tags: Sequence[str], *roles: str) -> dict[str, list[str]]:
    """For each companion, the tags that its name shares a stem with. `roles` are those of the companions."""
    of_tags: list[Callable[[str], Stem]] = [words_of, _without_value]
    if len(companions) > 1:  # `Data Quality` alone is not that of `Data Rate`.
        of_tags += [_without_last, _without_first]
    indexes = [_by_stem(tags, stem) for stem in of_tags]
    found = {}
    for name in companions:
        stems = [stem_of(name, *roles)] if says(name, *roles) else [_without_last(name), _without_first(name)]
        found[name] = next((index[stem] for index in indexes for stem in stems if stem and stem in index), [])
    return found


def named_after_tags(header: Sequence[str]) -> list[str]:
    """Of `Time,Temp,Time,Flow` it makes `Temp Time,Temp,Flow Time,Flow`, and likewise for a repeated `Status`.

    A repeated name stays as it is unless its tags can stand on one side only.
    """
    names = list(header)
    repeated = [name for name, count in Counter(header).items() if count > 1]
    if not repeated or not all(says(name, "time", "quality", "status") for name in repeated):
        return names
    tags = [at for at, name in enumerate(header) if name not in repeated and stem_of(name, "time")]
    for name in repeated:
        places = [at for at, other in enumerate(header) if other == name]
        following = [bisect(tags, at) for at in places]
        sides = [shift for shift in (-1, 0) if following[0] + shift >= 0 and following[-1] + shift < len(tags)]
        if len(sides) == 1 and len(set(following)) == len(places):
            for at, tag in zip(places, following, strict=True):
                names[at] = f"{header[tags[tag + sides[0]]]} {name}"
    return names


def _by_stem(names: Sequence[str], stem: Callable[[str], Stem]) -> dict[Stem, list[str]]:
    found = defaultdict(list)
    for name in names:
        found[stem(name)].append(name)
    return found


def _without_value(name: str) -> Stem:
    stem = stem_of(name, "value")
    return stem[:-1] if says(name, "value") and stem[-1:] and stem[-1] in _AXES else stem


def _without_last(name: str) -> Stem:
    return words_of(name)[:-1]


def _without_first(name: str) -> Stem:
    return words_of(name)[1:]

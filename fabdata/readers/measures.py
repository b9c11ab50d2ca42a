"""Units of measure: how they are spelled, and how one is converted to another."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3, "M": 1e6, "G": 1e9}

# What is measured: (a unit's spellings, its size, the prefixes that it takes). The first spelling is the one shown.
_UNITS: dict[str, tuple[tuple[str, float, str], ...]] = {
    "length": (
        ("m м 米", 1, "pnμmck"),
        ("Å angstrom angstroms", 1e-10, "k"),
        ("μm micron microns мкм 微米", 1e-6, ""),
        ("mm мм 毫米", 1e-3, ""),
        ("nm нм 纳米", 1e-9, ""),
        ('in inch inches "', 0.0254, "μ"),
        ("mil mils thou", 2.54e-5, ""),
        ("ft", 0.3048, ""),
    ),
    "time": (
        ("s sec secs second seconds sek 秒 초", 1, "pnμm"),
        ("min mins minute minutes minuten 分 분", 60, ""),
        ("h hr hrs hour hours std 時間 小时 시간", 3600, ""),
        ("d day days", 86_400, ""),
    ),
    "mass": (("g 克", 1, "nμmk"), ("kg кг 千克 公斤", 1e3, ""), ("t", 1e6, ""), ("lb lbs", 453.59237, "")),
    "volume": (("L l", 1, "nμmch"), ("cc cm3", 1e-3, ""), ("m3", 1e3, "")),
    "pressure": (
        ("Pa", 1, "mhkMG"),
        ("bar", 1e5, "μm"),
        ("Torr", 101_325 / 760, "μm"),
        ("psi", 6894.757293168, "k"),
        ("atm", 101_325, ""),
    ),
    "temperature": (("°C C oC degC deg.C", 1, ""), ("°F F oF degF deg.F", 5 / 9, ""), ("K", 1, "")),
    "angle": (("° deg degree degrees", 1, ""), ("rad", 57.29577951308232, "μm")),
    "voltage": (("V volt volts", 1, "nμmk"),),
    "current": (("A amp amps", 1, "fpnμmk"),),
    "resistance": (("Ω ohm ohms Ohm", 1, "μmkMG"),),
    "capacitance": (("fF", 1e-15, ""), ("pF", 1e-12, ""), ("nF", 1e-9, ""), ("μF", 1e-6, ""), ("mF", 1e-3, "")),
    "inductance": (("H", 1, "nμm"),),
    "power": (("W watt watts", 1, "nμmkM"),),
    "energy": (("J", 1, "μmkM"), ("Wh", 3600, "mkM"), ("eV", 1.602176634e-19, "mkM")),
    "force": (("N", 1, "mck"), ("gf", 9.80665e-3, "k"), ("lbf", 4.4482216152605, "")),
    "torque": (("Nm N·m N.m N-m N*m", 1, "mck"), ("Ncm", 0.01, "")),
    "frequency": (("Hz", 1, "kMG"),),
    "rotation": (("rpm U/min tr/min 1/min", 1, ""),),
    "gas flow": (("sccm", 1, ""), ("slm slpm", 1e3, "")),
    "share": (("ppm", 1e-6, ""), ("ppb", 1e-9, ""), ("‰", 1e-3, "")),
    "viscosity": (("cP mPa·s mPas", 1, ""),),
    "count": (("pcs pc ea Stk Stück 個 个 개", 1, ""),),
}
_ZEROS = {"°C": 273.15, "°F": 459.67 * 5 / 9}
# These have no other unit to be converted to.
_ALONE = ("dB", "dBm", "dBA", "%RH", "wt%", "at%", "vol%", "mol", "lx", "HV", "HRC", "NTU", "sq", "μS", "mS", "mT")


@dataclass(frozen=True)
class Measure:
    symbol: str
    kind: str | None = None
    """What it measures. None if it is not in our table."""
    size: float = 1
    zero: float = 0


def _known_measures() -> dict[str, Measure]:
    known = {symbol: Measure(symbol, kind=symbol) for symbol in _ALONE}
    for kind, units in _UNITS.items():
        for spelled, size, prefixes in units:
            symbol, *_ = spellings = spelled.split()
            known |= dict.fromkeys(spellings, Measure(symbol, kind, size, _ZEROS.get(symbol, 0)))
            for prefix in prefixes:
                scaled = Measure(prefix + symbol, kind, size * _PREFIXES[prefix])
                marks = (prefix, "u") if prefix == "μ" else (prefix,)
                known |= {mark + spelling: scaled for mark in marks for spelling in spellings}
    return known


def _in_any_case(known: dict[str, Measure]) -> dict[str, Measure]:
    """`TORR` can only be one thing, but `MOHM` may be milli or mega, and `S` is no second."""
    fitting: dict[str, set[Measure]] = {}
    for spelling, measure in known.items():
        fitting.setdefault(spelling.casefold(), set()).add(measure)
    return {spelling: found.pop() for spelling, found in fitting.items() if len(found) == 1 and len(spelling) > 1}


_KNOWN = _known_measures()
_IN_ANY_CASE = _in_any_case(_KNOWN)
SECONDS = _KNOWN["s"]
MINUTES = _KNOWN["min"]


@lru_cache(maxsize=1 << 10)
def measure_of(spelled: str) -> Measure:
    """The unit with this spelling. One that is made of known units, as `nm/min` is, is a kind of its own."""
    plain = unicodedata.normalize("NFKC", spelled.replace("˚", "°")).replace(" ", "").replace("−", "-")
    if known := _KNOWN.get(plain) or _IN_ANY_CASE.get(plain.casefold()):
        return known
    parts = re.split(r"([/·*]|\^?-?[1-3])", plain)
    symbols = [_KNOWN[part].symbol if part in _KNOWN else part for part in parts]
    is_compound = any(parts[::2]) and all(part in _KNOWN for part in parts[::2] if part)
    symbol = "".join(symbols).replace("^", "")
    return Measure(symbol, kind=symbol) if is_compound else Measure(plain)


def conversion(given: Measure, wanted: Measure) -> tuple[float, float] | None:
    """The factor and the offset that take a number from one unit to the other. None if nothing does."""
    if given == wanted:
        return 1, 0
    if given.kind is None or given.kind != wanted.kind:
        return None
    return given.size / wanted.size, (given.zero - wanted.zero) / wanted.size

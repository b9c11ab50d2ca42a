"""Cells that are readings, though not bare numbers: words with `codes`, durations, and numbers with a unit.

None of these can be judged alone. `12 nm` is a reading if the variable's other cells are in nm too.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fabdata.config.sources import Notation
from fabdata.names import fold, listed, matches, tidy
from fabdata.readers.durations import SHORT_FORMS, are_times_of_day, is_short_form, read_duration
from fabdata.readers.measures import MINUTES, SECONDS, Measure, conversion, measure_of
from fabdata.readers.spellings import Cell, read_cell
from fabdata.readings import State

_WITH_UNIT = re.compile(
    r"(?P<number>[<>≤≥]?=? ?[-+−]?[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][-+]?\d+)?)(?P<space>\s?)"
    r"(?P<unit>(?:°|deg) [CF]|(?:[^\W\d]|[°˚‰%\"/℃℉㎀-㏟])[^\s,;:()]{0,11})"
)
_READ_IN = re.compile(r'read "(.*)" in (\S+)')
# 1A, 2B and 3C are lines, slots or grades, unless the name or a fraction shows otherwise.
_LETTERS_OF_LABELS = re.compile(r"[A-Ha-f]")
_NAMES_A_LETTERS_UNIT = re.compile(r"temp|curr|amp|strom|courant|温度|온도|電流|电流|전류")


@dataclass(frozen=True)
class Quantity:
    cell: Cell
    measure: Measure
    is_sure: bool
    """False if it could as well be a label."""


@dataclass(frozen=True)
class VariableTexts:
    """What one variable's cells hold."""

    name: str
    texts: Sequence[str]
    """The distinct ones that are not plain numbers."""
    cells: Sequence[Cell]
    """What each of those says alone."""
    codes: np.ndarray
    """Down the rows that hold one: its position in `texts`."""
    bare: np.ndarray
    """The variable's readings that are bare numbers."""
    is_beside_dates: Callable[[], bool]


@dataclass(frozen=True)
class Resolution:
    cells: Sequence[Cell]
    drops_bare: bool = False
    """Whether bare numbers are no readings, as nothing says that they are in the others' unit."""
    note: str | None = None


@lru_cache(maxsize=1 << 16)
def read_quantity(text: str) -> Quantity | None:
    """A number, or a bound, with a unit after it. None for any other text."""
    found = _WITH_UNIT.fullmatch(tidy(text)) if len(text) < 60 else None
    if not found or not (cell := read_cell(found["number"])).number:
        return None
    measure = measure_of(found["unit"])
    has_fraction = not cell.number.lstrip("-").isdecimal()
    if measure.kind is None:
        return Quantity(cell, measure, is_sure=has_fraction and bool(found["space"]))
    is_padded = not has_fraction and bool(re.match("0[0-9]", cell.number))
    is_like_label = not (has_fraction or found["space"]) and bool(_LETTERS_OF_LABELS.fullmatch(found["unit"]))
    return Quantity(cell, measure, is_sure=not (is_padded or is_like_label))


def is_quantity(text: str) -> bool:
    """Whether the text alone is plainly a number with a known unit, or a duration."""
    quantity = _quantity(text, None)
    return bool(quantity and quantity.is_sure and quantity.measure.kind)


def may_be_resolved(text: str, notation: Notation) -> bool:
    """Whether `resolve` could make a reading of the text, or have something to say about it."""
    if notation.codes and fold(text) in map(fold, notation.codes):
        return True
    return len(text) < 60 and bool(read_quantity(text) or read_duration(text, "mm:ss") is not None)


def stated_measure(name: str, notation: Notation) -> str | None:
    """What `measured_in` says of a variable. Its own name counts before a pattern."""
    fitting = [pattern for pattern in notation.measured_in if matches(name, pattern)]
    return notation.measured_in[min(fitting, key=lambda pattern: fold(pattern) != fold(name))] if fitting else None


def resolve(variable: VariableTexts, notation: Notation) -> Resolution:
    """What the variable's texts say when they are taken together."""
    if coded := _with_codes(variable, notation):
        return coded
    stated = stated_measure(variable.name, notation)
    is_word = [cell.state is State.TEXT for cell in variable.cells]
    found = [_quantity(text, stated) if word else None for text, word in zip(variable.texts, is_word, strict=True)]
    if stated:
        return _converted(variable, found, SECONDS if stated in SHORT_FORMS else measure_of(stated))

    as_they_are = Resolution(variable.cells)
    counts = np.bincount(variable.codes, minlength=len(found))
    with_unit = counts[[each is not None for each in found]].sum()
    if with_unit <= np.count_nonzero(variable.bare):
        return _with_advice_on_short_forms(variable)
    quantities = [each for each in found if each]
    measures = Counter(each.measure for each in quantities)
    if not _are_readings(variable, found):
        return as_they_are
    has_durations = any(each.cell.value is not None for each in quantities)
    are_times = all(each.kind == "time" or (has_durations and each.symbol == "m") for each in measures)
    if len(measures) > 1 and not are_times:
        symbols = [measure.symbol for measure, _ in measures.most_common()]
        advice = f'To convert them, set measured_in = {{ "{variable.name}" = "{symbols[0]}" }}'
        return replace(as_they_are, note=f'took "{variable.name}" for text, as it mixes {listed(symbols)}. {advice}')
    wanted = SECONDS if len(measures) > 1 else next(iter(measures))
    converted = _converted(variable, found, wanted)
    return replace(converted, drops_bare=True, note=f'read "{variable.name}" in {wanted.symbol}')


def measures_noted(notes: Iterable[str]) -> list[tuple[str, str]]:
    """(variable, unit of measure) for each that a file's notes say was taken from its cells. Notes are stored."""
    return [(found[1], found[2]) for note in notes if (found := _READ_IN.fullmatch(note))]


def _with_codes(variable: VariableTexts, notation: Notation) -> Resolution | None:
    level_of = {fold(word): level for word, level in notation.codes.items()}
    levels = [level_of.get(fold(text)) for text in variable.texts] if level_of else []
    if all(level is None for level in levels):
        return None
    has_quantities = any(may_be_resolved(text, Notation()) for text in variable.texts if fold(text) not in level_of)
    if has_quantities:
        return None
    if not np.isin(variable.bare, list(level_of.values())).all():  # FAIL in place of a thickness is no thickness of 0.
        return Resolution(variable.cells, note=f'did not apply `codes` to "{variable.name}", which has other numbers')
    pairs = zip(variable.cells, levels, strict=True)
    return Resolution([cell if level is None else Cell(State.READ, value=level) for cell, level in pairs])


def _quantity(text: str, stated: str | None) -> Quantity | None:
    seconds = read_duration(text, stated) if len(text) < 60 else None
    return read_quantity(text) if seconds is None else Quantity(Cell(State.READ, value=seconds), SECONDS, is_sure=True)


def _are_readings(variable: VariableTexts, found: Sequence[Quantity | None]) -> bool:
    """False for labels, remarks and times of day."""
    quantities = [each for each in found if each]
    other_words = sum(cell.state is State.TEXT and not each for cell, each in zip(variable.cells, found, strict=True))
    if other_words > len(quantities):
        return False
    on_a_clock = [each is not None and ":" in text for text, each in zip(variable.texts, found, strict=True)]
    if sum(on_a_clock) == len(quantities):
        seconds = np.array([each.cell.value if each else None for each in found], float)[variable.codes]
        return not are_times_of_day(variable.name, seconds[~np.isnan(seconds)], variable.is_beside_dates())
    is_named = bool(_NAMES_A_LETTERS_UNIT.search(fold(variable.name)))
    return any(each.is_sure or (is_named and each.measure.kind is not None) for each in quantities)


def _converted(variable: VariableTexts, found: Sequence[Quantity | None], wanted: Measure) -> Resolution:
    cells = list(variable.cells)
    unfit = set()
    for at, quantity in enumerate(found):
        if quantity is None:
            continue
        is_minutes = wanted.kind == "time" and quantity.measure.symbol == "m"
        if change := conversion(MINUTES if is_minutes else quantity.measure, wanted):
            cells[at] = quantity.cell if change == (1, 0) else replace(quantity.cell, conversion=change)
        else:
            cells[at] = Cell(State.STATUS)
            unfit.add(quantity.measure.symbol)
    note = f'took {listed(sorted(unfit))} in "{variable.name}" for gaps, as it is measured in {wanted.symbol}'
    return Resolution(cells, note=note if unfit else None)


def _with_advice_on_short_forms(variable: VariableTexts) -> Resolution:
    texts = [text for text, cell in zip(variable.texts, variable.cells, strict=True) if cell.state is State.TEXT]
    if len(variable.bare) or not texts or not all(map(is_short_form, texts)):
        return Resolution(variable.cells)
    seconds = np.array([read_duration(text, "hh:mm") for text in variable.texts], float)[variable.codes]
    if are_times_of_day(variable.name, seconds[~np.isnan(seconds)], variable.is_beside_dates()):
        return Resolution(variable.cells)
    return Resolution(
        variable.cells,
        note=f'took "{variable.name}" for text, as "{tidy(texts[0])}" may be minutes or hours. '
        f'To read it as seconds, set measured_in = {{ "{variable.name}" = "mm:ss" }}, or "hh:mm"',
    )

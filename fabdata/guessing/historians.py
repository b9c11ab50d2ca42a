"""Guesses what a historian writes beside its readings: each tag's own time, and whether a reading is good."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fabdata.guessing.clock import time_columns
from fabdata.guessing.columns import Column, Columns
from fabdata.guessing.hints import is_named, mentions
from fabdata.guessing.roles import Roles
from fabdata.loading.quality import MOST_FLAGS, ROLES, judged_by
from fabdata.loading.quality_codes import Codes, are_no_verdicts, are_opc_codes, are_opc_words, codes_shown, is_good
from fabdata.loading.tag_times import times_of_tags
from fabdata.names import fold, words_of
from fabdata.readers.companions import says, tags_by_name

_MOST_UNKNOWN_FLAGS = 8
_WIDEST_HISTORIAN = 10
_MOST_RECURRING = 0.1
"""Where more of the good readings are equal to another, bad ones may be so by chance."""


@dataclass(frozen=True)
class GuessedQuality:
    names: Sequence[str] = ()
    settings: dict[str, object] = field(default_factory=dict)
    """`quality_codes` or `good`, if one is needed."""
    is_sure: bool = True


def tag_time_columns(columns: Columns, flags: Sequence[Column]) -> list[Column]:
    """The time columns, if each has readings of its own. A wafer's row with a time for each step is not meant."""
    dates = set(time_columns(columns))
    times = [each for each in columns if each in dates and each.levels > 1]
    if len(times) < 2 or any(says(each.name, "end of a stay") or mentions(each.name, "changed") for each in times):
        return []
    others = [each for each in columns if each not in (*times, *flags) and not each.is_row_number]
    if any(each.is_label and (not each.recurs or is_named(each.name, "unit")) for each in others if each.levels):
        return []
    names = [each.name for each in times]
    tags = [each.name for each in others if each.is_numeric and not each.is_label]
    owners = list(times_of_tags(columns.table.names, names, tags).values())
    is_even = len({owners.count(name) for name in names}) == 1 or all(tags_by_name(names, tags, "time").values())
    return times if owners and is_even else []


def flag_columns(columns: Columns) -> list[Column]:
    """Those that may say whether a reading is good, by their names or by what they hold."""
    few = [each for each in columns if 1 <= each.levels <= MOST_FLAGS]
    named = [each for each in few if (says(each.name, *ROLES) or _is_a_switch(each)) and not each.has_fractions]
    return [each for each in few if each in named or are_opc_words(_texts(each)) or _is_mostly_192(each)]


def guess_quality(columns: Columns, flags: Sequence[Column], roles: Roles) -> GuessedQuality:
    """Which of `flags` judge readings. `roles` are those of the other columns.

    A verdict on a part, or a pump's state, is written just so, and there the readings are true. So where words and
    names leave a doubt, the readings must look dead.
    """
    readings = [roles.value.name] if roles.value else [each.name for each in roles.readings]
    judged = judged_by(columns.table, [each.name for each in flags], readings)
    codes = codes_shown(
        text for each in flags for text in _texts(each) if are_opc_codes(_texts(each), _own_codes(each))
    )

    def looks_dead(column: Column, is_bad: np.ndarray) -> bool:
        return _look_dead(columns, [columns[name] for name in judged[column.name]], is_bad, roles)

    sure = []
    doubtful = []
    for column in flags:
        texts = _texts(column)
        is_named_so = says(column.name, *ROLES) or (roles.is_of_instants and _is_a_switch(column))
        is_of_one = bool(roles.value) or len(judged[column.name]) < len(readings) or len(readings) == 1
        is_historians = roles.is_of_instants and is_of_one
        verdicts = [is_good(text, codes) for text in column.labels.to_pylist()]
        is_dead = None not in verdicts and looks_dead(column, ~np.array(verdicts, bool)[column.codes])
        if are_opc_codes(texts, codes):
            is_shown = bool(_own_codes(column)) or (is_of_one and not roles.value)
            is_sure = is_shown and (is_named_so or is_dead or _is_of_one_reading(column, roles))
        elif None not in verdicts and not _has_numbers(column):
            is_sure = (is_historians and (is_named_so or are_opc_words(texts))) or (is_named_so and is_dead)
            is_sure |= roles.is_of_instants and are_no_verdicts(texts)
        else:
            is_sure = False
        if is_sure:
            sure.append(column)
        elif is_named_so and (roles.is_of_instants or (roles.value and says(column.name, "quality"))):
            doubtful.append(column)
    if sure:
        # `Temp Tila` was 192 throughout, and is what `Flow Tila` has shown itself to be.
        sure += [each for each in flags if each not in sure and _is_mostly_192(each) and _is_like(each, sure)]
        # `Temp Status` says OK and a word that we lack, where `Flow Status` has shown itself with OK alone.
        if alike := [each for each in doubtful if is_good(_commonest(each), codes) and _is_like(each, sure)]:
            found = [each for each in flags if each in (*sure, *alike)]
            return GuessedQuality([each.name for each in found], {"good": _good_texts(found, codes)})
        has_codes = any(map(_has_numbers, sure))
        return GuessedQuality(
            [each.name for each in flags if each in sure], {"quality_codes": codes} if has_codes else {}
        )
    doubtful = [each for each in doubtful if each.levels <= _MOST_UNKNOWN_FLAGS]
    if not doubtful:
        return _by_content(columns, roles)
    names = [each.name for each in doubtful]
    good = list(dict.fromkeys(map(_commonest, doubtful)))
    is_beside = all(tags_by_name(names, readings, *ROLES).values()) or bool(roles.value)
    if good == ["0"] and all(each.levels == 1 for each in doubtful):
        return GuessedQuality(names, {"quality_codes": "opc_ua"}, is_sure=is_beside)
    are_good_words = is_beside and (all(is_good(text, None) for text in good) or all(map(_is_a_switch, doubtful)))
    is_no_state = bool(roles.value) or are_good_words or all(says(name, "quality") for name in names)
    is_dead = any(looks_dead(each, each.filled & ~each.is_among(good)) for each in doubtful)
    # A bad reading may be the last good one, or noise. Then it shows only in that the word is about one reading.
    is_shown = is_dead or all(
        says(each.name, "quality") and _is_of_one_reading(each, roles) and not looks_dead(each, each.is_among(good))
        for each in doubtful
    )
    all_good = list(dict.fromkeys([*good, *_good_texts(doubtful, codes)]))
    return GuessedQuality(names, {"good": all_good}, is_sure=is_no_state and is_shown and len(good) == 1)


def may_hide_flags(columns: Columns) -> bool:
    """Whether the table is as narrow as a historian's long one, and has a column in which one word prevails."""
    return columns.table.cells.num_columns <= _WIDEST_HISTORIAN and any(map(_has_a_usual_word, columns))


def _by_content(columns: Columns, roles: Roles) -> GuessedQuality:
    """In a historian's long table, a column that is true of good readings, or one in a language that we lack."""
    if not (roles.value and roles.is_of_instants):
        return GuessedQuality()
    for column in (
        each for each in columns if each not in (*roles.unit, *roles.variable, roles.value) and _has_a_usual_word(each)
    ):
        usual = _commonest(column)
        is_true_of_good = any(
            mentions(column.name, role) and fold(usual) == truth for role, truth in (("good", "true"), ("bad", "false"))
        )
        if is_true_of_good or (
            _is_of_one_reading(column, roles) and _look_dead(columns, [roles.value], ~column.is_among([usual]), roles)
        ):
            return GuessedQuality([column.name], {"good": [usual]})
    return GuessedQuality()


def _is_of_one_reading(column: Column, roles: Roles) -> bool:
    """Whether it differs among the tags of an instant, as a machine's state does not, and in time for one tag."""
    is_historians = bool(roles.value) and roles.is_of_instants
    return is_historians and not any(column.owner.is_fixed_by(column, each) for each in (roles.unit, roles.variable))


def _is_a_switch(column: Column) -> bool:
    """Whether it is a yes or no about another column, as `Temp OK` and `Temp_flag` are about `Temp`."""
    if column.levels > 2 or not is_named(column.name, "switch"):
        return False
    others = [name for name in column.owner.table.names if name != column.name]
    return words_of(column.name)[:-1] in map(words_of, others)


def _good_texts(flags: Sequence[Column], codes: Codes | None) -> list[str]:
    return list(dict.fromkeys(text for each in flags for text in _texts(each) if is_good(text, codes)))


def _has_a_usual_word(column: Column) -> bool:
    is_few = 1 <= column.levels <= _MOST_UNKNOWN_FLAGS and (not column.is_numeric or column.is_whole)
    return is_few and bool(column.is_among([_commonest(column)]).mean() >= 0.7)


def _look_dead(columns: Columns, tags: Sequence[Column], is_bad: np.ndarray, roles: Roles) -> bool:
    """Whether the readings in these rows are mostly 0, gaps, stuck, all alike or absurd, and the others are not."""
    if not (is_bad.any() and tags) or is_bad.all():
        return False
    series = columns.combined(roles.variable)
    is_dead = []
    for tag in tags:
        readings = pd.Series(columns.readings(tag))
        good = readings.mask(is_bad).groupby(series)
        low, high = good.transform("min"), good.transform("max")
        is_absurd = np.maximum(low - readings, readings - high) > np.maximum(10 * (high - low), high.abs() / 2)
        recurs = pd.DataFrame({"series": series, "is_bad": is_bad, "reading": readings}).duplicated(keep=False)
        is_stand_in = recurs & is_bad & (recurs[~is_bad].mean() <= _MOST_RECURRING)
        is_stuck = readings.groupby(series).diff() == 0
        is_dead.append((readings == 0) | readings.isna() | is_stuck | is_stand_in | is_absurd)
    share = np.mean(is_dead, axis=0)
    return bool(share[is_bad].mean() >= 0.75 and share[~is_bad].mean() <= 0.5)


def _texts(column: Column) -> list[str]:
    return [text for text in column.labels.to_pylist() if text]


def _has_numbers(column: Column) -> bool:
    return bool(column.owner.reader.tally(column.name).numbers) or _own_codes(column) is not None


def _own_codes(column: Column) -> Codes | None:
    return codes_shown(_texts(column))


def _commonest(column: Column) -> str:
    return str(column.labels[int(np.bincount(column.codes).argmax())].as_py())


def _is_mostly_192(column: Column) -> bool:
    return _commonest(column) in ("192", "192.0") and are_opc_codes(_texts(column), "opc_da")


def _is_like(column: Column, others: Sequence[Column]) -> bool:
    """Whether its name has a word of quality that one of theirs has, or ends as that does, but for a number."""

    def marks(name: str) -> set[str]:
        words = [word.rstrip("0123456789") for word in words_of(name)]
        return {*words[-1:], *(word for word in words if says(word, *ROLES))}

    return any(marks(column.name) & marks(each.name) for each in others)

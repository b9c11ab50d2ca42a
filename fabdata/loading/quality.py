"""Turns the readings that a historian calls bad into status words, which are gaps to all that follows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config.sources import TagSettings
from fabdata.errors import RefusedFileError
from fabdata.loading.quality_codes import Codes, are_opc_codes, codes_shown, is_good, is_opc_word
from fabdata.names import fold, matches
from fabdata.readers.companions import says, stem_of, tags_by_name
from fabdata.readers.table import TextTable, distinct_labels

ROLES = ("quality", "status")
MOST_FLAGS = 100
"""A column with more distinct texts says something else."""


@dataclass(frozen=True)
class QualityColumns:
    judged: Mapping[str, Sequence[str]]
    """For each column of words or codes, the columns whose readings it judges."""
    codes: Codes | None = None
    good: Sequence[str] = ()
    doubtful: Sequence[str] = ()
    """Columns that may call readings bad, but may be verdicts on the product or states. They judge nothing."""


def stated_quality(table: TextTable, settings: TagSettings, readings: Sequence[str]) -> QualityColumns:
    """The columns that `quality` names. `readings` are those that may hold readings, or a long file's one."""
    names = [name for name in table.names if any(matches(name, pattern) for pattern in settings.quality or ())]
    codes = settings.quality_codes or _codes_in(table, names)
    return QualityColumns(judged_by(table, names, readings), codes, settings.good)


def plain_quality(
    table: TextTable, free: Sequence[str], value: str | None, of_instants: bool, variables: Collection[str] = ()
) -> QualityColumns:
    """The columns among `free`, but for `variables`, that can be nothing else: they are named so, and speak OPC.

    Good and Bad may be verdicts on a part, whose readings are true and matter most. So words count only where rows are
    instants, and beside a single reading.
    """
    named = [name for name in free if says(name, *ROLES) and fold(name) not in map(fold, variables)]
    if not named:
        return QualityColumns({})
    readings = [value] if value else [name for name in free if name not in named]
    beside = tags_by_name(named, readings, *ROLES)
    if table.shown is not None:  # Only the whole file could tell.
        found = [name for name in named if fold(name) in table.shown.get("quality", "").split("\n")]
        return QualityColumns(judged_by(table, found, readings), _codes_in(table, found))
    flags = {name: flags_in(table, name) for name in named}
    codes = codes_shown(text for name in named for text in flags[name])
    found = []
    doubtful = []
    for name, texts in flags.items():
        is_alone = len(stem_of(name, *ROLES)) <= 1
        if _are_words_of_quality(name, texts):
            is_of_one = bool(beside[name] or (value and is_alone))
            is_plain = of_instants and is_of_one
            if not is_plain and of_instants and not all(is_good(text, None) for text in texts):
                doubtful.append(name)
        else:  # A tag that was bad all day has only zeros, which its neighbours explain.
            is_plain = are_opc_codes(texts, codes) and bool(beside[name] or (is_alone and codes_shown(texts) == codes))
            if not is_plain and of_instants and texts == ["0"] and (beside[name] or (value and is_alone)):
                doubtful.append(name)
        if is_plain:
            found.append(name)
    return QualityColumns(judged_by(table, found, readings), codes, doubtful=doubtful)


def _are_words_of_quality(name: str, texts: Sequence[str]) -> bool:
    """One of OPC's is enough, so that a day with a new word is refused, and not read as if all were good."""
    verdicts = {is_good(text, None) for text in texts}
    return any(map(is_opc_word, texts)) or (says(name, "quality") and True in verdicts and None not in verdicts)


def flags_in(table: TextTable, name: str) -> list[str]:
    """A column's distinct texts but the blank. Empty if they are too many for words of quality."""
    if len(table.cells[name][: 10 * MOST_FLAGS].unique()) > MOST_FLAGS:
        return []
    texts = distinct_labels(table.cells[name])[1]
    return [text for text in texts.to_pylist() if text] if len(texts) <= MOST_FLAGS else []


def judged_by(table: TextTable, names: Sequence[str], readings: Sequence[str]) -> dict[str, list[str]]:
    """Each of `names` judges the tag whose name it shares. Else the one on its left, or if it is alone the row."""
    tags = [name for name in readings if name not in names]
    judged = tags_by_name(names, tags, *ROLES)
    nameless = [name for name in names if not judged[name]]
    position = {name: at for at, name in enumerate(table.names)}
    for name in nameless:
        on_its_left = [tag for tag in tags if position[tag] < position[name]]
        judged[name] = on_its_left[-1:] if len(nameless) > 1 and len(tags) > 1 and on_its_left else tags
    return judged


def bad_rows(table: TextTable, name: str, quality: QualityColumns) -> np.ndarray:
    """Marks the rows that this column does not call good. Raises `RefusedFileError` if it cannot be understood."""
    rows, labels = distinct_labels(table.cells[name])
    texts = labels.to_pylist()
    if quality.good:
        good = {"", *map(fold, quality.good)}
        return np.array([fold(text) not in good for text in texts], bool)[rows]
    verdicts = [is_good(text, quality.codes) for text in texts]
    if None in verdicts:
        unknown = verdicts.index(None)
        raise RefusedFileError(
            f'line {table.lines[np.argmax(rows == unknown)]}, column "{name}": nothing shows whether '
            f'"{texts[unknown]}" is a good reading or a bad one. List the words or codes of good ones, such as '
            'good = ["OK"]. For OPC codes, set quality_codes = "opc_da" (192 is good) or "opc_ua" (0 is good).'
        )
    return ~np.array(verdicts, bool)[rows]


def with_bad_readings_marked(table: TextTable, quality: QualityColumns) -> TextTable:
    """Without the columns of quality. A bad cell says `bad quality (Uncertain): 75.2`, which is a status word."""
    columns = dict(zip(table.names, table.cells.columns, strict=True))
    for name, tags in quality.judged.items():
        is_bad = bad_rows(table, name, quality)
        mask = pa.array(is_bad)
        flags = pc.utf8_trim_whitespace(table.cells[name].filter(mask))
        for tag in tags if is_bad.any() else ():
            readings = pc.utf8_trim_whitespace(table.cells[tag].filter(mask)).fill_null("")
            marked = pc.binary_join_element_wise("bad quality (", flags, "): ", readings, "")
            columns[tag] = pc.replace_with_mask(columns[tag], mask, pc.utf8_rtrim(marked, ": ").combine_chunks())
    kept = {name: column for name, column in columns.items() if name not in quality.judged}
    return replace(table, cells=pa.table(kept))


def _codes_in(table: TextTable, names: Sequence[str]) -> Codes | None:
    shown = (table.shown or {}).get("quality_codes")
    if shown:
        return "opc_da" if shown == "opc_da" else "opc_ua"
    return codes_shown(text for name in names for text in distinct_labels(table.cells[name])[1].to_pylist())

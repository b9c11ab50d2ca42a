"""Sees columns of two words that stand for levels, such as PASS and FAIL."""

import pyarrow as pa
import pyarrow.compute as pc

from fabdata.guessing.columns import Columns
from fabdata.names import fold
from fabdata.readers.spellings import read_cell
from fabdata.readings import State

_LEVELS = {
    1: """pass, passed, p, ok, go, accept, accepted, io, i.o., gut, bestanden, conforme, aprobado, aprovado,
        합격, 양품, 合格, 良品""",
    0: """fail, failed, f, nok, ng, not ok, nogo, no go, no-go, reject, rejected, nio, n.i.o., schlecht, ausschuss,
        nicht bestanden, non conforme, no conforme, rechazado, reprovado, 불합격, 불량, 不合格, 不良, 不良品""",
}
_LEVEL_OF = {fold(word): level for level, words in _LEVELS.items() for word in words.split(",")}
_MOST_SPELLINGS = 8


def codes_of_verdicts(columns: Columns) -> dict[str, int]:
    """{word: level} for the columns that hold both verdicts and nothing else.

    Empty if one of the words also stands among readings, where `codes` would make a number of it.
    """
    spelled: dict[str, str] = {}
    for column in (each for each in columns if 2 <= each.levels <= _MOST_SPELLINGS):
        texts = [text for text in column.labels.to_pylist() if text and read_cell(text).state != State.BLANK]
        if {_LEVEL_OF.get(fold(text)) for text in texts} == {0, 1}:
            spelled = {fold(text): text for text in reversed(texts)} | spelled
    if not spelled:
        return {}
    for column in (each for each in columns if columns.reader.tally(each.name).numbers):
        if pc.any(pc.is_in(pc.utf8_lower(column.labels), pa.array(list(spelled)))).as_py():
            return {}
    return {spelled[word]: _LEVEL_OF[word] for word in sorted(spelled, key=lambda word: -_LEVEL_OF[word])}

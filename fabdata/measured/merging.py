"""Lays the readings of several files over each other. The later file wins cell by cell, and a blank erases nothing."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.loading.unit_readings import UnitReadings
from fabdata.names import fold
from fabdata.readers.times import NO_TIME
from fabdata.readings import Numbers, State

_NO_TEXTS = pa.array([], pa.string())


def merge(
    files: Sequence[UnitReadings], units: pa.Array, variables: Sequence[str], label_count: int
) -> tuple[UnitReadings, np.ndarray]:
    """These units and variables from `files`, which are in order of precedence; all else in them is passed over.

    Also returns, for each unit, how many of its readings a later file replaced with another.
    """
    column_of = {fold(name): at for at, name in enumerate(variables)}
    row_of_each = pc.index_in(pa.chunked_array([file.units for file in files], pa.string()), units)
    row_of_each = row_of_each.fill_null(-1).to_numpy()
    rows_by_file = np.split(row_of_each, np.cumsum([len(file.units) for file in files]))[:-1]

    cells = Numbers.blank((len(units), len(variables)))
    times = np.full(len(units), NO_TIME)
    conflicts = np.zeros(len(units), np.int32)
    passes = np.ones(len(units), np.int32)
    word_of_cell = np.zeros(cells.states.shape, np.int32)  # A position among the words of all the files.
    words_before = 0
    for file, rows in zip(files, rows_by_file, strict=True):
        columns = np.array([column_of.get(fold(name), -1) for name in file.variables], np.int64)
        is_wanted = rows >= 0
        takes_all = is_wanted.all() and (columns >= 0).all()
        taken = slice(None) if takes_all else np.ix_(is_wanted, columns >= 0)  # A slice copies nothing.
        target = np.ix_(rows[is_wanted], columns[columns >= 0])

        new = file.cells[taken]
        flagged = file.cells.flagged
        words = (np.cumsum(flagged, dtype=np.int32).reshape(flagged.shape) + (words_before - 1))[taken]
        if cells.states[target].any():
            old = cells[target]
            conflicts[rows[is_wanted]] += new.differ_from(old).sum(axis=1, dtype=np.int32)
            stays = _stays(old, new)
            new = Numbers(np.where(stays, old.values, new.values), np.where(stays, old.states, new.states))
            words = np.where(stays, word_of_cell[target], words)
        cells[target] = new
        word_of_cell[target] = words
        times[rows[is_wanted]] = file.times[is_wanted]
        passes[rows[is_wanted]] = np.maximum(passes[rows[is_wanted]], file.pass_counts[is_wanted])
        words_before += len(file.words)

    every_word = pa.concat_arrays([_NO_TEXTS, *(file.words for file in files)])
    labels = [_last_label([file.labels[at] for file in files], row_of_each, len(units)) for at in range(label_count)]
    kept_words = every_word.take(word_of_cell[cells.flagged])
    return UnitReadings(units, times, labels, variables, cells, kept_words, passes=passes), conflicts


def _stays(old: Numbers, new: Numbers) -> np.ndarray:
    """A status word is no reading, so it does not erase one either."""
    return (new.states == State.BLANK) | ((new.states < State.INVALID) & (old.states >= State.INVALID))


def _last_label(by_file: Sequence[pa.Array], row_of_each: np.ndarray, unit_count: int) -> pa.Array:
    labels = pa.concat_arrays([_NO_TEXTS, *by_file])
    filled = np.flatnonzero(labels.is_valid().to_numpy(zero_copy_only=False) & (row_of_each >= 0))
    last = np.full(unit_count, -1)
    np.maximum.at(last, row_of_each[filled], filled)
    return labels.take(pa.array(last, mask=last < 0))

"""Lays the pieces of several files over each other. The later file wins cell by cell, and a blank erases nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.loading.pieces import Piece
from fabdata.names import fold
from fabdata.readers.times import NO_TIME
from fabdata.readings import Numbers, State
from fabdata.warehouse.step_rows import UNIT_SEPARATOR


@dataclass(frozen=True)
class Merged:
    times: np.ndarray
    labels: list[pa.Array]
    """Null where blank."""
    cells: Numbers
    words: pa.Array
    """The text of the flagged cells, row by row."""
    conflicts: np.ndarray
    """For each unit, how many of its readings a later file replaced with another."""


def merge(units: pa.Array, pieces: Sequence[Piece], variables: Sequence[str], labels: int) -> Merged:
    """`pieces` are in order of precedence. Their rows of other units, and their other columns, are passed over."""
    column_of = {fold(name): at for at, name in enumerate(variables)}
    cells = Numbers.blank((len(units), len(variables)))
    word_of_cell = np.zeros(cells.states.shape, np.int32)
    times, conflicts = np.full(len(units), NO_TIME), np.zeros(len(units), np.int32)
    words, words_before = [pa.array([], pa.string())], 0
    every_row = pc.index_in(pa.chunked_array([piece.units for piece in pieces], pa.string()), units)
    every_row = every_row.fill_null(-1).to_numpy()
    starts = np.cumsum([0, *(len(piece.units) for piece in pieces)])
    for piece, start in zip(pieces, starts, strict=False):
        rows = every_row[start : start + len(piece.units)]
        columns = np.array([column_of.get(fold(name), -1) for name in piece.variables], np.int64)
        source = np.ix_(rows >= 0, columns >= 0) if min(rows.min(), columns.min(initial=0)) < 0 else slice(None)
        target = np.ix_(rows[rows >= 0], columns[columns >= 0])
        new, held = piece.cells[source], cells.states[target]
        flagged = piece.cells.flagged
        word = (np.cumsum(flagged, dtype=np.int32).reshape(flagged.shape) + (words_before - 1))[source]
        if held.any():
            old = cells[target]
            conflicts[rows[rows >= 0]] += new.differ_from(old).sum(axis=1, dtype=np.int32)
            # A status word is no reading, so it does not erase one either.
            stays = (new.states == State.BLANK) | ((new.states < State.INVALID) & (held >= State.INVALID))
            new = Numbers(np.where(stays, old.values, new.values), np.where(stays, held, new.states))
            word = np.where(stays, word_of_cell[target], word)
        cells[target], word_of_cell[target] = new, word
        times[rows[rows >= 0]] = piece.times[rows >= 0]
        words.append(piece.words.flatten())
        words_before += len(words[-1])
    return Merged(
        times=times,
        labels=_last_labels(pieces, every_row, len(units), labels),
        cells=cells,
        words=pa.concat_arrays(words).take(word_of_cell[cells.flagged]),
        conflicts=conflicts,
    )


def split_labels(joined: pa.Array, count: int) -> list[pa.Array]:
    parts = pc.split_pattern(joined, UNIT_SEPARATOR)
    return [pc.list_element(parts, at) for at in range(count)]


def _last_labels(pieces: Sequence[Piece], every_row: np.ndarray, units: int, count: int) -> list[pa.Array]:
    found = []
    for texts in split_labels(pa.concat_arrays([pa.array([], pa.string()), *(each.labels for each in pieces)]), count):
        filled = np.flatnonzero(pc.binary_length(texts).to_numpy() * (every_row >= 0))
        last = np.full(units, -1)
        np.maximum.at(last, every_row[filled], filled)
        found.append(texts.take(pa.array(last, mask=last < 0)))
    return found

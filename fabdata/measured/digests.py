"""One number a unit that changes whenever anything a fit can see of it does.

Fingerprints rest on these, so a change to how they are made would make every partition stale.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from fabdata.readers.table import distinct_texts
from fabdata.readings import Numbers, State

_ODD = np.uint64(0x9E3779B97F4A7C15)


def unit_digests(
    labels: Sequence[pa.Array], times: np.ndarray, variables: Sequence[str], cells: Numbers, words: pa.Array
) -> np.ndarray:
    """A sum over the cells that are not blank, so neither the order of the variables nor a new one changes it."""
    digests = _mixed(times.view(np.uint64))
    for column in labels:
        digests = _mixed(digests + _of_texts(column))
    names = _of_texts(pa.array(variables, pa.string()))
    block = max(1, 2**16 // max(len(variables), 1))  # Small enough to stay in the cache.
    for start in range(0, len(digests), block):
        part = cells[start : start + block]
        terms = _mixed(part.values.view(np.uint64) ^ names)
        digests[start : start + block] += terms.sum(axis=1, where=part.states >= State.INVALID, initial=np.uint64(0))
    rows, columns = np.nonzero(cells.flagged)
    states = cells.states[rows, columns].astype(np.uint64)
    np.add.at(digests, rows, _mixed(_of_texts(words) * _ODD + names[columns] + states))
    return digests


def _of_texts(column: pa.Array) -> np.ndarray:
    codes, texts = distinct_texts(column)
    return np.asarray(pd.util.hash_array(texts.to_numpy(zero_copy_only=False), categorize=False)[codes])


def _mixed(bits: np.ndarray) -> np.ndarray:
    """One to one, and each bit of the input flips about half of the output's."""
    bits = bits ^ (bits >> np.uint64(32))
    for _ in range(2):
        bits *= _ODD
        bits ^= bits >> np.uint64(29)
    return bits

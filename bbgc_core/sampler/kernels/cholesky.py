"""Sixteen small Gaussian systems at once: from a precision A and a pull b to the mean A⁻¹b, a draw and variances.

A triangle is packed by rows, one slot of lanes an entry: (i, j) is at `row_start(i) + j`. A system of size m has b as
its row m.
"""

import numpy as np

from bbgc_core.compiling import inlined
from bbgc_core.sampler.kernels.lanes import LANES, floats, get, put, sqrt
from bbgc_core.sampler.kernels.normal import at_least

_SMALLEST_PIVOT = 1e-7  # Relative to the diagonal: below it, single precision has only rounding error left.


@inlined
def row_start(i: int) -> int:
    return i * (i + 1) >> 1


def workspace(slots: int) -> np.ndarray:
    """Zeroed slots of lanes, each on a cache line of its own."""
    memory = np.zeros((slots + 1) * LANES, np.float32)
    first = -memory.ctypes.data % 64 // 4
    return memory[first : first + slots * LANES]


@inlined
def factorise(triangle: np.ndarray, m: int) -> None:
    """In place: A = LLᵀ, with the reciprocal of each diagonal entry, and b becomes L⁻¹b."""
    for j in range(m):
        pivot_row = row_start(j)
        diagonal = get(triangle, pivot_row + j)
        reciprocal = floats(0)
        # Four rows at a time keep the multipliers busy. Past the last row, that row is simply done again.
        for i in range(j, m + 1, 4):
            r0, r1, r2, r3 = row_start(i), row_start(min(i + 1, m)), row_start(min(i + 2, m)), row_start(min(i + 3, m))
            a0, a1, a2, a3 = get(triangle, r0 + j), get(triangle, r1 + j), get(triangle, r2 + j), get(triangle, r3 + j)
            for k in range(j):
                entry = get(triangle, pivot_row + k)
                a0 -= get(triangle, r0 + k) * entry
                a1 -= get(triangle, r1 + k) * entry
                a2 -= get(triangle, r2 + k) * entry
                a3 -= get(triangle, r3 + k) * entry
            if i == j:
                reciprocal = 1 / sqrt(at_least(a0, diagonal * _SMALLEST_PIVOT))
            put(triangle, r0 + j, a0 * reciprocal)
            put(triangle, r1 + j, a1 * reciprocal)
            put(triangle, r2 + j, a2 * reciprocal)
            put(triangle, r3 + j, a3 * reciprocal)
        put(triangle, pivot_row + j, reciprocal)


@inlined
def solve(triangle: np.ndarray, m: int, noise: np.ndarray) -> None:
    """After `factorise`: row m becomes the mean, and standard normal `noise` (m slots) a deviation from it."""
    last = row_start(m)
    for i in range(m - 1, -1, -1):
        row = row_start(i)
        mean = get(triangle, last + i) * get(triangle, row + i)
        deviation = get(noise, i) * get(triangle, row + i)
        put(triangle, last + i, mean)
        put(noise, i, deviation)
        for k in range(i):
            entry = get(triangle, row + k)
            put(triangle, last + k, get(triangle, last + k) - entry * mean)
            put(noise, k, get(noise, k) - entry * deviation)


@inlined
def marginal_variances(triangle: np.ndarray, m: int, out: np.ndarray) -> None:
    """The diagonal of A⁻¹, into m slots. L is overwritten with its inverse, so call this last."""
    for i in range(m):
        row = row_start(i)
        reciprocal = get(triangle, row + i)
        # Row i of L⁻¹ combines the rows above it. Entries j to j + 3 take only L's entries from j on.
        for j in range(0, i, 4):
            a0 = a1 = a2 = a3 = floats(0)
            for k in range(j, i):
                entry = get(triangle, row + k)
                earlier = row_start(k) + j
                a0 -= entry * get(triangle, earlier)
                if k > j:
                    a1 -= entry * get(triangle, earlier + 1)
                if k > j + 1:
                    a2 -= entry * get(triangle, earlier + 2)
                if k > j + 2:
                    a3 -= entry * get(triangle, earlier + 3)
            # Past the row's end, the later write puts its last entry right.
            put(triangle, row + min(j + 3, i - 1), a3 * reciprocal)
            put(triangle, row + min(j + 2, i - 1), a2 * reciprocal)
            put(triangle, row + min(j + 1, i - 1), a1 * reciprocal)
            put(triangle, row + j, a0 * reciprocal)
        put(out, i, 0)
        for j in range(i + 1):
            put(out, j, get(out, j) + get(triangle, row + j) * get(triangle, row + j))

"""Increasing curves, tabulated at evenly spaced scores: from scores to values, and from one draw of F to another."""

import numpy as np

from bbgc_core.compiling import inlined, kernel

VALUE_GRID = np.linspace(-8, 8, 513)
WARP_GRID = np.linspace(-4, 4, 65)


@inlined
def shifted(shifts: np.ndarray, column: int, score: float) -> float:
    """A score after its column's warp. A warp is given as shifts (p, 65), which stay constant beyond the grid."""
    at = min(max((score + np.float32(4)) * np.float32(8), np.float32(0)), np.float32(63.999))
    below = np.uint32(at)
    left = shifts[column, below]
    return score + left + (at - np.float32(below)) * (shifts[column, below + np.uint32(1)] - left)


@kernel
def warp(scores: np.ndarray, columns: np.ndarray, shifts: np.ndarray, out: np.ndarray) -> None:
    """scores and out are (n, c), and `columns` (c,) says which warp each of their columns takes."""
    for row in range(len(scores)):
        for c in range(len(columns)):
            out[row, c] = shifted(shifts, np.uint32(columns[c]), scores[row, c])


@kernel
def warp_cells(scores: np.ndarray, cells: np.ndarray, shifts: np.ndarray, out: np.ndarray) -> None:
    """As `warp`, for a table of all columns, but only at the flat positions `cells`."""
    for i in range(len(cells)):
        cell = np.uint32(cells[i])
        out[cell] = shifted(shifts, cell % np.uint32(len(shifts)), scores[cell])


@kernel
def undo(shifts: np.ndarray) -> np.ndarray:
    """The shifts (p, 65) of the inverse warps."""
    back = np.empty_like(shifts)
    last = len(WARP_GRID) - 1
    for column in range(len(shifts)):
        k = 0
        for i, target in enumerate(WARP_GRID):
            while k < last - 1 and WARP_GRID[k + 1] + shifts[column, k + 1] < target:
                k += 1
            left = WARP_GRID[k] + shifts[column, k]
            right = WARP_GRID[k + 1] + shifts[column, k + 1]
            along = min(max((target - left) / max(right - left, 1e-9), 0.0), 1.0)
            back[column, i] = -((1 - along) * shifts[column, k] + along * shifts[column, k + 1])
    return back


@kernel
def weight_below(order: np.ndarray, counts: np.ndarray, ranks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The share of a column's weight below each of its fractional `ranks` (p, knots).

    order (p, n) lists each column's rows by value, its `counts` (p,) readings first. `weights` (n,) belong to rows.
    """
    shares = np.empty_like(ranks)
    running = np.zeros(order.shape[1] + 2)
    for column, count in enumerate(counts):
        so_far = 0.0
        for i in range(count):
            so_far += weights[np.uint32(order[column, i])]
            running[i + 1] = so_far
        for k in range(ranks.shape[1]):
            whole = int(ranks[column, k])
            below = running[whole] + (ranks[column, k] - whole) * (running[whole + 1] - running[whole])
            shares[column, k] = below / max(so_far, 1e-300)
    return shares


@kernel
def add_values(
    curves: np.ndarray,  # (p, 513)
    columns: np.ndarray,  # (cells,)
    normals: np.ndarray,  # (2, cells): mean and sd of the score
    weights: np.ndarray,  # (p,)
    deviates: np.ndarray,  # (cells, q), or (1, q) for all cells alike
    out: np.ndarray,  # (cells, q)
) -> None:
    """Step C: out += weight × curve(mean + sd × deviate)."""
    for i in range(len(columns)):
        column = np.uint32(columns[i])
        own = min(i, len(deviates) - 1)
        weight = weights[column]
        start = (normals[0, i] + 8) * 32  # In steps of `VALUE_GRID`.
        stride = normals[1, i] * 32
        if weight == 0:
            continue
        for q in range(out.shape[1]):
            at = min(max(start + stride * deviates[own, q], 0.0), 511.999999)
            below = np.uint32(at)
            left = curves[column, below]
            out[i, q] += weight * (left + (at - below) * (curves[column, below + np.uint32(1)] - left))

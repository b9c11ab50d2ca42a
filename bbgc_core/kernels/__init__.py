"""The compiled inner loops. Each has a plain NumPy counterpart in the tests.

Numba's cache notices an edit to a kernel's own file only: after editing `lanes`, `normal` or `cholesky`, delete
`__pycache__` here.
"""

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered and fused, so that loops vectorise. NaN and infinity keep their meaning.
_ARITHMETIC = {"contract", "reassoc", "nsz", "arcp"}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled once per installation, and run without the GIL."""
    return numba.njit(function, cache=True, nogil=True, error_model="numpy", fastmath=_ARITHMETIC)


def part(function: Callable[..., Any]) -> Callable[..., Any]:
    """A piece of a kernel, which Python never calls."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(function, error_model="numpy", fastmath=_ARITHMETIC, **options)

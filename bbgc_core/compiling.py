"""How kernels are compiled, and when a cached one may be used again."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# Sums may be reordered and fused, so that loops vectorise. NaN and infinity keep their meaning.
_ARITHMETIC = {"contract", "reassoc", "nsz", "arcp"}
_SOURCES = ("compiling.py", "**/kernels.py", "**/kernels/*.py")


@cache
def _digest_of_all_kernels() -> str:
    package = Path(__file__).parent
    files = sorted(file for pattern in _SOURCES for file in package.glob(pattern))
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()[:12]


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiles a function on its first call, keeps the result on disk, and runs it without the GIL.

    The function, and all that it calls, must be in a module or a folder named `kernels`.
    """
    # Numba checks a cached kernel against its own file alone, though the code holds its callees from other files too.
    # It names the cache after the function, so with this in the name any change to any kernel compiles them anew.
    function.__qualname__ += f"_{_digest_of_all_kernels()}"
    return numba.njit(function, cache=True, nogil=True, error_model="numpy", fastmath=_ARITHMETIC)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiles a function into the kernels that call it. Python cannot call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(function, error_model="numpy", fastmath=_ARITHMETIC, **options)

"""The one way in which this package compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # numba found no writable cache folder, as on a read-only install.
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile on first call, and cache on disk where that is possible.

    numba refreshes a cache only when the function's own file changes: after
    editing a kernel that other files call, delete ``_kernels/__pycache__``.
    """
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Like `kernel`, but sums may be reordered for SIMD. NaN keeps its meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def fused_kernel(function: F) -> F:
    """Like `kernel`, but with fused multiply-add. Sums keep their order."""
    return _compile(function, fastmath={"contract", "nsz"})

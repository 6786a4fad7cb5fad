"""The one way in which this package compiles a function."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (sktime_cpd[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source(module: str) -> str:
    """Return a module's source, or nothing for a name that is no file."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@cache
def _sources_stamp(module: str) -> str:
    """Return a checksum of all that a module imports from here, however indirectly."""
    found, waiting = {module}, [module]
    while waiting:
        for home, names in _IMPORT.findall(_source(waiting.pop())):
            new = {home, *(f"{home}.{name}" for name in re.findall(r"\w+", names))}
            waiting += new - found
            found |= new
    return f"{zlib.crc32(''.join(map(_source, sorted(found))).encode()):08x}"


def _compile(function: F, **options: Any) -> F:
    # numba renews a cache only when the function's own file changes, although it
    # compiles in the kernels and constants of other files. It names the cache after
    # the function, so a stamp in that name makes an edit to any of them count.
    function.__qualname__ += f"_{_sources_stamp(function.__module__)}"
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # numba found no writable cache folder, as on a read-only install.
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile on first call, and cache on disk where that is possible."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Like `kernel`, but sums may be reordered for SIMD. NaN keeps its meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def fused_kernel(function: F) -> F:
    """Like `kernel`, but with fused multiply-add. Sums keep their order."""
    return _compile(function, fastmath={"contract", "nsz"})

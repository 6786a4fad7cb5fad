"""The one way in which this package compiles a function."""

import functools
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from sktime_cpd._jit import parts
from sktime_cpd._jit.cache import KernelCache
from sktime_cpd._typing import FloatArray

F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (sktime_cpd[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Left unset, these two would be those of whichever kernel calls this one first.
    "fastmath": False,
    "_nrt": True,
}


@functools.cache
def _source(module: str) -> str:
    """Return a module's source, or nothing for a name that is no file."""
    path = _ROOT.joinpath(*module.split("."))
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@functools.cache
def _sources_stamp(module: str) -> str:
    """Return a checksum of all that a module imports from here, however indirectly."""
    found, waiting = {module}, [module]
    while waiting:
        for home, names in _IMPORT.findall(_source(waiting.pop())):
            new = {home, *(f"{home}.{name}" for name in re.findall(r"\w+", names))}
            waiting += new - found
            found |= new
    return f"{zlib.crc32(''.join(map(_source, sorted(found))).encode()):08x}"


def _compile(function: F, **changes: Any) -> F:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    # numba renews a cache only when the function's own file changes, although it
    # compiles in the kernels and constants of other files. It names the cache after
    # the function, so a stamp in that name makes an edit to any of them count.
    function.__qualname__ += f"_{_sources_stamp(function.__module__)}"
    dispatcher = parts.Kernel if parts.SUPPORTED else CPUDispatcher
    compiled: Any = dispatcher(function, targetoptions=_OPTIONS | changes)
    compiled._cache = KernelCache(function)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile on first call, and cache on disk where that is possible."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Like `kernel`, but sums may be reordered for SIMD. NaN keeps its meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def fused_kernel(function: F) -> F:
    """Like `kernel`, but with fused multiply-add. Sums keep their order."""
    return _compile(function, fastmath={"contract", "nsz"})


def shared(function: F) -> F:
    """Let kernels call a function that stays plain Python for everyone else.

    That spares compiling an entry point for work that is quick anyway.
    """
    if (compiled := _compile(function)) is not function:
        vars(function).update(compiled=compiled, _numba_type_=numba.typeof(compiled))
    return function


class ValueKernel:
    """A kernel of (model, state, before, value, threshold), which ``step`` calls.

    Matching types, counting references and releasing the GIL take longer than the work
    on one value, so it does none of them. Only the kernels that it calls may allocate.
    """

    def __init__(self, function: Callable[..., int]) -> None:
        self._function = function
        self._compiled: Any = _compile(function, nogil=False, _nrt=False)

    @functools.cached_property
    def _entry(self) -> Callable[..., int]:
        if self._compiled is self._function:
            return self._function
        flat, number = numba.float64[::1], numba.float64
        return self._compiled.compile((flat, flat, flat, number, number))

    def bind(self, *arrays: FloatArray) -> Callable[[float, float], int]:
        """Fix the three arrays, which must be flat, contiguous and of float64."""
        return functools.partial(self._entry, *arrays)

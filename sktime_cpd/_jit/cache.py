"""Keep compiled kernels on disk, and read them even where nothing can be written."""

import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from numba.core import caching

# No folder is writable, the disk is full, or a file is damaged. Compiling still works.
_UNUSABLE = (RuntimeError, OSError, EOFError, pickle.UnpicklingError)


class _Unchecked:
    def ensure_cache_path(self) -> None:
        """Accept a folder that is read-only, which numba would pass over."""


class _ReaderImpl(caching.CompileResultCacheImpl):
    # numba's first two places are NUMBA_CACHE_DIR, if it is set, and the __pycache__
    # beside the source. Their classes have other names from release to release.
    _locator_classes: Any = [
        type("Unchecked", (_Unchecked, locator), {})
        for locator in caching.CacheImpl._locator_classes[:2]
    ]


class _Reader(caching.FunctionCache):
    """The cache that an image's build step has filled."""

    _impl_class = _ReaderImpl


@cache
def _announce() -> None:
    logging.getLogger("sktime_cpd").warning(
        "sktime_cpd is compiling its kernels, which takes some seconds. They are kept "
        "for later runs if the package's folder, your home or NUMBA_CACHE_DIR is "
        "writable. For an image, call sktime_cpd.precompile() while building it."
    )


class KernelCache(caching.NullCache):
    """One kernel's cache. It touches the disk only once the kernel is called."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the code for these types, or None if it has to be compiled."""
        for source in (_Reader, caching.FunctionCache):
            with suppress(*_UNUSABLE):
                if found := source(self._function).load_overload(sig, target_context):
                    return found
        _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Save code in the first folder that is writable, if any."""
        with suppress(*_UNUSABLE):
            caching.FunctionCache(self._function).save_overload(sig, cres)

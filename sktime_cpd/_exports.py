"""Give privately defined objects their public import path."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

T = TypeVar("T")

#: What lower layers need of higher ones, by name and module. The package's root fills
#: this in, so that no layer has to know of those above it.
PROVIDERS: dict[str, str] = {}


def provided(name: str) -> Any:
    """Return the member that `PROVIDERS` lists under this name."""
    return getattr(import_module(PROVIDERS[name]), name)


def public(module: str) -> Callable[[T], T]:
    """Make pickles name a class or function by ``module``, which exports it.

    Saved files then stay readable when the private module moves.
    """

    def rename(member: T) -> T:
        member.__module__ = module
        return member

    return rename


def lazy_exports(
    package: str, homes: dict[str, str], submodules: tuple[str, ...] = ()
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a package's ``__getattr__`` and ``__dir__``, importing on first use."""

    def attribute(name: str) -> Any:
        if name in homes:
            return getattr(import_module(homes[name], package), name)
        if name in submodules:
            return import_module(f".{name}", package)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return attribute, lambda: sorted([*homes, *submodules])

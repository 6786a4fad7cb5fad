"""The contract that every detector keeps, and the way to a detector of your own."""

from typing import TYPE_CHECKING

from sktime_cpd._exports import lazy_exports

if TYPE_CHECKING:
    from sktime_cpd.base._detector import OnlineDetector

__all__ = ["OnlineDetector"]

__getattr__, __dir__ = lazy_exports(__name__, {"OnlineDetector": "._detector"})

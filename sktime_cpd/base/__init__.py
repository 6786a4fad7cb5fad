"""The contract that every detector keeps, and the way to a detector of your own."""

from typing import TYPE_CHECKING

from sktime_cpd._exports import lazy_exports

if TYPE_CHECKING:
    from sktime_cpd.base._checks import check_detector
    from sktime_cpd.base._detector import OnlineDetector
    from sktime_cpd.base._score_detector import ScoreDetector

__all__ = ["OnlineDetector", "ScoreDetector", "check_detector"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "OnlineDetector": "._detector",
        "ScoreDetector": "._score_detector",
        "check_detector": "._checks",
    },
)

"""Online change detection with a calibrated false-alarm rate."""

from typing import TYPE_CHECKING

from sktime_cpd._exports import lazy_exports

if TYPE_CHECKING:
    from sktime_cpd._detectors.deepllr import DeepLLRCUSUM
    from sktime_cpd._detectors.gaussian import GaussianCUSUM
    from sktime_cpd._detectors.kliep import KLIEPDetector
    from sktime_cpd._detectors.latency import LatencyShiftDetector
    from sktime_cpd._detectors.lstm import LSTMCUSUM
    from sktime_cpd.search._detector import HierarchicalSearch

__version__ = "0.1.0"

__all__ = [
    "LSTMCUSUM",
    "DeepLLRCUSUM",
    "GaussianCUSUM",
    "HierarchicalSearch",
    "KLIEPDetector",
    "LatencyShiftDetector",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "DeepLLRCUSUM": "._detectors.deepllr",
        "GaussianCUSUM": "._detectors.gaussian",
        "HierarchicalSearch": ".search._detector",
        "KLIEPDetector": "._detectors.kliep",
        "LSTMCUSUM": "._detectors.lstm",
        "LatencyShiftDetector": "._detectors.latency",
    },
    submodules=(
        "calibration",
        "compose",
        "datasets",
        "evaluation",
        "plotting",
        "preprocessing",
        "ratio",
        "recipes",
        "search",
    ),
)

"""Online change detection with a calibrated false-alarm rate."""

from typing import TYPE_CHECKING

from sktime_cpd._exports import PROVIDERS, lazy_exports

if TYPE_CHECKING:
    from sktime_cpd._methods.deepllr.detector import DeepLLRCUSUM
    from sktime_cpd._methods.gaussian.detector import GaussianCUSUM
    from sktime_cpd._methods.kliep.detector import KLIEPDetector
    from sktime_cpd._methods.latency.detector import LatencyShiftDetector
    from sktime_cpd._methods.lstm.detector import LSTMCUSUM
    from sktime_cpd._precompile import precompile
    from sktime_cpd.search._detector import HierarchicalSearch

__version__ = "0.1.0"

__all__ = [
    "LSTMCUSUM",
    "DeepLLRCUSUM",
    "GaussianCUSUM",
    "HierarchicalSearch",
    "KLIEPDetector",
    "LatencyShiftDetector",
    "precompile",
]

# For ``transformer * detector``.
PROVIDERS["prepend"] = "sktime_cpd.compose._pipeline"

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "DeepLLRCUSUM": "._methods.deepllr.detector",
        "GaussianCUSUM": "._methods.gaussian.detector",
        "HierarchicalSearch": ".search._detector",
        "KLIEPDetector": "._methods.kliep.detector",
        "LSTMCUSUM": "._methods.lstm.detector",
        "LatencyShiftDetector": "._methods.latency.detector",
        "precompile": "._precompile",
    },
    submodules=(
        "base",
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

"""Causal transformers that keep every row and the index."""

from typing import TYPE_CHECKING

from sktime_cpd._exports import lazy_exports

if TYPE_CHECKING:
    from sktime_cpd.preprocessing._entropy import packet_entropy
    from sktime_cpd.preprocessing._seasonal import SeasonalAdjuster
    from sktime_cpd.preprocessing._whitener import Whitener
    from sktime_cpd.preprocessing._window import WindowFeatures

__all__ = ["SeasonalAdjuster", "Whitener", "WindowFeatures", "packet_entropy"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "SeasonalAdjuster": "._seasonal",
        "Whitener": "._whitener",
        "WindowFeatures": "._window",
        "packet_entropy": "._entropy",
    },
)

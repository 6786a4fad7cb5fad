"""Detectors made of other estimators."""

from typing import TYPE_CHECKING

from sktime_cpd._exports import lazy_exports

if TYPE_CHECKING:
    from sktime_cpd.compose._fleet.fleet import Fleet
    from sktime_cpd.compose._pipeline import StreamPipeline

__all__ = ["Fleet", "StreamPipeline"]

__getattr__, __dir__ = lazy_exports(
    __name__, {"Fleet": "._fleet.fleet", "StreamPipeline": "._pipeline"}
)

"""Ready, unfitted detectors for common kinds of data."""

from typing import TYPE_CHECKING

from sktime_cpd._exports import lazy_exports

if TYPE_CHECKING:
    from sktime_cpd._methods.metric.detector import MetricMonitor
    from sktime_cpd._methods.plateau.detector import PlateauDetector
    from sktime_cpd.recipes._latency import latency
    from sktime_cpd.recipes._metric import metric
    from sktime_cpd.recipes._seasonal_kpi import seasonal_kpi

__all__ = ["MetricMonitor", "PlateauDetector", "latency", "metric", "seasonal_kpi"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "MetricMonitor": "sktime_cpd._methods.metric.detector",
        "PlateauDetector": "sktime_cpd._methods.plateau.detector",
        "latency": "._latency",
        "metric": "._metric",
        "seasonal_kpi": "._seasonal_kpi",
    },
)

"""A ready pipeline for service metrics that follow the clock."""

from typing import Any

from sktime_cpd._detectors.gaussian import GaussianCUSUM
from sktime_cpd._exports import public
from sktime_cpd.compose._pipeline import StreamPipeline
from sktime_cpd.preprocessing._seasonal import SeasonalAdjuster


@public("sktime_cpd.recipes")
def seasonal_kpi(period: Any = "auto", **settings: Any) -> StreamPipeline:
    """Return an unfitted pipeline for seasonal service metrics."""
    season = SeasonalAdjuster(period=period, spread=True)
    return StreamPipeline([("season", season), ("detector", GaussianCUSUM(**settings))])
